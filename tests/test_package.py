"""What importing the package loads, and which way its own imports point."""

import ast
import doctest
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sdpcore as sc

ROOT = Path(sc.__file__).parent
LAYERS = ["errors", "arrays", "output", "parallel", "model", "io", "examples", "scaled", "sdp"]
LAYERS += ["backends", "bounds", "control", "guarantees", "synthesis", "policy_file", "bracket"]
LAYERS += ["benchmark", "plotting", "__init__", "cli", "__main__"]
HEAVY = {"clarabel", "scs", "mosek", "picos", "cvxopt", "qics", "scipy.optimize", "scipy.stats"}
HEAVY |= {"loky", "dask", "distributed", "control", "polytope", "sklearn", "matplotlib", "tqdm"}
SOLVERS = {"clarabel", "scs", "mosek", "picos", "cvxopt", "qics", "cvxpy"}
# Beside the `certificate` folders, a proof may rest on these and on nothing else of ours.
FOUNDATIONS = ("errors", "arrays", "output", "model", "io", "scaled", "bounds.piece")
FOUNDATIONS += ("sdp.packing", "sdp.program")

MODULES = {
    ".".join(("sdpcore", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """All that a module imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module}: a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found


@pytest.fixture(scope="module")
def graph():
    return {module: imports(module) for module in MODULES}


def test_import_loads_no_solver_plotting_or_terminal_library():
    script = "import sys, sdpcore; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "sdpcore.bounds" in done.stdout.split()
    assert not HEAVY & set(done.stdout.split())


def test_imports_point_up_the_layers_only(graph):
    def layer(module):
        return LAYERS.index([*module.split("."), "__init__"][1])

    for module, needs in graph.items():
        assert [m for m in needs & MODULES.keys() if layer(m) > layer(module)] == [], module


def test_no_imports_go_round_in_a_circle(graph):
    graphlib.TopologicalSorter({m: needs & MODULES.keys() for m, needs in graph.items()}).prepare()


def test_proofs_import_no_search_code_and_no_solver(graph):
    def trusted(module):
        inner = module.removeprefix("sdpcore.") + "."
        return ".certificate." in inner or inner.startswith(tuple(f"{f}." for f in FOUNDATIONS))

    proofs = [module for module in graph if trusted(module)]
    assert sum(".certificate." in module for module in proofs) > 20
    for module in proofs:
        assert [m for m in graph[module] & MODULES.keys() if not trusted(m)] == [], module
        assert not SOLVERS & {name.split(".")[0] for name in graph[module]}, module


def public_functions():
    return [name for name in sc.__all__ if inspect.isfunction(getattr(sc, name))]


@pytest.mark.parametrize("name", public_functions())
def test_public_functions_are_documented(name):
    function = getattr(sc, name)
    sections = ["Parameters", "Examples"]
    if inspect.signature(function).return_annotation not in (None, "None"):
        sections.append("Returns")
    assert [s for s in sections if f"{s}\n{'-' * len(s)}" not in inspect.getdoc(function)] == []
    assert ">>>" in function.__doc__


@pytest.mark.parametrize("module", [m for m, p in MODULES.items() if ">>>" in p.read_text("utf-8")])
def test_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    __import__(module)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(sys.modules[module], optionflags=flags)
    plt.close("all")
    assert attempted and not failed
