"""The proved risk of an affine law, from any start and with any offsets."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.errors import CertificateError
from sdpcore.guarantees.affine.certificate.closed_loop import ClosedLoop
from sdpcore.guarantees.affine.certificate.face_events import FaceEvents
from sdpcore.guarantees.affine.certificate.law import Law
from sdpcore.guarantees.affine.certificate.limits import Faces, Limits, is_convex, limits_of_run
from sdpcore.guarantees.affine.certificate.quadric_events import QuadricEvent
from sdpcore.guarantees.affine.certificate.rounding import FUNCTION_ERROR, LEAST_RISK
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.system import Mode

# Sequences of modes are followed up to this many, and this many steps and numbers in all.
_MOST_SEQUENCES = 256
_MOST_STEPS = 4000
_MOST_NUMBERS = 10**7
# A Chernoff bound below this share of the sum is not worth improving.
_WORTH_INVERTING = 1e-4
_NUMBERS_PER_CHUNK = 2**16


def limits_per_step(problem: ReachAvoid) -> tuple[int, int]:
    """At most how many faces, and how many quadratic limits, a step has."""
    faces, quadrics = len(problem.obstacles), 0
    quadrics += sum(bool(len(each.constraints().quadratics)) for each in problem.obstacles)
    for schedule in (problem.safe, problem.target, problem.inputs):
        regions = set(schedule) if isinstance(schedule, tuple) else {schedule} - {None}
        constraints = [region.constraints() for region in regions if region is not None]
        faces += max((len(each.offsets) for each in constraints), default=0)
        quadrics += max((len(c.quadratics) + (c.round is not None) for c in constraints), default=0)
    return faces, quadrics


def numbers_per_step(problem: ReachAvoid) -> int:
    """Roughly how many numbers the check keeps for each step of a run."""
    (faces, quadrics), width = limits_per_step(problem), problem.n_states + problem.n_inputs
    return (3 + quadrics) * width**2 + faces * (2 * width + 16) + 200 * quadrics


def likeliest_sequences(problem: ReachAvoid, arrival: int) -> tuple[Ints, Floats, float]:
    """Sequences of modes, (count, H), their probabilities, and that of all the others."""
    steps = min(_MOST_STEPS, _MOST_NUMBERS // numbers_per_step(problem))
    most = int(np.clip(steps // arrival, 1, _MOST_SEQUENCES))
    sequences, weights, others = np.zeros((1, 0), dtype=np.intp), np.ones(1), 0.0
    for step in range(arrival):
        branches = [mode.weight for mode in problem.modes_at(step)]
        products = np.outer(weights, branches).ravel()
        order = np.argsort(-products, kind="stable")
        parents, modes = np.divmod(order[:most], len(branches))
        sequences, weights = np.column_stack([sequences[parents], modes]), products[order[:most]]
        others += float(products[order[most:]].sum())
    return sequences, weights, others


class RiskCheck:
    """Bounds the probability that a law's run leaves a limit by its arrival step.

    Given the modes, the run is Gaussian until then. Sequences of modes that are too unlikely to
    be followed count as failures.

    Attributes
    ----------
    convex : bool
        Whether all limits are proved convex, which `hull_risk` needs.
    """

    def __init__(self, problem: ReachAvoid, law: Law) -> None:
        if len(law.sides) != len(problem.obstacles):
            raise CertificateError("affine: the law must name a side of every obstacle")
        self._law = law
        self._points = [problem.inputs_at(k).finite_points for k in range(law.arrival)]
        with np.errstate(all="ignore"):
            limits = limits_of_run(problem, law.arrival, law.sides)
            self._exact = [_split_exact(limits, law, step) for step in range(law.arrival)]
            self.convex = all(
                each.round or is_convex(each.form) for step in limits for each in step.quadrics
            )
            sequences, self._weights, self._others = likeliest_sequences(problem, law.arrival)
            self._runs = [
                _GaussianRun(law, limits, [problem.modes_at(k)[i] for k, i in enumerate(sequence)])
                for sequence in sequences
            ]
        numbers = sum(len(step.faces.bounds) + len(law.sizes) for step in limits)
        self._chunk = max(_NUMBERS_PER_CHUNK // numbers, 1)

    def risks(self, starts: Floats, offsets: Floats) -> Floats:
        """N risks, rounded upward, from (N, n) starts with (N, H, m) offsets."""
        return self._mixed(self._risks_by_sequence(starts, offsets))

    def hull_risk(self, starts: Floats, offsets: Floats) -> float:
        """A risk for every convex combination of the starts, with their offsets combined alike.

        Given the modes, the probability of keeping convex limits is log-concave in the start and
        the offsets (Prékopa), so over a hull it is least at a vertex.
        """
        finite = [k for k, points in enumerate(self._points) if points is not None]
        if not self.convex or (offsets[:, finite] != offsets[:1, finite]).any():
            return 1.0
        worst = self._risks_by_sequence(starts, offsets).max(axis=1, keepdims=True)
        return float(self._mixed(worst)[0])

    def _mixed(self, risks: Floats) -> Floats:
        total = (self._weights @ risks + self._others) * (1 + FUNCTION_ERROR)
        return np.fmin(total + LEAST_RISK, 1)

    def _risks_by_sequence(self, starts: Floats, offsets: Floats) -> Floats:
        risks = np.ones((len(self._runs), len(starts)))
        admissible = np.flatnonzero(self._keeps_exact_limits(offsets))
        with np.errstate(all="ignore"):  # an overflow gives NaN, which proves nothing
            for first in range(0, len(admissible), self._chunk):
                rows = admissible[first : first + self._chunk]
                for row, run in zip(risks, self._runs, strict=True):
                    row[rows] = run.risks(starts[rows], offsets[rows])
        return risks

    def _keeps_exact_limits(self, offsets: Floats) -> Bools:
        """An input with no feedback is its offset exactly, so it can sit on a limit."""
        keeps = np.asarray(np.isfinite(offsets).all(axis=(1, 2)))
        for step, ((rows, bounds), points) in enumerate(
            zip(self._exact, self._points, strict=True)
        ):
            keeps &= (offsets[:, step] @ rows.T <= bounds).all(axis=1)
            if points is not None:
                allowed = set(map(tuple, points.tolist()))
                keeps &= np.array([tuple(u) in allowed for u in offsets[:, step].tolist()], bool)
                keeps &= not self._law.gains[step].any()
        return keeps


def _split_exact(limits: list[Limits], law: Law, step: int) -> tuple[Floats, Floats]:
    """Take the limits ``±uᵢ ≤ b`` on inputs with no feedback out of a step's, and return them."""
    (rows, bounds, magnitudes), n = limits[step].faces, law.gains.shape[2]
    fixed = np.append(np.zeros(n, dtype=bool), ~law.gains[step].any(axis=1))
    exact = (np.count_nonzero(magnitudes, axis=1) == 1) & (np.abs(rows) @ fixed == 1)
    limits[step] = limits[step]._replace(
        faces=Faces(rows[~exact], bounds[~exact], magnitudes[~exact])
    )
    return rows[exact, n:], bounds[exact]


