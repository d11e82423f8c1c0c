"""Checks the layout of src/: which folder includes which, and how much each holds."""

import re
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Iterator

# A folder includes only those that come after it.
LAYERS = ["daemon", "http", "console", "stats", "login", "relay", "backend", "pool", "retry",
          "lanes", "forward", "state", "settings", "prepared", "link", "session", "hazard",
          "runtime", "auth", "hba", "config", "net", "tls", "loop", "sql", "wire", "base"]
WITHOUT_SOCKETS = {*LAYERS[LAYERS.index("retry"):LAYERS.index("runtime")], "sql", "wire"}
WITHOUT_CIRCLES = {"config", "pool"}
MAX_MODULES = 18
INCLUDE = re.compile(r'^\s*#\s*include\s*"([^"]+)"', re.MULTILINE)
GLOBAL_FUNCTION_POINTER = re.compile(r"^(?!typedef|static)\w[\w *]*\(\*\w+\)\(", re.MULTILINE)


def reachable(source: Path, root: Path) -> set[str]:
    """The project's headers that a file includes, directly or through others."""
    found: set[str] = set()
    pending = [source]
    while pending:
        for name in set(INCLUDE.findall(pending.pop().read_text())) - found:
            found.add(name)
            if (root / name).exists():
                pending.append(root / name)
    return found


def file_faults(source: Path, root: Path) -> Iterator[str]:
    layer = source.parent.name
    allowed = set(LAYERS[LAYERS.index(layer):])
    if layer in WITHOUT_SOCKETS:
        allowed -= {"net", "tls", "loop"}
    for name in sorted(reachable(source, root)):
        if "/" in name and name.split("/")[0] not in allowed:
            yield f"{source}: {layer}/ may not include {name}, even through another header"
    if GLOBAL_FUNCTION_POINTER.search(source.read_text()):
        yield f"{source}: a callback is given to whoever calls it, and is not a global"


def folder_faults(folder: Path) -> Iterator[str]:
    uses: dict[str, set[str]] = {}
    for source in folder.glob("*.[ch]"):
        included = map(Path, INCLUDE.findall(source.read_text()))
        uses.setdefault(source.stem, set()).update(
            path.stem for path in included
            if path.parent.name == folder.name and path.stem != source.stem)
    if len(uses) > MAX_MODULES:
        yield f"{folder}: {len(uses)} modules, where a folder has at most {MAX_MODULES}"
    if folder.name in WITHOUT_CIRCLES:
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as circle:
            yield f"{folder}: these include each other: {', '.join(circle.args[1])}"


def faults(root: Path) -> Iterator[str]:
    for folder in sorted(path for path in root.iterdir() if path.is_dir()):
        if folder.name not in LAYERS:
            yield f"{folder} has no place in the order of folders"
            continue
        yield from folder_faults(folder)
        for source in sorted(folder.glob("*.[ch]")):
            yield from file_faults(source, root)


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
