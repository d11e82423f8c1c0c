"""For tests that cannot run on every server version."""

import re
import subprocess

import pytest

from toolkit.cluster import system_tool


def server_version(cluster):
    output = subprocess.check_output([cluster.bindir / "postgres", "--version"], text=True)
    return int(re.search(r"\d+", output)[0])


def tool_version(tool):
    return float(system_tool(tool).parts[-3])


def skip_if_newer_than(tool, cluster):
    if tool_version(tool) < server_version(cluster):
        pytest.skip(f"{tool} refuses a server newer than itself")


def skip_without_role_reports(cluster):
    if server_version(cluster) < 14:
        pytest.skip("backends report in_hot_standby and read-only from PostgreSQL 14")
