"""Each step of the rounding argument, on data made to be awkward."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdpcore as sc
from sdpcore.bounds.planes.certificate.hope import Extent, Strips, enclose
from sdpcore.bounds.planes.certificate.lattice import NodeLattice, corner_offsets
from sdpcore.bounds.planes.certificate.operations.averaging import averaged, split_noise
from sdpcore.bounds.planes.certificate.operations.bulge import with_bulge
from sdpcore.bounds.planes.certificate.operations.dilation import dilated
from sdpcore.bounds.planes.certificate.operations.kernels import KERNEL_ERROR, axis_kernels
from sdpcore.bounds.planes.certificate.payoff import EdgedTable, apply_sets
from sdpcore.bounds.planes.certificate.regions import corner_masses, locate
from sdpcore.bounds.planes.certificate.tables import NodeTable
from tests.bounds.planes.truths import random_inputs, random_lattice, random_problem, random_set

rngs = st.integers(0, 2**32).map(np.random.default_rng)
dims = st.sampled_from([2, 2, 1])
some = settings(max_examples=25, deadline=None, derandomize=True)


def jagged(rng, n):
    shape = (12,) * n
    values = rng.random(shape) * (rng.random(shape) < rng.choice([0.03, 0.3, 1]))
    return NodeTable(1 - values if rng.random() < 0.3 else values, rng.integers(-8, -4, n))


def at(table, points):
    return table.at(list(np.moveaxis(points, -1, 0)))


def unit_lattice(n):
    return NodeLattice(np.zeros(n), np.eye(n), (2,) * n)


def corner_weights(shares):
    corners = corner_offsets(shares.shape[-1])
    return np.where(corners, shares[..., None, :], 1 - shares[..., None, :]).prod(axis=-1)


@some
@given(rngs, dims, st.booleans())
def test_a_table_with_its_bulge_has_chords_above_the_table(rng, n, twice):
    table, edges = jagged(rng, n), rng.choice([0.3, 1, 2]) * rng.normal(size=(n, n))
    raised = with_bulge(
        table, np.vstack([edges, np.eye(n)]) if twice else edges, rng.random() < 0.5
    )
    starts, shares = rng.uniform(-10, 10, (4000, 1, n)), rng.random((4000, n))
    ends = starts + corner_offsets(n) @ edges
    heights = at(raised, ends)
    if twice:
        shift = rng.random(n)
        nodes = np.floor(ends - shift) + shift
        around = at(raised, nodes[..., None, :] + corner_offsets(n))
        heights = (corner_weights(ends - nodes) * around).sum(axis=-1)
    chords = (corner_weights(shares) * heights).sum(axis=-1)
    assert (chords >= at(table, starts[:, 0] + shares @ edges) - 1e-15).all()


@some
@given(rngs, dims, st.sampled_from([2, 4, 64]))
def test_a_pooled_table_is_above_the_table(rng, n, factor):
    table, points = jagged(rng, n), rng.choice([4, 100]) * rng.normal(size=(2000, n))
    assert (at(table.pooled(factor), points / factor) >= at(table, points) - 1e-15).all()


@some
@given(rngs, dims)
def test_a_dilation_is_above_every_push(rng, n):
    table, m = jagged(rng, n), int(rng.integers(1, 4))
    (inputs, points), B = random_inputs(rng, m), rng.choice([3, 15, 100]) * rng.normal(size=(n, m))
    corner = rng.integers(-15, 5, n)
    result = dilated(
        table, inputs, B, unit_lattice(n), corner + 0.0, corner + 10.0, rng.random() < 0.5
    )
    pairs, share = rng.choice(points, (2, 600)), rng.random((600, 1))
    pushes = np.vstack([points, share * pairs[0] + (1 - share) * pairs[1]]) @ B.T
    nodes = corner + rng.integers(0, 11, (60, n))
    assert (at(result, nodes) >= at(table, nodes[:, None] + pushes).max(axis=1)).all()


@some
@given(rngs, st.sampled_from([0.0, 0.05, 0.3, 0.45, 0.7, 2.0]))
def test_an_average_is_above_the_integral_between_its_nodes(rng, deviation):
    table, mean = jagged(rng, 1), rng.choice([0, 1.0]) * rng.normal(size=1)
    noise = split_noise(sc.Gaussian(deviation**2, mean), np.zeros(1), unit_lattice(1))
    result = averaged(EdgedTable(table, np.zeros(12, np.float32)), noise)
    starts, sigma = rng.uniform(-20, 20, (2000, 1)), deviation + 1e-300
    bends = np.diff(np.pad(table.values, 1, mode="edge"), 2)
    gaps = starts + mean - table.first - np.arange(12)
    z = np.clip(gaps / sigma, -40, 40)
    truth = table.values[0] + (gaps * stats.norm.cdf(z) + sigma * stats.norm.pdf(z)) @ bends
    assert (at(result, starts) >= truth).all()


@pytest.mark.parametrize("deviation", [0.45, 0.8, 3.0, 20.0])
def test_the_lower_kernel_interpolates_to_less_than_the_density(deviation):
    rng, mean = np.random.default_rng(0), 0.37
    under = np.pad(axis_kernels(mean, deviation).under, 3)
    j = rng.integers(1, len(under) - 1, 100_000)
    a, b = rng.random((2, len(j)))
    up, down = b * (1 - a), a * (1 - b)
    mixed = up * under[j + 1] + down * under[j - 1] + (1 - up - down) * under[j]
    assert (mixed <= stats.norm.pdf(j - len(under) // 2 + b - a, mean, deviation)).all()
    assert under.sum() > 1 - 0.6 / deviation**2


@pytest.mark.parametrize("deviation", [0.01, 0.6, 7.0, 360.0])
def test_the_weights_of_an_average_match_mpmath(deviation):
    weights = axis_kernels(0.3, deviation).average
    chosen = np.unique(np.linspace(0, len(weights) - 1, 25).astype(int))
    with mpmath.workdps(40):
        sigma = mpmath.mpf(deviation)

        def ramp(x):
            return sigma * mpmath.npdf(x / sigma) - x * mpmath.ncdf(-x / sigma)

        nodes = [int(i) - len(weights) // 2 - mpmath.mpf(0.3) for i in chosen]
        truth = [float(ramp(x - 1) - 2 * ramp(x) + ramp(x + 1)) for x in nodes]
    assert np.abs(weights[chosen] - truth).max() * len(weights) < KERNEL_ERROR / 10
    assert abs(1 - weights.sum()) < KERNEL_ERROR / 4


@some
@given(rngs, dims)
def test_cells_and_cuts_agree_with_membership(rng, n):
    lattice, region = (
        random_lattice(rng, n),
        sc.ReachAvoid(
            system=sc.LinearSystem(np.eye(n), None, sc.Gaussian(np.eye(n))),
            safe=random_set(rng, n, 0.7, 0.3),
            horizon=1,
            objective="stay",
        ).safe,
    )
    inside, outside, cuts = locate(region, lattice)
    within = rng.random((12, n))
    z = np.stack(np.indices(lattice.cells), axis=-1)[..., None, :] + within
    member = region.contains(lattice.origin + z @ lattice.axes.T)
    assert member[inside].all() and not member[outside].any()
    heights = cuts.levels[:, None] + cuts.slopes @ (within - 0.5).T
    assert not (member.reshape(-1, 12)[cuts.cells] & (heights > cuts.doubts[:, None])).any()
    certain = ~outside.reshape(-1, 1).repeat(12, axis=1)
    np.logical_and.at(certain, cuts.cells, heights < -cuts.doubts[:, None])
    assert member.reshape(-1, 12)[certain].all()


@pytest.mark.parametrize("n", [1, 2])
def test_corner_masses_match_a_fine_sum(n):
    rng = np.random.default_rng(n)
    slopes = np.vstack([rng.normal(size=(30, n)), np.eye(n), -np.eye(n)])
    slopes /= np.abs(slopes).sum(axis=1, keepdims=True)
    levels = rng.uniform(-0.6, 0.6, len(slopes))
    points = stats.qmc.Sobol(n, seed=0).random(2**15)
    truth = (levels[:, None] + slopes @ (points - 0.5).T > 0) @ corner_weights(points) / 2**15
    assert corner_masses(slopes, levels) == pytest.approx(truth, abs=5e-4)
    assert corner_masses(slopes, levels) + corner_masses(-slopes, -levels) == pytest.approx(
        0.5**n, abs=1e-14
    )


@some
@given(rngs, dims)
def test_the_excess_is_no_more_than_the_table_overshoots(rng, n):
    problem, lattice = random_problem(rng, n, 1)[0], random_lattice(rng, n, most=14)
    onward = rng.random(lattice.shape) if rng.random() < 0.5 else np.full(lattice.shape, 0.6)
    values, excess = apply_sets(problem, 1, lattice, onward)
    cells = np.stack(np.indices(lattice.cells), axis=-1).reshape(-1, 1, n)
    within = stats.qmc.Sobol(n, seed=0).random(1024)
    states, first = lattice.origin + (cells + within) @ lattice.axes.T, np.zeros(n, int)
    truth = problem.is_safe(states, 1) * at(NodeTable(onward, first), cells + within)
    over = at(NodeTable(values, first), cells + within) - np.maximum(
        truth, problem.in_goal(states, 1)
    )
    masses = np.zeros(lattice.shape)
    nodes = tuple(np.moveaxis(cells + corner_offsets(n), -1, 0))
    np.add.at(masses, nodes, over @ corner_weights(within) / 1024)
    assert over.min() > -1e-12
    assert (excess <= masses + 0.006).all()


@some
@given(rngs, dims)
def test_the_box_around_strips_holds_their_points(rng, n):
    def strips():
        ends = np.sort(3 * rng.normal(size=(2, n)), axis=0) + np.array([[-1], [1]])
        ends = np.where(rng.random((2, n)) < 0.3, [[-np.inf], [np.inf]], ends)
        return Strips(
            rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7), rng.normal(size=n), Extent(*ends)
        )

    parts, points = [strips(), strips()], rng.standard_cauchy((5000, n))
    for rows, shifts, (lower, upper) in parts:
        points = points[
            ((lower <= points @ rows.T + shifts) & (points @ rows.T + shifts <= upper)).all(axis=1)
        ]
    lower, upper = enclose(parts)
    assert ((lower <= points) & (points <= upper)).all()
