"""Two workers against one, and what a task costs on a Dask cluster."""

import pickle
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import psutil
from distributed import Client, LocalCluster

import sdpcore as sc
from bench.common import publish, race, table, timed
from sdpcore.backends import resolve
from sdpcore.bounds.upper import make_request
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.workers import dismiss_idle

JOBS = [("ball-3x2", "chains", 400), ("random-6x4", "sum", 400), ("random-15x5", "chains", 12)]


def main() -> None:
    # Even an idle cluster takes processor time, so our own workers are timed before it starts.
    own = [_on_workers(*job) for job in JOBS]
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        dask = [_on_executor(*job, executor) for job in JOBS]
        seconds, _ = timed(lambda: list(executor.map(abs, range(500))))
    rows = [
        [f"{job[0]}, `{job[1]}`, {job[2]} terms", *on_workers, on_dask, *_tasks(*job)]
        for job, on_workers, on_dask in zip(JOBS, own, dask, strict=True)
    ]
    header = ["Job", "One worker, s", "Two, running", "Cores busy", "Two, started anew"]
    header += ["Dask with two", "Tasks", "ms each", "kB each", "Serial part"]
    scheduling = f"Dask's own cost was {1e3 * seconds / 500:.1f} ms a task."
    publish("parallel", f"{table(header, rows)}\n\n{scheduling}")


def _on_workers(name: str, method: str, terms: int) -> list[str]:
    job = partial(sc.upper_bound, sc.example(name), method, terms=terms)

    def on_new_workers() -> sc.Bound:
        dismiss_idle()
        return job(workers=2)

    def on_running_workers() -> float:
        before = _processor_seconds()
        job(workers=2)
        return _processor_seconds() - before

    (one, _), (anew, _), (running, busy) = race(
        5, partial(job, workers=1), on_new_workers, on_running_workers
    )
    return [f"{one:.1f}", f"{one / running:.2f}×", f"{busy / running:.2f}", f"{one / anew:.2f}×"]


def _on_executor(name: str, method: str, terms: int, executor: Executor) -> str:
    job = partial(sc.upper_bound, sc.example(name), method, terms=terms)
    (one, _), (two, _) = race(1, partial(job, workers=1), partial(job, executor=executor))
    return f"{one / two:.2f}×"


def _tasks(name: str, method: str, terms: int) -> list[str]:
    pool = _MeasuringPool()
    bound = make_request(sc.example(name), method, terms, None, resolve(), 0).run(pool)
    seconds, size = np.mean(pool.tasks, axis=0)
    serial = 1 - seconds * len(pool.tasks) / bound.report.seconds
    return [str(len(pool.tasks)), f"{1e3 * seconds:.0f}", f"{size / 1e3:.0f}", f"{serial:.1%}"]


def _processor_seconds() -> float:
    family = psutil.Process(), *psutil.Process().children()
    return sum(sum(process.cpu_times()[:2]) for process in family)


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
