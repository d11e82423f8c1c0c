"""Each way to get pgencore ends with a query that passes through it."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

from toolkit.cluster import system_tool
from toolkit.process import LOOPBACK, clean_environment, free_port, wait_until

TOP = Path(__file__).parents[2]


def psql(url):
    return subprocess.run([system_tool("psql"), "-XAtw", "-c", "SELECT inet_server_port()", url],
                          capture_output=True, text=True, env=clean_environment(), timeout=60)


def assert_pools(cluster, port, host=LOOPBACK):
    assert psql(f"postgres://app:secret@{host}:{port}/shop").stdout == f"{cluster.port}\n"
    assert "authentication failed" in psql(f"postgres://app:wrong@{host}:{port}/shop").stderr
    assert "no password supplied" in psql(f"postgres://app@{host}:{port}/shop").stderr


def pooler_pid(daemon):
    return int(re.search(r"\[(\d+)\] .* is ready", daemon.log())[1])


def wait_until_ready(daemon):
    text = "is ready"
    wait_until(lambda: text in daemon.log() or daemon.process.poll() is not None, text, 1500)
    assert text in daemon.log()


def assert_stops_cleanly(daemon):
    os.kill(pooler_pid(daemon), signal.SIGTERM)
    assert daemon.process.wait(30) == 0


def test_image(buildah, container_of, cluster):
    buildah("build", "--isolation=chroot", "--pull-never", "--format=docker",
            "--build-arg=BASE=base", "--tag=pgencore", TOP)
    config = json.loads(buildah("inspect", "--type=image", "pgencore"))["Docker"]["config"]
    container, port = container_of("pgencore"), free_port()
    environment = {"DATABASE_URL": cluster.url, "PGENCORE_LISTEN_PORT": port}
    _, *health_check = config["Healthcheck"]["Test"]

    assert not (container.root / "usr/bin/gcc").exists()
    # A chroot cannot be made read-only, but it can leave the user nowhere to write.
    for folder in ("tmp", "var/tmp", "run/lock"):
        (container.root / folder).chmod(0o755)
    assert container.shell("find / -xdev -writable ! -type l ! -path '/dev*' 2>&- || true") == ""

    assert container.attempt(*health_check, **environment).returncode == 1
    with container.running(*config["Entrypoint"], **environment) as daemon:
        wait_until_ready(daemon)
        assert Path(f"/proc/{pooler_pid(daemon)}").stat().st_uid == 10001
        assert_pools(cluster, port, host="127.0.0.2")
        assert container.attempt(*health_check, **environment).returncode == 0
        assert_stops_cleanly(daemon)


def test_package(container_of, cluster, tmp_path):
    package = Path(subprocess.run([TOP / "scripts/package", tmp_path], check=True, text=True,
                                  stdout=subprocess.PIPE).stdout.strip())
    container, port = container_of("base"), free_port()
    (container.root / "root/pgencore.deb").write_bytes(package.read_bytes())
    container.shell(f"""
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends /root/pgencore.deb
        echo '"app" "secret"' >>/etc/pgencore/users.txt
        sed -i 's/port=5432/port={cluster.port}/; s/^listen_port.*/listen_port = {port}/' \
            /etc/pgencore/pgencore.ini
        dpkg --install /root/pgencore.deb
        test "$(stat -c %G:%a /etc/pgencore/users.txt)" = pgencore:640
        test -e /usr/share/man/man1/pgencore.1.gz
        test ! -e /etc/systemd/system/multi-user.target.wants/pgencore.service
    """)

    # What systemd would do with the unit.
    unit = (container.root / "lib/systemd/system/pgencore.service").read_text()
    user, command, folder = (re.search(rf"^{key}=(.*)", unit, re.MULTILINE)[1]
                             for key in ("User", "ExecStart", "RuntimeDirectory"))
    container.shell(f"install -d -o {user} /run/{folder}")
    with container.running(*command.split(), options=[f"--user={user}"]) as daemon:
        wait_until_ready(daemon)
        assert_pools(cluster, port)
        assert_stops_cleanly(daemon)

    container.shell("dpkg --purge pgencore; test ! -e /etc/pgencore")


def clone_into(container):
    """Only what is committed counts. Returns the README's blocks of commands."""
    clone = container.root / "opt/pgencore"
    subprocess.run(["git", "clone", "--quiet", TOP.as_uri(), clone], check=True)
    blocks = re.findall(r"```sh\n(.*?)```", (clone / "README.md").read_text(), re.DOTALL)
    return [block.splitlines() for block in blocks]


def in_clone(container, line, port):
    return container.running("bash", "-c", line, options=["--workingdir=/opt/pgencore"],
                             PGENCORE_LISTEN_PORT=port)


def test_readme_plain_build(container_of, cluster):
    container, port = container_of("base"), free_port()
    _, (*build, start) = clone_into(container)

    container.shell("echo 'APT::Get::Assume-Yes \"1\";' >/etc/apt/apt.conf.d/yes\n"
                    "cd /opt/pgencore\n" + "\n".join(build))
    start = re.sub(r"postgres://\S+", cluster.url, start)
    with in_clone(container, start, port) as daemon:
        wait_until_ready(daemon)
        assert_pools(cluster, port)
        assert_stops_cleanly(daemon)


def test_readme_first_command(container_of):
    container = container_of("base")
    (first, _), _ = clone_into(container)
    with in_clone(container, first, free_port()) as daemon:
        wait_until_ready(daemon)
        command = re.search(r"^    (psql .*)", daemon.log(), re.MULTILINE)[1]
        assert container.shell(f"{command} -XAtc 'SELECT current_user'") == "demo\n"
        assert_stops_cleanly(daemon)
