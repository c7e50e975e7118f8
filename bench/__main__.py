"""Rerun benchmarks, and rewrite their tables and pictures in the docs."""

import argparse
import os
from importlib import import_module

PARTS = (
    "speed",
    "solvers",
    "parallel",
    "tightness",
    "planes",
    "scaling",
    "riccati",
    "paper",
    "guarantees",
    "pictures",
)
PARTS += ("slabs", "controllers")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    # Every contender gets one core. This must happen before NumPy is first imported.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["MPLBACKEND"] = "Agg"
    for part in ("machine", *parts):
        import_module(f"bench.{part}").main()


if __name__ == "__main__":
    main()
