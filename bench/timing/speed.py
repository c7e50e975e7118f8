"""sdpcore beside CVXPY, PICOS and CSDP on the same programs, and how its time grows."""

import shutil
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import sdpcore as sc
from bench.common import BALLS, publish, race, states_of, table, timed
from bench.timing import small_lmi
from bench.timing.peers import Data, Term, as_terms, cvxpy_block, one_term, picos_block, with_csdp
from sdpcore.bounds.lmi.certificate.terms import Terms

PUBLISHED_TERMS = (10, 50, 50, 90, 90)
AGREEMENT = 0.01
PEERS = ["CVXPY ÷ ours", "PICOS ÷ ours", "CSDP ÷ ours"]

bound_of = partial(sc.upper_bound, method="sum", workers=1)


def main() -> None:
    header = ["States", "Ours, ms", *PEERS, "In the solver", "Again with new numbers, ms"]
    publish("small-lmi", table(header, map(_small_lmi, (2, 3, 4, 6))))
    rows = [_one_term(name) for name in (*BALLS, "random-6x4", "random-15x5")]
    publish(
        "one-term", table(["Problem", "Ours, ms", *PEERS, "Outside solver", "Difference"], rows)
    )
    header = ["States", "Back end", "Ours, s", "CVXPY ÷ ours", "CSDP ÷ ours", "Difference"]
    publish("large-blocks", table(header, [_large(25, with_peers=True), _large(60)]))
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


@contextmanager
def _csdp(programs: Sequence[sc.Program]) -> Iterator[Callable[[], list[float]]]:
    """A call that runs CSDP on these programs. It returns nothing if CSDP is not installed."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.dat-s") for k in range(len(programs))]
        for program, file in zip(programs, files, strict=True):
            sc.write_program(program, file)
        yield partial(with_csdp, files) if shutil.which("csdp") else list


def _ratios(ours: float, *peers: tuple[float, object]) -> list[str]:
    return ["-" if result == [] else f"{seconds / ours:.1f}" for seconds, result in peers]


def _small_lmi(n: int) -> list[str]:
    A = small_lmi.stable_matrix(n)
    program, constants = small_lmi.lyapunov_program(A), [None, -2 * np.eye(n)]
    with _csdp([program]) as csdp:
        (ours, solution), *peers, (again, _) = race(
            9,
            partial(small_lmi.with_sdpcore, A),
            partial(small_lmi.with_cvxpy, A),
            partial(small_lmi.with_picos, A),
            csdp,
            lambda: sc.solve(program.with_numbers(constants=constants)),
        )
    np.testing.assert_allclose(np.hstack([v for _, v in peers]), solution.objective, rtol=1e-5)
    inside = f"{solution.solve_time / ours:.0%}"
    return [str(n), f"{1e3 * ours:.2f}", *_ratios(ours, *peers), inside, f"{1e3 * again:.2f}"]


def _one_term(name: str) -> list[str]:
    problem = sc.example(name)
    data = Data.of(problem)
    with _csdp(sc.blocks(problem)) as csdp:
        (ours, bound), *peers = race(
            5,
            lambda: bound_of(problem),
            lambda: one_term(data, cvxpy_block),
            lambda: one_term(data, picos_block),
            csdp,
        )
    apart = max(_difference(bound, data, [term]) for _, term in peers[:2])
    outside = _outside(bound, ours)
    return [name, f"{1e3 * ours:.3g}", *_ratios(ours, *peers), outside, f"{apart:.0e}"]


def _large(n: int, with_peers: bool = False) -> list[str]:
    """random-15x5 with more states, run once. At 60, CVXPY's Clarabel would need about 10 GB."""
    small, rng = sc.example("random-15x5"), np.random.default_rng(n)
    A = rng.normal(size=(n, n))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    noise = sc.Gaussian(cov=0.001 * np.eye(n))
    problem = replace(
        small,
        name=f"random-{n}x5",
        system=sc.LinearSystem(A, rng.normal(size=(n, 5)), noise),
        safe=sc.Ball(np.zeros(n), 1),
        target=sc.Ball(np.zeros(n), 0.1),
    )
    ours, bound = timed(lambda: bound_of(problem))
    row = [str(n), bound.report.backend, f"{ours:.2f}"]
    if not with_peers:
        return [*row, "-", "-", "-"]
    data = Data.of(problem)
    with _csdp(sc.blocks(problem)) as csdp:
        peers = timed(lambda: one_term(data, cvxpy_block)), timed(csdp)
    return [*row, *_ratios(ours, *peers), f"{_difference(bound, data, [peers[0][1]]):.0e}"]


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
