"""Benchmarks. `python -m bench` regenerates the figures in the docs."""
