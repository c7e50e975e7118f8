"""Run independent tasks: in this process, on worker processes, or on the caller's executor."""

import math
import os
import pickle
import sys
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, closing
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any, Self, TypeVar

from sdpcore.errors import BackendError, ProblemError, warn
from sdpcore.parallel.blas import on_one_blas_thread
from sdpcore.parallel.progress import phase, showing_progress

Task = TypeVar("Task")
Result = TypeVar("Result")
Answers = Generator[tuple[int, Any], None, None]

MAX_WORKERS = 1024
TINY_SECONDS = 0.02  # Below this, limiting BLAS costs more than its threads do.
WORKER_SECONDS = 0.75  # The work that repays starting one process.
BATCH_SECONDS = 0.1  # Long beside the milliseconds that a cluster spends scheduling a task.


class Pool:
    """Where the tasks of one call run. Results never depend on the choice.

    Parameters
    ----------
    workers : int, optional
        Processes; 1 is this process. By default small jobs stay here and others get the cores
        that we may use. With an executor, the most batches that it is given at a time.
    executor : concurrent.futures.Executor, optional
        Runs every task, and is left open.
    progress : bool
        Show on stderr what is being done, once the ``with`` block or `map` has lasted a second.
    """

    def __init__(
        self, workers: int | None = None, executor: Executor | None = None, progress: bool = False
    ) -> None:
        if workers is not None and (
            isinstance(workers, bool)
            or not isinstance(workers, Integral)
            or not 1 <= workers <= MAX_WORKERS
        ):
            raise ProblemError(
                f"workers: expected a whole number from 1 to {MAX_WORKERS}, got {workers!r:.40}"
            )
        if executor is not None and not isinstance(executor, Executor):
            hint = "; pass its get_executor()" if hasattr(executor, "get_executor") else ""
            raise ProblemError(
                "executor: expected a concurrent.futures.Executor, "
                f"got {type(executor).__name__}{hint}"
            )
        self._workers = None if workers is None else int(workers)
        self._executor = executor
        self._executor_used = False
        self._no_workers = False
        self._progress = progress
        self._open = ExitStack()

    def __enter__(self) -> Self:
        self._open.enter_context(showing_progress(self._progress))
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._open.close()
        # Idle workers wait for the next call, but Ctrl-C is to leave no process.
        if isinstance(error, KeyboardInterrupt) and "sdpcore.parallel.workers" in sys.modules:
            from sdpcore.parallel.workers import dismiss_idle

            dismiss_idle()

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        seconds: float = 0.0,
        label: str = "",
    ) -> list[Result]:
        """Return `function(task)` for each task, in order, or raise what one of them raised.

        `seconds` estimates the time of all tasks on one core. A task may be run more than once.
        """
        tasks = list(tasks)
        count = self._workers or _default_workers(seconds, len(tasks))
        with showing_progress(self._progress), phase(label, len(tasks)) as progress:
            if self._executor is None and (count == 1 or self._no_workers):
                if seconds >= TINY_SECONDS:
                    function = partial(on_one_blas_thread, function)
                results = []
                for task in tasks:
                    results.append(function(task))
                    progress.advance(1)
                return results
            batches = _cut(function, tasks, seconds, count)
            done = {}
            with closing(self._run(batches, count)) as answers:
                for index, answer in answers:
                    if isinstance(answer, Exception):
                        raise answer
                    done[index] = answer
                    progress.advance(len(answer))
            return [result for index in range(len(batches)) for result in done[index]]

    def _run(self, batches: Sequence["_Batch"], count: int) -> Answers:
        """Use the executor while it works, then our own processes, and last this one."""
        left = dict(enumerate(batches))
        if self._executor is not None:
            try:
                yield from self._run_on_executor(self._executor, left)
            except BrokenExecutor as error:
                self._executor = None
                message = f"the executor failed ({error}); finishing on this machine"
                warn(message, RuntimeWarning)
        if left and not self._no_workers:
            yield from self._run_on_workers(left, count)
        for index, batch in left.items():
            yield index, batch()

    def _run_on_workers(self, left: dict[int, "_Batch"], count: int) -> Answers:
        """Take batches out of `left` as they end. Leave the rest if no worker can start."""
        from sdpcore.parallel.process import NoWorkersError
        from sdpcore.parallel.workers import run_jobs

        indices = list(left)
        try:
            with closing(run_jobs(list(left.values()), count)) as answers:
                for position, answer in answers:
                    del left[indices[position]]
                    yield indices[position], answer
        except NoWorkersError as error:
            self._no_workers = True
            if self._workers is not None:
                warn(f"workers: {error}; running in this process", RuntimeWarning)

    def _run_on_executor(self, executor: Executor, left: dict[int, "_Batch"]) -> Answers:
        """Take batches out of `left` as they end. Raise BrokenExecutor on giving up."""
        from sdpcore.parallel.workers import ATTEMPTS, WAKE_SECONDS

        waiting = deque(left)
        losses: Counter[int] = Counter()
        running: dict[Future[Any], int] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            while left:
                while waiting and len(running) < (self._workers or math.inf):
                    index = waiting.popleft()
                    try:
                        future = self._submit(executor, left[index])
                    except BrokenExecutor:
                        running.clear()  # A closed Dask client logs a traceback for each cancel.
                        raise
                    running[future] = index
                    future.add_done_callback(ended.put)
                try:
                    future = ended.get(timeout=WAKE_SECONDS)
                except Empty:
                    continue
                index = running.pop(future)
                # A batch returns its tasks' errors, so this one is the executor's own.
                loss = "cancelled" if future.cancelled() else future.exception()
                if loss is None:
                    del left[index]
                    yield index, future.result()
                    continue
                losses[index] += 1
                if losses[index] == ATTEMPTS:
                    raise BrokenExecutor(f"a task was lost {ATTEMPTS} times: {loss!r:.200}")
                waiting.appendleft(index)
        finally:
            for future in running:
                future.cancel()

    def _submit(self, executor: Executor, batch: "_Batch") -> Future[Any]:
        try:
            # Dask answers a call that it has seen from its cache, failures included.
            future = executor.submit(_run_batch, batch, os.urandom(8).hex())
        except Exception as error:
            if self._executor_used or isinstance(error, BrokenExecutor):
                raise BrokenExecutor(f"{error!r:.200}") from error
            raise ProblemError(f"executor: it takes no work ({error!r:.200})") from error
        self._executor_used = True
        return future


