"""What a bounding method is given, and what it must offer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import SolverChain
from sdpcore.bounds.piece import Piece, PieceReader, least_value
from sdpcore.bounds.report import BlockReport
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import Scaling, fit_scaling, sample_states
from sdpcore.scaled.steps import StepData, build_steps

_PROBES = 1000


@dataclass(frozen=True, eq=False)
class Options:
    """The checked keywords of `upper_bound`. A method ignores those that it has no use for.

    Attributes
    ----------
    terms : int or None
    at : ndarray, shape (N, n), or None
    solver_chain : SolverChain
    seed : int
    tolerance : float or None
    start : tuple or None
        The user's own RBFs at step T. The method that takes them checks them.
    automatic : bool
        Whether `auto` chose the method. It then spends only effort that can lower
        `BuildContext.known`, and does less, with a note, where it would otherwise refuse.
    firm_tolerance : bool
        Whether a `tolerance` out of reach is refused although `automatic` is set. Independent
        parts are always bounded by `auto`, and have this if the user asked for ``"planes"``.
    default_tolerance : float or None
        Replaces the tables' own default. Unlike `tolerance`, it keeps the limit on the work.
    """

    terms: int | None
    at: Floats | None
    solver_chain: SolverChain
    seed: int
    tolerance: float | None = None
    automatic: bool = False
    start: Any = None
    firm_tolerance: bool = False
    default_tolerance: float | None = None


class CostEstimate(NamedTuple):
    """A rough time on one core, from sizes alone; or why a method cannot run, as "field: cause"."""

    seconds: float
    refusal: str | None = None


@dataclass(eq=False)
class BuildContext:
    """One call of `upper_bound`.

    Attributes
    ----------
    problem : ReachAvoid
        Already widened by the rounding allowance, so its sets are taken as exact.
    build_auto : callable
        Runs `auto` on another context, such as that of an independent part. It is picklable.
    observe : callable or None
        If given, sees each step's SDP blocks before they are solved.
    pieces : list of Piece
        What earlier methods of this call have found.
    blocks, notes : list
        Gather the report.
    is_settled : bool
        Whether tables seem to be within their tolerance of the optimum at the probes. A later
        method can then improve only tiny values.
    """

    problem: ReachAvoid
    options: Options
    pool: Pool
    build_auto: Callable[["BuildContext"], list[Piece]]
    observe: Callable[[Any], None] | None = None
    pieces: list[Piece] = field(default_factory=list)
    blocks: list[BlockReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_settled: bool = False

    @cached_property
    def rng(self) -> np.random.Generator:
        # Its own stream: a user's simulation with the same seed must not share our draws.
        return np.random.default_rng([self.options.seed, 1])

    @cached_property
    def scaling(self) -> Scaling:
        return fit_scaling(self.problem, self.options.at)

    @cached_property
    def steps(self) -> list[StepData]:
        return build_steps(self.problem, self.scaling)

    @cached_property
    def probes(self) -> Floats:
        """The (N, n) states to be tightest at: `at`, or else a sample of the undecided ones."""
        if self.options.at is not None:
            return self.options.at
        return sample_states(self.problem, self.scaling, _PROBES, self.rng)

    def known(self, states: Floats, step: int = 0) -> Floats:
        """The bound so far, at (N, n) states that are safe and short of the goal."""
        return least_value(self.pieces, states, step)


class Method(Protocol):
    """A way to bound the optimum. Its pieces evaluate, verify and save themselves."""

    @property
    def names(self) -> tuple[str, ...]:
        """The name that its pieces carry, then any other that `method=` accepts."""

    @property
    def in_auto(self) -> bool:
        """Whether `auto` runs it."""

    @property
    def has_blocks(self) -> bool:
        """Whether it shows SDP blocks to `BuildContext.observe`."""

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        """What `build` would cost. Nothing large is allocated."""

    def build(self, context: BuildContext) -> list[Piece]:
        """Pieces that pass `verify`; none if the method proves nothing here."""

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        """Read what `Piece.to_dict` wrote. Raises `ProblemError` if its form is wrong."""
