"""Two workers against one, and what a task costs on a Dask cluster."""

import pickle
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import sdpcore as sc
from bench.common import publish, race, table, timed
from sdpcore.backends import resolve
from sdpcore.bounds.upper import make_request
from sdpcore.pool import Pool
from sdpcore.workers import dismiss_idle

JOBS = [("ball-3x2", "chains", 400), ("random-6x4", "sum", 400), ("random-15x5", "chains", 12)]


def main() -> None:
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        rows = [_row(name, method, terms, executor) for name, method, terms in JOBS]
        seconds, _ = timed(lambda: list(executor.map(abs, range(500))))
    header = ["Job", "One worker, s", "Two, running", "Two, started anew", "Dask with two"]
    header += ["Tasks", "ms each", "kB each", "Serial part"]
    scheduling = f"Dask's own cost was {1e3 * seconds / 500:.1f} ms a task."
    publish("parallel", f"{table(header, rows)}\n\n{scheduling}")


def _row(name: str, method: str, terms: int, executor: Executor) -> list[str]:
    problem = sc.example(name)
    job = partial(sc.upper_bound, problem, method, terms=terms)

    def on_new_workers() -> sc.Bound:
        dismiss_idle()
        return job(workers=2)

    (one, _), (anew, _), (running, _), (dask, _) = race(
        5,
        partial(job, workers=1),
        on_new_workers,
        partial(job, workers=2),
        partial(job, executor=executor),
    )
    pool = _MeasuringPool()
    bound = make_request(problem, method, terms, None, resolve(), 0).run(pool)
    seconds, size = np.mean(pool.tasks, axis=0)
    return [
        f"{name}, `{method}`, {terms} terms",
        f"{one:.1f}",
        *(f"{one / two:.2f}×" for two in (running, anew, dask)),
        str(len(pool.tasks)),
        f"{1e3 * seconds:.0f}",
        f"{size / 1e3:.0f}",
        f"{1 - seconds * len(pool.tasks) / bound.report.seconds:.1%}",
    ]


class _MeasuringPool(Pool):
    """Runs tasks in turn, and notes each one's seconds and bytes."""

    def __init__(self) -> None:
        super().__init__(workers=1)
        self.tasks: list[tuple[float, int]] = []

    def map(self, function: Any, tasks: Any, seconds: float = 0.0, label: str = "") -> list[Any]:
        results = []
        for task in tasks:
            spent, result = timed(partial(function, task))
            self.tasks.append((spent, len(pickle.dumps((function, task, result)))))
            results.append(result)
        return results
