"""All that released_surface.txt records is still there, so an upgrade breaks no installation."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness.console import WATCHER, Console, edit_config, fetch, start_operated
from harness.pooler import Pooler
from toolkit.process import clean_environment

SURFACE = Path(__file__).with_name("released_surface.txt")
TYPES = {20: "bigint", 23: "integer", 25: "text", 1700: "numeric"}


def recorded(section):
    """The words of each line in a section."""
    body = SURFACE.read_text().partition(f"\n[{section}]\n")[2].partition("\n[")[0]
    lines = [words for line in body.splitlines() if (words := shlex.split(line, comments=True))]
    assert lines, f"nothing is recorded under [{section}]"
    return lines


@pytest.fixture
def run(binary):
    def run(*arguments, **environment):
        return subprocess.run([binary, *arguments], env={**clean_environment(), **environment},
                              capture_output=True, text=True)

    return run


@pytest.fixture
def check(run, tmp_path):
    def check(config, **environment):
        (tmp_path / "test.ini").write_text(config + "\n")
        return run("--check", tmp_path / "test.ini", **environment)

    return check


def test_flags(run):
    assert [flag for flag, in recorded("flags") if run(flag, "--version").returncode] == []


@pytest.mark.parametrize("section", ["pgencore", "pgbouncer"])
def test_main_keys_and_their_defaults(binary, db, section):
    pooler = Pooler(binary, db, admin_users="boss")
    edit_config(pooler, "[pgencore]", f"[{section}]")
    pooler.start()
    try:
        found = {row["key"]: row["default"] or "" for row in Console(pooler).show("CONFIG")}
    finally:
        pooler.stop()
    expected = {key: defaults[-1 if section == "pgbouncer" else 0]
                for key, *defaults in recorded("main keys")}
    assert {key: found.get(key) for key in expected} == expected


def test_other_names_of_main_keys(check):
    assert [key for key, value in recorded("other names of main keys")
            if check(f"[pgencore]\n{key} = {value}").returncode] == []


@pytest.mark.parametrize("section, entry", [("databases", "shop ="), ("users", "alice ="),
                                            ("peers", "2 = host=/nowhere")])
def test_entry_keys(check, section, entry):
    def accepts(parameter):
        return check(f"[pgencore]\npeer_id = 1\n[{section}]\n{entry} {parameter}").returncode == 0

    assert not accepts("no_such_key=1")
    assert [f"{key}={value}" for key, values, *_ in recorded(f"keys in {section}")
            for value in values.split("|") if not accepts(f"{key}='{value}'")] == []


def test_defaults_of_entry_keys(start_pooler, tmp_path):
    """The console shows every default that an entry has, except that of target_session_attrs."""
    pooler = start_operated(start_pooler, peer_id=1)
    hosts = f"{tmp_path}/a,{tmp_path}/b"
    edit_config(pooler, "[users]", f"bare = host={hosts}\n[peers]\n2 = host={tmp_path}\n[users]")
    pooler.console.run("RELOAD")
    for section, row in [("databases", pooler.console.one("DATABASES", name="bare")),
                         ("peers", pooler.console.one("PEERS"))]:
        expected = {key: default[0] for key, _, *default in recorded(f"keys in {section}")
                    if default and key != "target_session_attrs"}
        assert {key: str(row.get(key)) for key in expected} == expected


def test_environment_variables(check, tmp_path):
    """Setting both NAME and NAME_FILE is refused, which shows that each is read."""
    def is_read(name):
        done = check("[pgencore]", **{name: "1", f"{name}_FILE": str(tmp_path / "value")})
        return done.returncode and {name, f"{name}_FILE"} <= set(re.findall(r"\w+", done.stderr))

    (tmp_path / "value").write_text("1")
    assert not is_read("PGENCORE_NO_SUCH_KEY")
    names = [pattern.replace("<KEY>", key.upper()) for pattern, in recorded("environment")
             for key, *_ in recorded("main keys")]
    assert [name for name in dict.fromkeys(names) if not is_read(name)] == []


def test_environment_can_name_the_file(run, tmp_path):
    (tmp_path / "test.ini").write_text("[pgencore]\n")
    assert run("--check", PGENCORE_CONFFILE=str(tmp_path / "test.ini")).returncode == 0


@pytest.mark.parametrize("section, may_grow", [("SHOW commands from PgBouncer", False),
                                               ("SHOW commands of our own", True)])
def test_show_commands(start_pooler, section, may_grow):
    """Exporters that were written for PgBouncer break on a column that they do not know."""
    console = start_operated(start_pooler).console
    for name, *expected in recorded(section):
        replies = console.attempt(f"SHOW {name}")
        assert not replies.codes, f"SHOW {name}"
        found = [f"{column}:{TYPES.get(oid, oid)}"
                 for columns in replies.of("T") for column, _, oid, *_ in columns]
        if may_grow:
            found = [column for column in found if column in expected]
        assert found == expected, f"SHOW {name}"


def test_other_console_commands(start_pooler):
    """A stats user is refused an admin's command for want of privilege, so none takes effect."""
    console = Console(start_operated(start_pooler), user=WATCHER)
    assert console.attempt("NO_SUCH_COMMAND").codes != ["42501"]
    for section, codes in [("commands for admins", ["42501"]), ("commands for drivers", [])]:
        assert [command for command, in recorded(section)
                if console.attempt(command).codes != codes] == []


def test_metrics(start_pooler):
    pooler = start_operated(start_pooler, retry_max_attempts=1)
    client = pooler.connect()
    # Series by reason may be left out until there is one.
    client.attempt("DO $$ BEGIN RAISE serialization_failure; END $$")
    client.run("LISTEN news")
    pooler.console.wait_for("PINS")
    page = fetch(pooler.http_port, "/metrics")[1]
    types = dict(re.findall(r"^# TYPE (\S+) (\S+)$", page, re.MULTILINE))
    labels = {sample.name: set(sample.labels)
              for family in text_string_to_metric_families(page) for sample in family.samples}
    for name, kind, *expected in recorded("metrics"):
        assert types.get(name) == kind, name
        assert labels[name + "_bucket" * (kind == "histogram")] >= set(expected), name


def test_http_routes(start_pooler):
    port = start_operated(start_pooler).http_port
    assert [path for path, in recorded("HTTP routes") if fetch(port, path)[0] != 200] == []