def _default_workers(seconds: float, tasks: int) -> int:
    worthwhile = min(tasks, seconds / WORKER_SECONDS)
    if worthwhile < 2:
        return 1
    from loky import cpu_count  # Heeds CPU affinity and container quotas.

    return int(min(worthwhile, cpu_count()))


class _Batch:
    """Tasks that travel together. Not a tuple or dataclass, which Dask would search through."""

    def __init__(self, function: Callable[[Any], Any], tasks: list[Any]) -> None:
        self.function, self.tasks = function, tasks

    def __call__(self) -> list[Any] | Exception:
        try:
            return [on_one_blas_thread(self.function, task) for task in self.tasks]
        except Exception as error:
            try:
                error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
                return pickle.loads(pickle.dumps(error))
            except Exception:
                return BackendError(f"a task failed in a worker: {error!r}")


def _run_batch(batch: _Batch, _nonce: str) -> list[Any] | Exception:
    return batch()


def _cut(
    function: Callable[[Any], Any], tasks: list[Any], seconds: float, workers: int
) -> list[_Batch]:
    """Batch short tasks, leaving each worker several batches in case the estimate is low."""
    count = int(min(len(tasks), max(seconds / BATCH_SECONDS, 4 * workers)))
    return [
        _Batch(function, tasks[len(tasks) * i // count : len(tasks) * (i + 1) // count])
        for i in range(count)
    ]
