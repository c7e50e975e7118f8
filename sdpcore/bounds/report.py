"""What happened to each block of a run."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple


class BlockReport(NamedTuple):
    """One small SDP: one term at one step.

    Attributes
    ----------
    method, term, step
        Which block this is.
    outcome : str
        ``"solved"``; ``"salvaged"`` if every attempt failed but one's answer could be repaired;
        or ``"dropped"`` if the term became the constant 1. All three are sound.
    backend, form, status, iterations
        The attempt whose answer was used, or the last one if none was.
    build_time, solve_time : float
        Seconds spent compiling for the solver and inside it, over all attempts.
    violation : float
        How negative the least eigenvalue of the answer's conditions was, before repair.
    repair : float
        How much repair raised the term's logarithm at the block's centre.
    retries : tuple of str
        The other attempts, as ``"backend/form: status"``.
    first_backend : str
        The back end that the block went to first.
    """

    method: str
    term: int
    step: int
    outcome: str
    backend: str
    form: str
    status: str
    iterations: int
    build_time: float
    solve_time: float
    violation: float
    repair: float
    retries: tuple[str, ...]
    first_backend: str = ""


@dataclass(frozen=True, repr=False)
class Report:
    """How a bound was computed. It plays no part in the proof.

    Attributes
    ----------
    backend : str
        The back end that most blocks went to first.
    blocks : tuple of BlockReport
    notes : tuple of str
        What a user should know, such as a replaced back end.
    seconds : float
        Wall-clock time from problem to bound.
    """

    backend: str
    blocks: tuple[BlockReport, ...]
    notes: tuple[str, ...]
    seconds: float

    @property
    def failed(self) -> int:
        """Blocks that no attempt solved. They cost tightness, never soundness."""
        return sum(block.outcome != "solved" for block in self.blocks)

    @property
    def fallbacks(self) -> int:
        """Blocks whose answer came from another back end than the first."""
        used = (block for block in self.blocks if block.outcome != "dropped")
        return sum(block.backend != (block.first_backend or self.backend) for block in used)

    def summary(self) -> dict[str, Any]:
        """Totals, as plain data."""
        return {
            "backend": self.backend,
            "blocks": len(self.blocks),
            "blocks_by_method": dict(Counter(block.method for block in self.blocks)),
            "failed": self.failed,
            "fallbacks": self.fallbacks,
            "seconds": self.seconds,
            "build_time": sum(block.build_time for block in self.blocks),
            "solve_time": sum(block.solve_time for block in self.blocks),
            "worst_violation": max((block.violation for block in self.blocks), default=0.0),
            "worst_repair": max((block.repair for block in self.blocks), default=0.0),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return (
            f"Report({len(self.blocks)} blocks on {self.backend}, {self.failed} failed, "
            f"{self.fallbacks} fell back, {self.seconds:.3g} s)"
        )
