"""The choice between io_uring and libevent, also where a seccomp profile makes it."""
import subprocess
import sys

import pytest

from harness.pooler import Pooler
from toolkit.process import clean_environment

# Runs the pooler with io_uring_setup, system call 425, answering EPERM, as in most containers.
LAUNCHER = """#!{python}
import ctypes, os, struct, sys
steps = [(0x20, 0, 0, 0), (0x15, 0, 1, 425), (0x06, 0, 0, 0x50001), (0x06, 0, 0, 0x7fff0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
program = struct.pack("HP", len(steps), ctypes.addressof(code))
prctl, word = ctypes.CDLL(None).prctl, ctypes.c_ulong
NO_NEW_PRIVS, SET_SECCOMP, FILTER = 38, 22, word(2)
assert prctl(NO_NEW_PRIVS, word(1), word(0), word(0), word(0)) == 0
assert prctl(SET_SECCOMP, FILTER, program) == 0
os.execv({binary!r}, [{binary!r}, *sys.argv[1:]])
"""
CAUSES = ("io_uring_setup: Operation not permitted", "this build has no liburing")


@pytest.fixture
def confined(binary, tmp_path):
    launcher = tmp_path / "confined"
    launcher.write_text(LAUNCHER.format(python=sys.executable, binary=str(binary)))
    launcher.chmod(0o755)
    return launcher


@pytest.mark.parametrize("backend", ["auto", "libevent"])
def test_the_log_names_the_backend_in_use(start_pooler, backend):
    pooler = start_pooler(environment={"PGENCORE_IO_BACKEND": backend})
    assert pooler.connect().value("SELECT 'served'") == "served"
    with open(f"/proc/{pooler.daemon.process.pid}/maps") as maps:
        has_ring = "[io_uring]" in maps.read()
    assert f"I/O uses {'io_uring' if has_ring else 'libevent'}" in pooler.log()
    assert backend == "auto" or not has_ring


def test_a_confined_pooler_falls_back(confined, db):
    pooler = Pooler(confined, db).start(PGENCORE_IO_BACKEND="auto")
    try:
        assert pooler.connect().value("SELECT 'served'") == "served"
        assert any(f"I/O uses libevent, since io_uring cannot be used: {cause}" in pooler.log()
                   for cause in CAUSES)
    finally:
        pooler.stop()


def test_a_confined_pooler_cannot_be_forced(confined, tmp_path):
    config = tmp_path / "forced.ini"
    config.write_text(f"[databases]\napp = host={tmp_path}\n"
                      f"[pgencore]\nlisten_addr =\nunix_socket_dir = {tmp_path}\n")
    done = subprocess.run([confined, config], capture_output=True, text=True, timeout=20,
                          env={**clean_environment(), "PGENCORE_IO_BACKEND": "io_uring"})
    assert done.returncode > 0
    assert any(f"io_backend = io_uring cannot be used: {cause}" in done.stderr for cause in CAUSES)
    assert "Sanitizer" not in done.stderr
