"""Checks that each folder of src/ includes only folders below it."""

import re
import sys
from pathlib import Path
from typing import Iterator

LAYERS = ["admin", "proxy", "pool", "retry", "session", "hazard", "auth", "config", "net", "sql",
          "wire", "base"]
WITHOUT_SOCKETS = {"retry", "session", "hazard", "sql", "wire"}
INCLUDE = re.compile(r'^\s*#\s*include\s*"([^"]+)"', re.MULTILINE)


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


def faults(root: Path) -> Iterator[str]:
    for source in sorted(root.glob("*/**/*.[ch]")):
        layer = source.relative_to(root).parts[0]
        if layer not in LAYERS:
            yield f"{source}: {layer}/ has no place in the order of folders"
            continue
        allowed = set(LAYERS[LAYERS.index(layer):])
        if layer in WITHOUT_SOCKETS:
            allowed.discard("net")
        for name in sorted(reachable(source, root)):
            if "/" in name and name.split("/")[0] not in allowed:
                yield f"{source}: {layer}/ may not include {name}, even through another header"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
