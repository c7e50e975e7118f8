"""The SDP block of a term whose step has several modes: one matrix below all their forms."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import Status
from sdpcore.backends.choice import Backends
from sdpcore.bounds.report import BlockReport
from sdpcore.bounds.riccati.certificate.factored import Limits
from sdpcore.sdp.packing import pack, position, triangle, unpack
from sdpcore.sdp.program import Cones, Program, assemble


class BlockAnswer(NamedTuple):
    """H and the (modes, limits) multipliers of the inputs; None if no back end solved the block."""

    found: tuple[Floats, Floats] | None
    report: BlockReport


def solve_block(
    forms: Floats, inputs: Limits, root: Floats, backends: Backends, term: int, step: int
) -> BlockAnswer:
    """Maximise ``tr(rootᵀ H root)`` with ``G − H − Σ τ Q ⪰ 0`` for each mode's form G."""
    started = perf_counter()
    program = block_program(forms, inputs, root)
    build_time, solve_time = perf_counter() - started, 0.0
    tried, found = [], None
    for backend in backends.suited_to(program):
        solution = backend.solve(program)
        build_time, solve_time = build_time + solution.build_time, solve_time + solution.solve_time
        tried.append((backend.name, solution.status.value, solution.iterations))
        if solution.x is not None and solution.status in (Status.OPTIMAL, Status.INACCURATE):
            packed, tau = np.split(solution.x, [len(root) * (len(root) + 1) // 2])
            inverse = np.linalg.inv(root)
            H = inverse.T @ unpack(packed, len(root)) @ inverse
            found = H, np.maximum(tau, 0).reshape(len(forms), len(inputs))
            break
    name, status, iterations = tried[-1]
    report = BlockReport(
        method="riccati",
        term=term,
        step=step,
        outcome="salvaged" if found is None else "solved",
        backend=name,
        form="modes",
        status=status,
        iterations=iterations,
        build_time=build_time,
        solve_time=solve_time,
        violation=0.0,
        repair=0.0,
        retries=tuple(f"{name}/modes: {status}" for name, status, _ in tried[:-1]),
        first_backend=tried[0][0],
    )
    return BlockAnswer(found, report)


def block_program(forms: Floats, inputs: Limits, root: Floats) -> Program:
    """The variables are ``rootᵀ H root``, packed, and then each mode's multipliers."""
    modes, order, _ = forms.shape
    n, count = len(root) - 1, len(inputs)
    states = np.append(np.arange(n), order - 1)
    change = np.eye(order)
    change[np.ix_(states, states)] = root
    limits = np.zeros((count, order, order))
    limits[:, n:, n:] = inputs.combine(np.eye(count))
    limit, entry = np.nonzero(pack(limits))
    first, second = triangle(n + 1)
    own, signs = np.arange(len(first)), np.arange(modes * count)

    cones = Cones(nonnegative=len(signs), semidefinite=(order,) * modes)
    entries = [(signs, len(own) + signs, np.ones(len(signs)))]
    for j, start in enumerate(cones.block_starts[:-1]):
        entries.append((start + position(states[first], states[second]), own, -np.ones(len(own))))
        entries.append((start + entry, len(own) + j * count + limit, -pack(limits)[limit, entry]))
    cost = np.append(-1.0 * (first == second), np.zeros(len(signs)))
    constant = np.append(np.zeros(len(signs)), pack(change.T @ forms @ change))
    rows, columns, values = (np.concatenate(each) for each in zip(*entries, strict=True))
    return assemble(cones, cost, constant, rows, columns, values)
