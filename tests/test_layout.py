"""Imports run one way, between folders and between modules, lazy ones included."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "arrays values checks extras memory parallel output",
    "reference method",
    "design",
    "solvers",
    "stages",
    "series",
    "tuning",
    "completion",
    "estimators",
    "explain plots report",
    "files",
    "problems",
    "experiments",
    "cli",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def modules():
    for folder in ("assist_cvx", "problems", "experiments"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield ".".join(part for part in parts if part not in ("assist_cvx", "__init__")), path


def import_graph():
    """Each module's imports. The package's own `__init__` is an index of names, and is left out."""
    paths = {name: path for name, path in modules() if name}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    full = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                    if full.startswith("assist_cvx."):
                        own = full.removeprefix("assist_cvx.")
                        graph[name].add(own if own in paths else own.rpartition(".")[0])
    return {name: imported - {"", name} for name, imported in graph.items()}


def depth(module):
    return DEPTH[module.split(".")[0]]


def test_no_module_imports_from_a_later_layer():
    graph = import_graph()
    assert [(a, b) for a, imported in graph.items() for b in imported if depth(b) > depth(a)] == []


def test_modules_form_no_cycle():
    graph = import_graph()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_folders_of_files_form_no_cycle():
    order = ["formats", "incomplete", "study", "stored"]
    for name, imported in import_graph().items():
        for other in imported:
            folders = [m.split(".")[1] for m in (name, other) if m.startswith("files.")]
            if len(folders) == 2 and folders[1] in order:
                assert order.index(folders[1]) <= order.index(folders[0]), (name, other)
