"""Imports run one way: through the stages of `measured`, and never from the core into them."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import prlib

PACKAGE = Path(prlib.__file__).parent
# Each part of `measured` may import only those before it.
SHARED = ["pixels", "findings", "budget", "instrument", "simulation"]
ORDER = [*SHARED, "formats", "preparing", "solving", "judging", "reporting", "phasing"]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The modules of prlib that it imports anywhere, inside functions too."""
    path, found = MODULES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else base for name in names}
    return found & MODULES.keys()


def under(package, modules=MODULES):
    return {name for name in modules if f"{name}.".startswith(f"{package}.")}


def test_every_part_of_measured_has_its_place():
    assert {name.split(".")[2] for name in under("prlib.measured") - {"prlib.measured"}} == {*ORDER}


@pytest.mark.parametrize("part", ORDER)
def test_no_stage_imports_a_later_one(part):
    allowed = set().union(*(under(f"prlib.measured.{p}") for p in ORDER[: ORDER.index(part) + 1]))
    later = (under("prlib.measured") - allowed) | under("prlib.lab") | under("prlib.cli")
    for module in under(f"prlib.measured.{part}"):
        assert not imports(module) & later, module


def test_the_core_imports_no_stage():
    above = under("prlib.measured") | under("prlib.lab") | under("prlib.cli")
    for module in MODULES.keys() - above - {"prlib.__main__"}:
        assert not imports(module) & above, module


def test_the_plumbing_has_no_cycle():
    graph = {module: under("prlib.plumbing", imports(module)) for module in under("prlib.plumbing")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
