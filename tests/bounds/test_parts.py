"""Products of bounds on independent parts."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.bounds.parts.grouping import independent_groups
from tests.bounds.cases import GRID_ERROR
from tests.bounds.products import random_product, side_by_side, small_part

FIXTURES = Path(__file__).parent.parent / "fixtures"


def walks(n, **changes):
    """Independent random walks that must end in a box."""
    system = sc.LinearSystem(np.eye(n), np.eye(n), sc.Gaussian(0.04 * np.eye(n)))
    box = sc.Box(-np.ones(n), np.ones(n))
    fields = {"system": system, "inputs": sc.Box([-0.1] * n, [0.1] * n), "safe": box, "horizon": 2}
    return sc.ReachAvoid(**fields | {"objective": "stay"} | changes)


@cache
def saved_text(folder):
    sc.upper_bound(walks(3), "planes").save(folder / "bound.json")
    return (folder / "bound.json").read_text()


@pytest.mark.parametrize(("seed", "objective"), [(0, "stay"), (1, "terminal"), (2, "first-hit")])
def test_the_bound_is_the_product_of_the_parts_optima_in_any_order(seed, objective, tmp_path):
    problem, states, product = random_product(seed, objective)
    sc.upper_bound(problem, "planes", workers=1).save(tmp_path / "bound.json")
    bound = sc.load_bound(tmp_path / "bound.json")
    bound.verify()
    assert product.max() > 0.4
    assert -GRID_ERROR < (bound(states) - product).min() <= (bound(states) - product).max() < 0.04
    runs = sc.simulate(problem, sc.lqg_policy(problem), states, 1000, confidence=0.99999)
    assert (bound(states) >= runs.interval[0]).all()


def test_identical_parts_are_computed_once_and_workers_change_nothing():
    rng = np.random.default_rng(0)
    twin, other = small_part(rng, 2, "stay", 2), small_part(rng, 1, "stay", 2)
    problem, start = side_by_side([twin, other, twin], np.arange(5)), [0.5, 0, 0.7, -0.6, 0.3]
    alone, shared = (sc.upper_bound(problem, "planes", at=start, workers=n) for n in (1, 2))
    assert [f.groups for f in alone.pieces[0].factors] == [((0, 1), (3, 4)), ((2,),)]
    assert alone(start) == shared(start) < 0.99


def test_what_ties_states_into_one_part():
    def system(A=None, cov=None, mean=None):
        A, cov = (np.eye(4) if each is None else each for each in (A, cov))
        return sc.LinearSystem(A, np.eye(4), sc.Gaussian(cov, mean))

    link = np.zeros((4, 4))
    link[0, 3] = 1e-300
    gusts = sc.GaussianMixture([0.5, 0.5], [system().noise, system(mean=[1, 1, 1, 0]).noise])
    for changes, groups in [
        ({}, [(0,), (1,), (2,), (3,)]),
        ({"system": [system(), system(A=np.eye(4) + link)]}, [(0, 3), (1,), (2,)]),
        ({"system": system(cov=np.eye(4) + link + link.T)}, [(0, 3), (1,), (2,)]),
        ({"system": sc.LinearSystem(np.eye(4), np.eye(4), gusts)}, [(0, 1, 2), (3,)]),
        ({"obstacles": [sc.Ball([0, 0], 0.2).on([1, 3])]}, [(0,), (1, 3), (2,)]),
    ]:
        assert independent_groups(walks(4, **changes)) == groups


def test_an_obstacle_counts_only_in_a_part_that_holds_all_of_it():
    start, cube = [0.0, 0.0, 0.9], sc.Box([-0.5] * 3, [0.5] * 3)
    problem = walks(3, safe=sc.Box([-9] * 3, [9] * 3), obstacles=[cube])
    assert sc.upper_bound(problem, "planes", at=start)(start) > 0.95
    wall = replace(problem, obstacles=[sc.Box([0.95], [9]).on([2])])
    runs = sc.simulate(wall, lambda x, step: [0, 0, -0.1], start, 2000, confidence=0.9999)
    assert runs.interval[0] <= sc.upper_bound(wall, "planes", at=start)(start) < 0.75


def test_a_coupled_system_is_refused_by_planes_and_passed_over_by_auto():
    problem = sc.example("anaesthesia")
    with pytest.raises(sc.ProblemError, match="all 3 states are coupled"):
        sc.upper_bound(problem, "planes")
    assert not sc.upper_bound(problem, at=[3.0, 5.0, 5.0]).report.notes


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("problem", "system", "A", 0, 1), 0.5, "not independent"),
        (("problem", "safe", "box", "upper", 2), 3.0, "another problem"),
        (("pieces", 0, "parts", 0, "states"), [[0], [0], [1]], "share no state"),
        (("pieces", 0, "parts", 0, "states"), [[0], [7]], "at most 2"),
    ],
)
def test_edited_products_fail(path, value, message, tmp_path, tmp_path_factory):
    data = node = json.loads(saved_text(tmp_path_factory.getbasetemp()))
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    (tmp_path / "edited.json").write_text(json.dumps(data))
    with pytest.raises(sc.CertificateError, match=message):
        sc.load_bound(tmp_path / "edited.json").verify()


def test_the_fixture_opens():
    bound = sc.load_bound(FIXTURES / "bound-v2-parts.json")
    bound.verify()
    assert bound.problem == walks(3)
    assert bound([0.8, -0.7, 0.0]) == pytest.approx(0.841395, abs=1e-4)
