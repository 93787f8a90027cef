"""Imports point one way: from plots, through solvers and data, to the model and its helpers."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import bondlib as bl

PACKAGE = Path(bl.__file__).parent
# A folder may import those that are lower. Simulation asks the exact solvers what a run will cost.
HEIGHTS = {
    "model": 1,
    "tables": 1,
    "meanfield": 2,
    "exact": 2,
    "fitting": 2,
    "simulation": 3,
    "plain": 2,
    "plot": 4,
}


def imports():
    """{module: the library's modules that it imports}, without the packages' own files."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
        if path.name != "__init__.py"
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("bondlib") for alias in node.names), name
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name(
                    "." * node.level + (node.module or ""), name.rpartition(".")[0]
                )
                for alias in node.names if source.startswith("bondlib") else []:
                    inner = f"{source}.{alias.name}"
                    graph[name].add(inner if inner in paths or source == "bondlib" else source)
    return graph


def test_each_folder_imports_only_itself_and_those_below():
    for name, sources in imports().items():
        for source in sources:
            here, there = name.split(".")[1], source.split(".")[1]
            assert there in HEIGHTS or there.startswith("_"), f"{name} imports {source}"
            lower = HEIGHTS.get(there, 0) < HEIGHTS.get(here, 0)
            assert lower or here == there or here[0] == there[0] == "_", f"{name} imports {source}"


def test_there_is_no_import_cycle():
    graph = imports()
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises at a cycle
    assert order.index("bondlib.model.laws") < order.index("bondlib.model.cluster")
