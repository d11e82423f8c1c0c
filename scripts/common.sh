# shellcheck shell=bash
# Sourced by run, test and bench, from the top of the repository: packages and builds.

# Debian's Python modules are visible only to Debian's interpreter.
python() {
	/usr/bin/python3 "$@"
}

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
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
	apt-get update -qq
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
	as_root bash -c "$(declare -f install_without_services)"'; install_without_services "$@"' \
		install "${missing[@]}" >&2
}

# configure FOLDER [MESON OPTION...]
configure() {
	[ -f "$1/build.ninja" ] || meson setup "$@" >&2
}
