"""Ranking directions stays cheap for polytopes in many states."""

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import resolve
from sdpcore.bounds.slabs.search.selection import first_candidates
from sdpcore.bounds.slabs.search.slab_builder import SlabBuilder
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import fit_scaling

N = 9
SLANT = np.eye(N) + 0.1 * np.random.default_rng(0).normal(size=(N, N))


def builder_for(safe):
    system = sc.LinearSystem(0.9 * np.eye(N), None, sc.Gaussian(0.01 * np.eye(N)))
    problem = sc.ReachAvoid(system=system, safe=safe, objective="stay", horizon=20)
    return SlabBuilder(problem, fit_scaling(problem), np.random.default_rng(0), Pool(1), resolve())


def test_a_slanted_box_has_an_exact_outline_with_no_program():
    builder = builder_for(sc.Polytope(np.vstack([SLANT, -2 * SLANT]), np.ones(2 * N)))
    outline = builder.outlines.of_states(builder.problem.safe_at(1), 1)
    ends = outline(SLANT) + (SLANT @ builder.scaling.origin)[:, None]
    assert ends == pytest.approx(np.tile([-0.5, 1], (N, 1)))
    assert builder.outlines.program_entries() == 0


def test_fewer_directions_are_tried_where_each_takes_programs():
    builder = builder_for(sc.Polytope(np.vstack([SLANT, -SLANT, np.ones(N)]), np.ones(2 * N + 1)))
    assert len(first_candidates(builder, 10)) < 200
