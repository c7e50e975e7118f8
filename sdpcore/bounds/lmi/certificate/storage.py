"""Read saved Gaussian terms, as docs/formats/bound-file.md lays them out."""

import math
from typing import Any

import numpy as np

from sdpcore.bounds.lmi.certificate.cells import Cells
from sdpcore.bounds.lmi.certificate.terms import SCALING_KEYS, Terms
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.limits import MAX_TERMS
from sdpcore.model.checks.validation import as_count, within
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import LEAST_SCALE, Scaling
from sdpcore.sdp.packing import unpack

_MOST_CELLS = 100_000
_CELL_KEYS = ("lower", "upper", "counts")


def read_terms(data: Any, problem: ReachAvoid, *, summed: bool) -> Terms:
    """Read what `Terms.to_dict` wrote. Only its form is checked: `verify` gives the proof."""
    method, scaling, cells, steps = read_fields(
        data, "the piece", ("method", "frame", "cells", "steps")
    )
    n, length = problem.n_states, problem.horizon + 1

    matrices, shares, taus, rhos = [], [], [], []
    fewest, most = 1, MAX_TERMS
    for k, step in enumerate(read_items(steps, "steps", length, length)):
        H, share, tau, rho = read_fields(step, f"steps[{k}]", ("terms", "shares", "tau", "rho"))
        with within(f"steps[{k}]"):
            fewest = most = count = len(read_items(H, "terms", fewest, most))
            matrices.append(
                unpack(read_numbers(H, "terms", (count, (n + 1) * (n + 2) // 2)), n + 1)
            )
            shares.append(read_numbers(share, "shares", (count, -1)))
            rhos.append(read_numbers(rho, "rho", (count, -1)))
            if modes := shares[-1].shape[1]:
                taus.append(read_numbers(tau, "tau", (count, modes, -1)))
            else:
                taus.append(read_numbers(tau, "tau", (count, 0)).reshape(count, 0, 0))
    scaling, cells = read_scaling(scaling, problem), _cells_from_dict(cells, n)
    return Terms(method, summed, scaling, np.array(matrices), shares, taus, rhos, cells)


def read_scaling(data: Any, problem: ReachAvoid) -> Scaling:
    origin, scale, input_origin, input_scale = read_fields(data, "frame", SCALING_KEYS)
    with within("frame"):
        return Scaling(
            read_numbers(origin, "origin", (problem.n_states,)),
            read_numbers(scale, "scale", (problem.n_states,), least=LEAST_SCALE),
            read_numbers(input_origin, "input_origin", (problem.n_inputs,)),
            read_numbers(input_scale, "input_scale", (problem.n_inputs,), least=0),
        )


def _cells_from_dict(data: Any, n: int) -> Cells | None:
    if data is None:
        return None
    read_fields(data, "cells", _CELL_KEYS)
    lower, upper, counts = (read_numbers(data[key], f"cells.{key}", (n,)) for key in _CELL_KEYS)
    whole = tuple(as_count(count, "cells.counts", 1, _MOST_CELLS) for count in counts)
    if math.prod(whole) > _MOST_CELLS:
        raise ProblemError(f"cells.counts: above the limit of {_MOST_CELLS:,} cells")
    if np.any(lower > upper):
        raise ProblemError("cells.lower: must not exceed cells.upper")
    return Cells(lower, upper, whole)