class _GaussianRun:
    """The risk for one sequence of modes."""

    def __init__(self, law: Law, limits: Sequence[Limits], modes: Sequence[Mode]) -> None:
        self._loop = loop = ClosedLoop(law, modes)
        self._faces = FaceEvents([step.faces for step in limits], loop)
        try:
            self._quadrics: list[tuple[int, QuadricEvent]] | None = [
                (k, QuadricEvent(quadric, loop.covariances[k], loop.errors[k], law.sizes))
                for k, step in enumerate(limits)
                for quadric in step.quadrics
            ]
        except np.linalg.LinAlgError:  # the covariances overflowed
            self._quadrics = None

    def risks(self, starts: Floats, offsets: Floats) -> Floats:
        if self._quadrics is None:
            return np.ones(len(starts))
        means = self._loop.means(starts, offsets)
        total = np.where(self._loop.within_sizes(means), self._faces.union(means), np.inf)
        tails = [event.tail(means[:, step]) for step, event in self._quadrics]
        quick = [tail.chernoff() for tail in tails]
        floor = np.maximum(_WORTH_INVERTING * np.minimum(total + sum(quick), 1), LEAST_RISK)
        for tail, bounds in zip(tails, quick, strict=True):
            rows = np.flatnonzero((bounds > floor) & (total < 1))
            bounds[rows] = np.fmin(bounds[rows], tail.inverted(rows))
            total = total + bounds
        return np.fmin(total, 1)
