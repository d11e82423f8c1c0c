"""What `meson install` puts in place, and the examples under conf/."""

import re
from pathlib import Path

import pytest
import yaml

from harness.console import Console, fetch, samples, start_operated
from harness.supervisor import run

TOP = Path(__file__).parents[3]


def succeed(*command, **environment):
    done = run(*command, **environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(binary, root):
    if not (binary.parent / "build.ninja").exists():
        pytest.skip("the binary is not in its build folder")
    succeed("meson", "install", "--no-rebuild", "-C", binary.parent, "--destdir", root)
    return root


@pytest.fixture(scope="module")
def root(binary, tmp_path_factory):
    return install(binary, tmp_path_factory.mktemp("root"))


def find(root, pattern):
    path, = root.rglob(pattern)
    return path


def moved_into(root, path, folder):
    """A copy of an installed file, in which the paths of other installed files lead into `root`."""
    def move(match):
        return f"{root}{match[0]}" if Path(f"{root}{match[0]}").is_file() else match[0]

    copy = folder / path.name
    copy.write_text(re.sub(r"/[\w./-]+", move, path.read_text()))
    return copy


def test_example_is_valid_with_and_without_its_comments(root, tmp_path):
    config, users = moved_into(root, find(root, "pgencore.ini"), tmp_path), find(root, "users.txt")
    users.write_text(users.read_text().replace(';"', '"'))
    assert succeed(find(root, "bin/pgencore"), "--check", config) == "the configuration is valid\n"
    text, count = re.subn(r"^;(?=\w+ = )", "", config.read_text(), flags=re.MULTILINE)
    config.write_text(text)
    assert count and "valid" in succeed(find(root, "bin/pgencore"), "--check", config)


def test_second_install_keeps_an_edited_configuration(binary, tmp_path):
    users = find(install(binary, tmp_path), "users.txt")
    assert users.stat().st_mode & 0o007 == 0
    users.write_text("edited")
    install(binary, tmp_path)
    assert users.read_text() == "edited"


def test_units_are_valid_and_hardened(root, tmp_path):
    if not list(root.rglob("pgencore.service")):
        pytest.skip("built without libsystemd")
    service, socket = (moved_into(root, find(root, f"pgencore.{kind}"), tmp_path)
                       for kind in ("service", "socket"))
    assert "pgencore" not in succeed("systemd-analyze", "verify", "--man=no", service, socket)
    succeed("systemd-analyze", "security", "--offline=true", "--threshold=20", service)


def test_man_pages_agree_with_the_binary(root, binary, start_pooler):
    command, settings = find(root, "man1/pgencore.1"), find(root, "man5/pgencore.ini.5")
    succeed("mandoc", "-Tlint", "-Wwarning", command, settings)
    for flag in re.findall(r" -(-\w+)", succeed(binary, "--help")):
        assert flag in command.read_text()
    console = Console(start_pooler(admin_users="boss"))
    defaults = {row["key"]: row["default"] for row in console.show("CONFIG")}
    documented = dict(re.findall(r"^\.It Cm (\w+)(?: No = (.*))?$", settings.read_text(), re.M))
    assert documented and documented == {key: defaults[key] or "" for key in documented}


def test_alerts_are_valid_and_name_real_metrics(start_pooler):
    rules = TOP / "conf/alerts.yaml"
    succeed("promtool", "check", "rules", rules)
    pooler = start_operated(start_pooler)
    pooler.connect().run("SELECT 1")
    exported = {name.partition("{")[0] for name in samples(fetch(pooler.http_port, "/metrics")[1])}
    assert set() < set(re.findall(r"pgencore_\w+", rules.read_text())) <= exported


def test_compose_and_kubernetes_environments_are_valid(binary, tmp_path):
    compose = yaml.safe_load((TOP / "conf/compose.yaml").read_text())
    deployment, _ = yaml.safe_load_all((TOP / "conf/kubernetes.yaml").read_text())
    container, = deployment["spec"]["template"]["spec"]["containers"]
    (tmp_path / "url").write_text("postgres://app:secret@db/app")
    in_pod = {item["name"]: item["value"].replace("/secrets", str(tmp_path))
              for item in container["env"]}
    for environment in (compose["services"]["pgencore"]["environment"], in_pod):
        assert succeed(binary, "--check", **environment) == "the configuration is valid\n"
