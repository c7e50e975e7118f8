"""Each rounded operation against exact arithmetic or brute force."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.special import ndtr

import sdpcore as sc
from sdpcore.backends import resolve
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING, CHECKING, Enclosure
from sdpcore.bounds.slabs.certificate.payoff import Payoff
from sdpcore.bounds.slabs.certificate.polyline import Polyline, mix
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.certificate.supports import support
from sdpcore.bounds.slabs.search.fitting import Accuracy, fit_table
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder
from tests.bounds.cases import random_set

exact = np.vectorize(Fraction, otypes=[object])
NO_HOLES = np.empty((0, 2))


def random_line(rng, count=12):
    nodes = np.sort(rng.choice(np.arange(-200, 200), count, replace=False)) / 128
    return Polyline(nodes, rng.random(count) ** 4)


@pytest.mark.parametrize("seed", range(10))
def test_enclosures_hold_the_exact_result(seed):
    rng = np.random.default_rng(seed)
    x, M, y = (rng.normal(size=(5, 5)) * 10.0 ** rng.integers(-8, 8, (5, 5)) for _ in range(3))
    M *= rng.random((5, 5)) < 0.4
    found = ((Enclosure.exact(x, CHECKING) @ M @ M - x @ M @ M) * y).sum()
    truth = ((exact(x) @ exact(M) @ exact(M) - exact(x @ M @ M)) * exact(y)).sum(axis=1)
    assert any(truth != exact(found.middle))
    assert all(exact(found.lower) <= truth) and all(truth <= exact(found.upper))


def test_enclosures_keep_structural_zeros_but_not_underflows():
    x = Enclosure.exact(np.array([[0.3, 0.0, 1e-200]]), CHECKING)
    found = x @ np.array([[1, 0, 0.7, 0], [0.3, 0.7, 0, 0], [0, 0, 0, 2.0**-600]])
    assert (found.radius > 0).tolist() == [[False, False, True, True]]


def test_the_normal_tail_is_as_accurate_as_the_proof_assumes():
    z = np.linspace(0, 16, 321)
    with mpmath.workdps(40):
        errors = [abs(ndtr(-each) / mpmath.ncdf(-each) - 1) for each in z]
    assert max(errors) < 2.0**-40


def test_interpolation_rounds_up_next_to_a_tiny_value():
    line, points = Polyline(np.array([0.0, 3.0]), np.array([1, 1e-40])), 3 - 0.7 ** np.arange(120)
    truth = (3 - exact(points) + exact(points) * Fraction(1e-40)) / 3
    assert all(truth <= exact(line.at(points))) and all(exact(line.at(points)) <= truth * 1.000001)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "window", [(-0.25, 0.125), (0.5, 0.515625), (-np.inf, 0.25), (-np.inf, np.inf)]
)
def test_a_slide_is_above_the_sliding_maximum(seed, window):
    line, s = (
        random_line(np.random.default_rng(seed), 3 if seed % 2 else 12),
        np.arange(-999, 999, 7) / 384,
    )
    shifts = np.arange(max(window[0], -8) * 384, min(window[1], 8) * 384 + 1) / 384
    truth = np.interp(s[:, None] + shifts, line.nodes, line.values).max(axis=1)
    found = line.slide(*window).at(s)
    assert (found >= truth - 1e-14).all()
    assert (found - truth).mean() < 0.01


def test_a_mixture_of_many_lines_is_thinned_from_above():
    rng, s = np.random.default_rng(0), np.arange(-(2**14), 2**14) / 2**13
    lines = [Polyline(np.sort(rng.choice(s, 500, False)), rng.random(500)) for _ in range(8)]
    mixed, truth = mix(lines, [0.125] * 8), np.mean([line.at(s) for line in lines], axis=0)
    assert len(mixed.nodes) < 1300
    assert (mixed.at(s) >= truth).all() and (mixed.at(s) - truth).mean() < 0.05


def smoothed_by_pieces(payoff, sigma, s):
    """The Gaussian average, integrated over each linear piece of the payoff."""
    cuts = np.r_[-9, payoff.nodes, 9]
    first, second = (payoff.at(cuts[:-1] + np.diff(cuts) * share) for share in (1 / 3, 2 / 3))
    slopes, z = 3 * (second - first) / np.diff(cuts), (cuts - s[:, None]) / sigma
    levels = first + slopes * (s[:, None] - cuts[:-1] - np.diff(cuts) / 3)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return (levels * np.diff(ndtr(z)) - sigma * slopes * np.diff(density)).sum(axis=1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sigma", [0.0, 1e-4, 0.02, 0.5])
def test_chords_and_tables_are_above_the_average_between_their_nodes(seed, sigma):
    rng, s = np.random.default_rng(seed), np.linspace(-3, 3, 6001)
    goal, hole = np.sort(rng.uniform(-1, 1, (2, 2)))
    payoff = Payoff(random_line(rng), np.array([-1.2, 1.3]), goal, hole[None])
    truth = smoothed_by_pieces(payoff, sigma, s) if sigma else payoff.at(s)
    smoothed = Smoothed(payoff, sigma, CHECKING)
    for count in (3, 30, 300):
        nodes = np.r_[-3, np.sort(rng.uniform(-3, 3, count)), 3]
        values, bulges = smoothed.chords(nodes, smoothed.probe(nodes))
        cells = nodes[1:-1].searchsorted(s)
        assert (np.interp(s, nodes, values) + bulges[cells] >= truth - 1e-12).all()
        assert (smoothed.ceilings(nodes, (-3, 3))[1:-1][cells] >= truth - 1e-12).all()

    table = fit_table(Smoothed(payoff, sigma, BUILDING), (-3, 3), 2.0**-24, Accuracy(1e-3, 4))
    assert smoothed.is_below(table, (-3, 3))
    assert (table.at(s) >= truth - 1e-12).all() and (table.at(s) - truth).mean() < 1e-3


def test_a_table_must_cover_a_peak_between_its_nodes_and_the_span_beyond_them():
    spike = Payoff(Polyline.constant(0.0), np.array([-9.0, 9]), np.array([0.4, 0.5]), NO_HOLES)
    smoothed, low = Smoothed(spike, 0.01, CHECKING), np.full(2, 0.5)
    assert not smoothed.is_below(Polyline(np.array([0.0, 1]), low), (0, 1))
    assert smoothed.is_below(Polyline(np.array([1.0, 2]), low), (1, np.inf))
    assert not smoothed.is_below(Polyline(np.array([1.0, 2]), low), (-np.inf, 2))


@pytest.mark.parametrize("seed", range(15))
def test_supports_are_tight_and_hold_for_any_multipliers(seed):
    rng, finder = np.random.default_rng(seed), MultiplierFinder(resolve())
    region, origin = random_set(rng, 2, rng.normal(size=2), 1.0), rng.normal(size=2)
    directions = rng.normal(size=(12, 2))
    reached = (directions @ (region.sample(20_000, rng) - origin).T).max(axis=1)
    with np.errstate(all="ignore"):
        good, certified = finder.multipliers(region, directions), finder.box(region)
        tight, other = (
            support(region, certified, Enclosure.exact(directions, CHECKING), origin, multipliers)
            for multipliers in (good, good * rng.normal(1, 1, good.shape))
        )
    assert (other >= reached).all() and (tight >= reached).all()
    assert (tight - reached <= 0.06 * np.linalg.norm(directions, axis=1)).all()


def test_a_box_is_unbounded_along_a_direction_that_is_only_nearly_an_axis():
    strip, origin = sc.Box([-1, None], [1, None]), np.zeros(2)
    directions = Enclosure.exact(np.array([[1, 0], [1, 1e-300]]), CHECKING)
    with np.errstate(all="ignore"):
        found = support(strip, None, directions, origin, np.empty((2, 0)))
    assert found.tolist() == [pytest.approx(1), np.inf]


@pytest.mark.parametrize("node", [0.0, -0.0])
@pytest.mark.parametrize("point", [0.0, -0.0])
def test_the_sign_of_zero_does_not_move_a_jump(node, point):
    for goal in ([node, 1.0], [-1.0, np.nextafter(node, -1)]):
        edge = Payoff(Polyline.constant(0.0), np.array([-9.0, 9]), np.array(goal), NO_HOLES)
        assert Smoothed(edge, 0.01, CHECKING).probe(np.array([point]))[0, 0] == pytest.approx(0.5)


def test_a_rare_mode_on_the_finest_lattice_does_not_underflow():
    line = Polyline(np.arange(1500) * 2.0**-400, np.full(1500, 1e-40))
    values = mix([line, line], [1e-200, 1e-200]).values
    assert ((values >= 2e-240) & (values < 1e-100)).all()
