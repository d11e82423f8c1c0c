"""For tests that cannot run on every server version."""

import pytest

from toolkit.cluster import system_tool


def skip_if_newer_than(tool, cluster):
    if float(system_tool(tool).parts[-3]) < int((cluster.data / "PG_VERSION").read_text()):
        pytest.skip(f"{tool} refuses a server newer than itself")
