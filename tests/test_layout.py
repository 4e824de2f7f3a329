"""No modules import each other in a circle, not even within a function or for their types."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def modules():
    for base, packages in ((ROOT, "catmod"), (ROOT / "plugins", "catmod_*")):
        for path in base.glob(f"{packages}/**/*.py"):
            name = ".".join(path.relative_to(base).with_suffix("").parts)
            yield name.removesuffix(".__init__"), path


def imported(path, known):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            whole = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in known else node.module for name in whole)


def test_imports_form_no_circle():
    known = dict(modules())
    del known["catmod"]  # which only lists the public names, and loads each on first use
    graph = {name: set(imported(path, known)) & set(known) - {name} for name, path in known.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(known) > 300
