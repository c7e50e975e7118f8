"""Rerun benchmarks, and rewrite their tables and pictures in the docs."""

import argparse
import os
from importlib import import_module

FOLDERS = {
    "quality": "contested tightness planes slabs guarantees controllers paper pictures",
    "timing": "speed riccati solvers parallel scaling",
}
PARTS = {part: f"bench.{folder}.{part}" for folder in FOLDERS for part in FOLDERS[folder].split()}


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
    for module in ("bench.machine", *map(PARTS.get, parts)):
        import_module(module).main()


if __name__ == "__main__":
    main()
