"""The outcome of a comparison: each solve, each back end's totals, and their table."""

import csv
import io
import os
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends.checking import SETTLED
from sdpcore.output import csv_cell, plain_text, rounded_up

_PACKAGES = ("sdpcore", "numpy", "scipy", "clarabel", "scs", "picos", "mosek", "cvxopt", "qics")
# With no time limit, a failure counts as this many times the slowest time on its program.
_FAILURE_FACTOR = 10
# In a CSV file these follow the environment, so that the earlier columns keep their places.
_LAST_COLUMNS = ("geometric_mean", "claims", "confirmed")


@dataclass(frozen=True)
class Trial:
    """One program on one back end.

    Attributes
    ----------
    claim, status : str
        What the solver said, and what our check leaves of it.
    solved : bool
        Whether the answer passed: the check of `solve`, or for a bound's block, repair.
    objective, violation : float or None
        At the solver's point. The violation is the primal residual; for a bound's block, the
        most negative eigenvalue before repair.
    repair_loss : float or None
        For a bound's block, the rise in the term's logarithm that repair caused.
    """

    program: str
    backend: str
    claim: str
    status: str
    solved: bool
    objective: float | None
    violation: float | None
    repair_loss: float | None
    iterations: int
    build_time: float
    solve_time: float
    message: str

    @property
    def seconds(self) -> float:
        return self.build_time + self.solve_time


@dataclass(frozen=True)
class Row:
    """One back end on the common programs.

    Attributes
    ----------
    blocks : int
        How many programs it was given.
    build_time, solve_time, iterations
        Totals: seconds outside and inside the solver's own calls, and iterations.
    failures : int
        Programs whose answer did not pass our check.
    worst_violation, repair_loss : float
        The largest violation and the mean repair loss of its trials.
    bound : float or None
        The certified bound from this back end's own recursion, averaged over the states `at`, or
        else over the safe set, and over the problems. None if there were only programs.
    geometric_mean : float
        The shifted geometric mean of its seconds. A failure counts as the time limit, or else as
        ten times the slowest time on that program.
    claims, confirmed : int
        How often it said optimal, infeasible or unbounded, and how often that survived our check.
    """

    backend: str
    blocks: int
    build_time: float
    solve_time: float
    iterations: int
    failures: int
    worst_violation: float
    repair_loss: float
    bound: float | None
    geometric_mean: float = 0.0
    claims: int = 0
    confirmed: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It prints as a table.

    Attributes
    ----------
    problem, method : str
        What was compared. The method is empty if there were only programs.
    rows : tuple of Row
    environment : dict
        The CPU and the versions.
    block_times : dict
        Per back end, each program's seconds; infinite where it failed.
    trials : tuple of Trial
        Each program on each back end.
    settings : dict
        The tolerance, time limit, repeats and shift.

    Examples
    --------
    >>> import sdpcore as sc
    >>> comparison = sc.compare(sc.example("ball-1x1"), ["clarabel"])
    >>> comparison.to_dict()["rows"][0]["confirmed"], len(comparison.trials)
    (6, 6)
    """

    problem: str
    method: str
    rows: tuple[Row, ...]
    environment: dict[str, str]
    block_times: dict[str, Floats]
    trials: tuple[Trial, ...] = ()
    settings: dict[str, float | None] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the block times, as plain data."""
        return {
            "problem": self.problem,
            "method": self.method,
            "rows": [asdict(row) for row in self.rows],
            "environment": dict(self.environment),
            "settings": dict(self.settings),
            "trials": [asdict(trial) for trial in self.trials],
        }

    def to_csv(self) -> str:
        """One line per back end, each with the problem and the environment."""
        text = io.StringIO()
        first = [each.name for each in fields(Row) if each.name not in _LAST_COLUMNS]
        columns = ["problem", "method", *first, *self.environment, *_LAST_COLUMNS]
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        for row in self.rows:
            cells = {"problem": self.problem, "method": self.method} | asdict(row)
            cells |= self.environment
            writer.writerow({k: csv_cell(v) if isinstance(v, str) else v for k, v in cells.items()})
        return text.getvalue()

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and the cells of the printed table."""
        header = "back end,blocks,build ms,solve ms,mean ms,iterations,failures,confirmed,violation"
        has_bounds = any(row.bound is not None for row in self.rows)
        if has_bounds:
            return [*header.split(","), "repair loss", "bound"], list(map(_cells, self.rows))
        return header.replace("blocks", "programs").split(","), list(map(_cells, self.rows))

    def __repr__(self) -> str:
        header, rows = self.table()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows])


def summarise(
    trials: Mapping[str, Sequence[Trial]],
    bounds: Mapping[str, Sequence[float]],
    time_limit: float | None,
    shift: float,
) -> tuple[tuple[Row, ...], dict[str, Floats]]:
    """Each back end's row and block times, from its trials on the same programs."""
    seconds = np.array([[trial.seconds for trial in own] for own in trials.values()])
    solved = np.array([[trial.solved for trial in own] for own in trials.values()], bool)
    counted = np.where(solved, seconds, time_limit or _FAILURE_FACTOR * seconds.max(axis=0))
    means = shift * np.expm1(np.log1p(counted / shift).sum(axis=1) / max(seconds.shape[1], 1))
    rows = tuple(
        _row(name, own, bounds[name], float(mean))
        for (name, own), mean in zip(trials.items(), means, strict=True)
    )
    return rows, dict(zip(trials, np.where(solved, seconds, np.inf), strict=True))


def environment() -> dict[str, str]:
    """The CPU, and the versions of Python and of the packages that matter for speed."""
    found = {"cpu": platform.processor() or platform.machine(), "cores": str(os.cpu_count())}
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        found["cpu"] = (
            next(s for s in lines if s.startswith("model name")).partition(":")[2].strip()
        )
    found["python_version"] = platform.python_version()
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[f"{package}_version"] = version(package)
    return found


def _row(name: str, trials: Sequence[Trial], bounds: Sequence[float], mean: float) -> Row:
    losses = [each.repair_loss for each in trials if each.repair_loss is not None]
    claims = [each for each in trials if each.claim in SETTLED]
    return Row(
        backend=name,
        blocks=len(trials),
        build_time=sum(each.build_time for each in trials),
        solve_time=sum(each.solve_time for each in trials),
        iterations=sum(each.iterations for each in trials),
        failures=sum(not each.solved for each in trials),
        worst_violation=max((each.violation or 0.0 for each in trials), default=0.0),
        repair_loss=sum(losses) / max(len(losses), 1),
        bound=sum(bounds) / len(bounds) if bounds else None,
        geometric_mean=mean,
        claims=len(claims),
        confirmed=sum(each.solved and each.status == each.claim for each in claims),
    )


def _cells(row: Row) -> list[str]:
    cells = [
        plain_text(row.backend),
        str(row.blocks),
        f"{1e3 * row.build_time:.1f}",
        f"{1e3 * row.solve_time:.1f}",
        f"{1e3 * row.geometric_mean:.2f}",
        str(row.iterations),
        str(row.failures),
        f"{row.confirmed}/{row.claims}",
        f"{row.worst_violation:.1e}",
    ]
    return cells if row.bound is None else [*cells, f"{row.repair_loss:.1e}", rounded_up(row.bound)]
