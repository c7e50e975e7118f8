"""The hardware and versions behind the figures."""

from importlib.metadata import version

from bench.common import publish
from sdpcore.benchmark.comparison import environment


def main() -> None:
    found = environment() | {"cvxpy_version": version("cvxpy")}
    cpu, cores = found.pop("cpu"), found.pop("cores")
    versions = ", ".join(f"{key.removesuffix('_version')} {value}" for key, value in found.items())
    publish("machine", f"{cpu}, {cores} cores; {versions}.")
