# shellcheck shell=bash
# Sourced by run, test and bench, from the top of the repository: packages and builds.

# Debian's Python modules are visible only to Debian's interpreter.
python() {
	/usr/bin/python3 "$@"
}

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Runs a command again for as long as one of apt's locks is in its way, up to APT_LOCK_WAIT
# seconds. apt's own DPkg::Lock::Timeout does not cover the lock that `apt-get update` takes.
# The command must write its errors in English.
when_apt_is_free() {
	local limit=${APT_LOCK_WAIT:-600} started=$SECONDS errors status lock announced=
	while true; do
		status=0
		{ errors=$("$@" 2>&1 >&3 3>&-) || status=$?; } 3>&1
		if [ $status = 0 ] || ! lock=$(grep -m 1 'Could not get lock' <<<"$errors"); then
			break
		elif ((SECONDS - started >= limit)); then
			errors+=$'\n'"Gave up waiting for apt's lock after $limit s."
			break
		fi
		[ -n "$announced" ] || echo "Waiting up to $limit s for apt's lock. ${lock#E: }" >&2
		announced=yes
		sleep 2
	done
	[ -z "$errors" ] || echo "$errors" >&2
	return $status
}

# Runs as root. Debian starts a daemon as it installs it, and gives PostgreSQL a system cluster;
# both are switched off for the length of the installation.
install_without_services() {
	local policy=/usr/sbin/policy-rc.d
	local no_cluster=/etc/postgresql-common/createcluster.d/pgencore.conf
	set -e
	temporary=()
	trap 'rm -f "${temporary[@]}"' EXIT
	if [ ! -e "$policy" ]; then
		temporary+=("$policy")
		printf '#!/bin/sh\nexit 101\n' >"$policy"
		chmod 755 "$policy"
	fi
	if [[ " $* " == *" postgresql "* ]]; then
		temporary+=("$no_cluster")
		mkdir -p "${no_cluster%/*}"
		echo 'create_main_cluster = false' >"$no_cluster"
	fi
	DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
	if [[ " $* " == *" pgbouncer "* ]] && command -v systemctl >/dev/null; then
		systemctl disable pgbouncer || echo "pgbouncer may start at the next boot" >&2
	fi
}

is_installed() {
	case $1 in
	postgresql) compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null ;;
	postgresql-client) compgen -G '/usr/lib/postgresql/*/bin/psql' >/dev/null ;;
	*) dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -x installed >/dev/null ;;
	esac
}

# Installs what the build needs and the packages named, where they are missing.
need_packages() {
	local package missing=()
	if ! command -v dpkg-query >/dev/null; then
		echo "Not Debian or Ubuntu: assuming that the dependencies are installed." >&2
		return
	fi
	for package in gcc libc6-dev meson ninja-build pkg-config python3 libevent-dev libpq-dev \
		libinih-dev libssl-dev libidn-dev libsystemd-dev liburing-dev "$@"; do
		is_installed "$package" || missing+=("$package")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	echo "Installing ${missing[*]}" >&2
	when_apt_is_free as_root env LC_ALL=C apt-get update -qq >&2 || return
	# Each attempt switches services on again, since the lock's holder may be installing some.
	when_apt_is_free as_root env LC_ALL=C \
		bash -c "$(declare -f install_without_services)"'; install_without_services "$@"' \
		install "${missing[@]}" >&2
}

# configure FOLDER [MESON OPTION...]
configure() {
	[ -f "$1/build.ninja" ] || meson setup "$@" >&2
}
