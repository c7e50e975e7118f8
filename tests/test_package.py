"""What importing the package loads, and which way its own imports point."""

import ast
import subprocess
import sys
from pathlib import Path

import sdpcore as sc

LAYERS = ["errors", "arrays", "output", "parallel", "model", "io", "examples", "scaled", "sdp"]
LAYERS += [
    "backends",
    "bounds",
    "control",
    "guarantees",
    "benchmark",
    "plotting",
    "__init__",
    "cli",
    "__main__",
]
HEAVY = {"clarabel", "scs", "mosek", "picos", "cvxopt", "scipy.optimize", "matplotlib", "tqdm"}
HEAVY |= {"loky", "dask", "distributed", "control", "polytope", "sklearn"}


def test_import_loads_no_solver_plotting_or_terminal_library():
    script = "import sys, sdpcore; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "sdpcore.bounds" in done.stdout.split()
    assert not HEAVY & set(done.stdout.split())


def test_imports_point_up_the_layers_only():
    root = Path(sc.__file__).parent
    for path in root.rglob("*.py"):
        own = LAYERS.index(path.relative_to(root).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sdpcore."):
                assert LAYERS.index(node.module.split(".")[1]) <= own, (path, node.module)
