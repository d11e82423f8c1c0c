"""Command-line options. Write them as --option=VALUE: pytest takes a bare path for a test."""

from pathlib import Path


def pytest_addoption(parser):
    parser.addoption("--pgencore", type=Path, help="the binary to test",
                     default=Path(__file__).parents[1] / "build-test/pgencore")
    parser.addoption("--pg-bindir", type=Path, help="the folder that holds initdb and postgres")
    parser.addoption("--seeds", default="1-6", help="seeds of randomised tests: N or FIRST-LAST")
    parser.addoption("--bank-seconds", type=float, default=1.5, help="of each bank test")
    parser.addoption("--bank-seed", type=int, default=1)
    parser.addoption("--fault-seconds", type=float, default=0,
                     help="of the bank test under faults; each fault happens at least once")
    parser.addoption("--fault-pause", type=float, default=0.001,
                     help="mean seconds that its clients rest before each request")
