"""Runs the programs in docs/drivers.md."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest

from harness.database import PASSWORD
from harness.runtimes import JAVA, node_script, run_program
from toolkit.process import LOOPBACK, wait_until

PAGE = (Path(__file__).parents[3] / "docs/drivers.md").read_text()


def recipe(heading, folder):
    """The command that runs the one program under that heading."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    (language, source), = re.findall(r"^```(python|java|js)\n(.*?)^```", section, re.M | re.S)
    if language == "js":
        return node_script(source, folder)
    if language == "python":
        return [sys.executable, "-c", source]
    (folder / "Recipe.java").write_text(source)
    return [*JAVA, folder / "Recipe.java"]


@pytest.mark.parametrize("heading", ["SQLAlchemy", "Django", "psycopg", "asyncpg", "JDBC",
                                     "node-postgres"])
def test_recipe_survives_a_conflict(start_pooler, direct, db, tmp_path, heading):
    """With no handler the program fails, and at a lower level it overwrites the deposit."""
    command, pooler, rival = recipe(heading, tmp_path), start_pooler(), direct.connect()
    rival.run("CREATE TABLE account (id int PRIMARY KEY, balance int);"
              "INSERT INTO account VALUES (1, 100)")
    rival.run("BEGIN; UPDATE account SET balance = balance + 1000")
    with ThreadPoolExecutor(1) as threads:
        program = threads.submit(
            run_program, command, DATABASE_URL=pooler.url().replace("postgres", "postgresql", 1),
            JDBC_URL=f"jdbc:postgresql://{LOOPBACK}:{pooler.port}/app"
                     f"?user=app&password={quote(PASSWORD)}")
        wait_until(lambda: program.done() or db.backends("wait_event_type = 'Lock'"),
                   "the program to reach its UPDATE", 60)
        rival.run("COMMIT")
        program.result()
    assert db.value("SELECT balance FROM account") == "1090"
