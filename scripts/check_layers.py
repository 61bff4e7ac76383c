"""Checks the includes of the library: each layer uses only those below it, and no modules form a
circle. A module is the files that share a path but for the extension."""

import graphlib
import re
import sys
from pathlib import Path

MAY_USE = {
    "base": [],
    "ooc": ["base"],
    "runtime": ["base", "ooc"],
    "tasks": ["base", "ooc", "runtime"],
    "matgen": ["base"],
    "solvers": ["base", "ooc", "runtime", "tasks", "matgen"],
    "formats": ["base"],
    "imaging": ["base", "matgen"],
    "calibration": ["base", "tasks", "imaging"],
    "jobs": [
        "base",
        "ooc",
        "runtime",
        "tasks",
        "matgen",
        "solvers",
        "formats",
        "imaging",
        "calibration",
    ],
    "cli": [],
}
MOST_MODULES_IN_A_FOLDER = 16


def module_graph(root: Path) -> dict[Path, set[Path]]:
    """The modules that each module includes. The public header belongs to no layer."""
    graph: dict[Path, set[Path]] = {}
    for layer in MAY_USE:
        for file in sorted((root / layer).rglob("*")):
            if file.suffix not in (".c", ".h", ".cpp", ".cu"):
                continue
            module = file.relative_to(root).with_suffix("")
            names = re.findall(r'(?m)^#include "(.*/.*)\.h"', file.read_text())
            graph.setdefault(module, set()).update({Path(name) for name in names} - {module})
    return graph


def faults(graph: dict[Path, set[Path]]) -> list[str]:
    found = [
        f"{module} includes {used}, which is not below it"
        for module, uses in graph.items()
        for used in sorted(uses)
        if used.parts[0] not in [module.parts[0], *MAY_USE[module.parts[0]]]
    ]
    for folder in sorted({module.parent for module in graph}):
        count = sum(module.parent == folder for module in graph)
        if count > MOST_MODULES_IN_A_FOLDER:
            found.append(f"{folder} has {count} modules; split it")
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as circle:
        found.append("a circle: " + " <- ".join(map(str, circle.args[1])))
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(module_graph(Path(sys.argv[1])))) or None)
