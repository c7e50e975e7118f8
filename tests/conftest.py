import os

# Test processes run side by side, and their BLAS threads would fight over the same cores.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
