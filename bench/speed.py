"""sdpcore beside CVXPY and PICOS on the same recursion, and how its time grows."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np

import sdpcore as sc
from bench.common import BALLS, publish, race, states_of, table
from bench.peers import Data, Term, as_terms, cvxpy_block, one_term, picos_block
from sdpcore.bounds.lmi.certificate.terms import Terms

PUBLISHED_TERMS = (10, 50, 50, 90, 90)
AGREEMENT = 0.01

bound_of = partial(sc.upper_bound, method="sum", backend="clarabel", workers=1)


def main() -> None:
    rows = [_one_term(name) for name in (*BALLS, "random-6x4", "random-15x5")]
    header = ["Problem", "Ours, ms", "CVXPY ÷ ours", "PICOS ÷ ours", "Outside solver", "Difference"]
    publish("one-term", table(header, rows))
    rows = [_many_terms(*each) for each in zip(BALLS, PUBLISHED_TERMS, strict=True)]
    header = [
        "Problem",
        "Blocks",
        "Ours, ms a block",
        "CVXPY ÷ ours",
        "Outside solver",
        "Difference",
    ]
    publish("many-terms", table(header, rows))
    header = ["Job", "From", "To", "Time ratio", "Growth of peak memory ÷ growth of result"]
    publish("growth", table(header, _growth()))


def _one_term(name: str) -> list[str]:
    problem = sc.example(name)
    data = Data.of(problem)
    (ours, bound), (cvxpy, first), (picos, second) = race(
        9,
        lambda: bound_of(problem),
        lambda: one_term(data, cvxpy_block),
        lambda: one_term(data, picos_block),
    )
    apart = max(_difference(bound, data, [term]) for term in (first, second))
    ratios = f"{cvxpy / ours:.1f}", f"{picos / ours:.1f}"
    return [name, f"{1e3 * ours:.3g}", *ratios, _outside(bound, ours), f"{apart:.0e}"]


def _many_terms(name: str, terms: int) -> list[str]:
    problem = sc.example(name)
    data, cover = Data.of(problem), as_terms(_terms(bound_of(problem, terms=terms)).matrices[-1])
    block = cvxpy_block(data, len(cover), last=False)
    (ours, bound), (cvxpy, carried) = race(
        7, lambda: bound_of(problem, terms=terms), lambda: [data.carry(block, t) for t in cover]
    )
    blocks, apart = len(bound.report.blocks), _difference(bound, data, carried)
    per_block, ratio = f"{1e3 * ours / blocks:.2f}", f"{cvxpy / ours:.1f}"
    return [name, str(blocks), per_block, ratio, _outside(bound, ours), f"{apart:.0e}"]


def _terms(bound: sc.Bound) -> Terms:
    (piece,) = bound.pieces
    assert isinstance(piece, Terms)
    return piece


def _difference(bound: sc.Bound, data: Data, terms: list[Term]) -> float:
    """The largest difference between the sums, relative above 1, where a cap would hide it."""
    states = states_of(bound.problem)
    ours, theirs = _terms(bound).evaluate(states, 0), data.values(terms, states)
    apart = float((np.abs(ours - theirs) / np.maximum(theirs, 1)).max())
    if not apart <= AGREEMENT:
        raise AssertionError(f"{bound.problem.name}: the bounds differ by {apart}")
    return apart


def _outside(bound: sc.Bound, seconds: float) -> str:
    return f"{1 - bound.report.summary()['solve_time'] / seconds:.0%}"


def _growth() -> list[list[str]]:
    ball, rows = sc.example("ball-2x2"), []
    for method, what, small in [
        ("sum", "terms", 50),
        ("chains", "terms", 50),
        ("sum", "horizon", 20),
        ("chains", "horizon", 20),
    ]:
        jobs = [
            partial(bound_of, ball, method=method, terms=size)
            if what == "terms"
            else partial(bound_of, replace(ball, horizon=size), method=method, terms=10)
            for size in (small, 10 * small)
        ]
        (short, _), (long, _) = race(3, *jobs)
        (kept, peak), (more_kept, more_peak) = map(_memory, jobs)
        memory = f"{(more_peak - peak) / (more_kept - kept):.1f}"
        rows.append(
            [f"`{method}`, {what}", str(small), str(10 * small), f"{long / short:.1f}", memory]
        )
    return rows


def _memory(job: partial[sc.Bound]) -> tuple[int, int]:
    """Bytes that the result holds, and at the peak."""
    tracemalloc.start()
    result = job()
    sizes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return sizes
