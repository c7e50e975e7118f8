"""``bracket`` and ``simulate``: the commands that run a controller."""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.upper import upper_bound
from sdpcore.bracket import alarm
from sdpcore.bracket import bracket as find_bracket
from sdpcore.cli.arguments import (
    AddCommand,
    add_at,
    add_job,
    add_pool,
    add_problem,
    add_seed,
    add_solver,
    add_states,
)
from sdpcore.cli.bounds import report_lines
from sdpcore.cli.inputs import check_outputs, given, keywords, open_problem, pool_keywords, query
from sdpcore.cli.printing import Answer, counted, problem_lines, state_text, table, written
from sdpcore.control.greedy import greedy_policy
from sdpcore.control.grid import grid_reference
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy
from sdpcore.control.simulation import as_sample
from sdpcore.control.simulation import simulate as run_simulation
from sdpcore.control.wording import claims, rows_table
from sdpcore.errors import ProblemError
from sdpcore.guarantees.loading import load_guarantee
from sdpcore.guarantees.lower import guarantee
from sdpcore.io.documents import saved_kind
from sdpcore.model import ReachAvoid
from sdpcore.model.checks.validation import as_rng, brief, suggestion
from sdpcore.output import plain_text, rounded_down, rounded_up
from sdpcore.policy_file import load_policy
from sdpcore.synthesis import synthesize

_POLICIES = ("synthesize", "guarantee", "lqg", "greedy", "grid")
_RUNS, _CONFIDENCE = 10_000, 0.99


def declare(command: AddCommand) -> None:
    sub = command(bracket, "enclose the best possible success probability from a state")
    add_job(sub, "a start state; repeat for more")
    _add_runs(sub)
    sub.add_argument("-o", "--output", metavar="FILE", help="save the bound behind the upper end")
    sub.add_argument("--save-guarantee", metavar="FILE", help="save the proof of the lower end")
    sub.add_argument("--save-policy", metavar="FILE", help="save the simulated controller")
    add_solver(sub)
    add_pool(sub)

    sub = command(simulate, "estimate a controller's success probability by simulation")
    add_problem(sub, "a problem file or an example; or a saved policy or guarantee")
    add_at(sub, "a start state; repeat for more")
    sub.add_argument(
        "--policy",
        metavar="NAME|FILE",
        help=f"a saved policy or guarantee, or one of {', '.join(_POLICIES)}; default: synthesize",
    )
    _add_runs(sub)
    add_seed(sub)
    sub.add_argument("-o", "--output", metavar="FILE", help="save the policy")
    add_pool(sub)


def _add_runs(parser: ArgumentParser) -> None:
    add_states(parser)
    add = parser.add_argument
    add("--runs", type=int, default=_RUNS, metavar="N", help=f"from each state; default: {_RUNS}")
    add("--confidence", type=float, default=_CONFIDENCE, metavar="P", help="default: %(default)s")


def bracket(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    states = _starts(arguments, problem)
    options = keywords(arguments, problem) | given(arguments, "runs", "confidence")
    options.pop("at", None)
    paths = (arguments.output, arguments.save_guarantee, arguments.save_policy)
    check_outputs(arguments, *paths)
    with pool_keywords(arguments) as pool:
        result = find_bracket(problem, states, **options, **pool)
    assert result.guarantee is not None
    savers = (result.bound.save, result.guarantee.save, result.policy.save)
    for path, save in zip(paths, savers, strict=True):
        if path is not None:
            save(path)

    rows, runs, state = result.rows(), result.simulation.runs, result.state
    method, proved_by = result.bound.method_at(state), result.guarantee.method_at(state)
    if len(rows) > 1:
        lines = rows_table(rows, runs, result.confidence)
    else:
        lines = [f"From ({state_text(rows[0].state)}):", *claims(rows[0], runs, result.confidence)]
        reason = result.guarantee.reason(state)
        proof = f"no guarantee: {reason}" if reason else f"guarantee by {proved_by}"
        lines += ["", f"Upper end (method: {method}); {proof}"]
    conflicts = result.conflicts
    lines += [*map(alarm, conflicts), "", *report_lines(result.bound)]
    data = {
        "problem": problem.name,
        "state": state.tolist(),
        "lower": _plain(result.lower),
        "upper": _plain(result.upper),
        "method": method,
        "guaranteed": _plain(result.guaranteed),
        "risk": _plain(result.guarantee.risk(state)),
        "guarantee_method": proved_by,
        "simulated_upper": _plain(result.simulated_upper),
        "conflicts": conflicts,
        "confidence": result.confidence,
        "successes": _plain(result.simulation.successes),
        "runs": runs,
        "report": result.bound.report.summary(),
        "output": arguments.output,
    }
    saved = [line for path in paths for line in written(path)]
    return Answer([*problem_lines(problem), "", *lines, *saved], data, passed=not conflicts)


def simulate(arguments: Namespace) -> Answer:
    as_sample(arguments.runs, arguments.confidence)
    check_outputs(arguments, arguments.output)
    name, problem, source = _policy_source(arguments)
    states = _starts(arguments, problem)
    start = states[0] if len(states) == 1 else states
    with pool_keywords(arguments) as pool:
        # One stream serves both, so the runs are independent of those that chose the policy.
        shared = pool | given(arguments, "workers")
        shared["rng"] = as_rng(arguments.rng or 0)
        policy = _policy(source, problem, states, shared)
        result = run_simulation(
            problem, policy, start, arguments.runs, confidence=arguments.confidence, **shared
        )
    if arguments.output is not None:
        policy.save(arguments.output)

    lower, upper = result.interval
    columns = [np.atleast_1d(each).tolist() for each in (result.successes, lower, upper)]
    rows = [
        (state_text(state), f"{wins:,}", f"[{rounded_down(least)}, {rounded_up(most)}]")
        for state, wins, least, most in zip(states.tolist(), *columns, strict=True)
    ]
    under = f", under the policy {plain_text(name)}" if problem.n_inputs else ""
    lines = [
        *problem_lines(problem),
        "",
        f"{counted(result.runs, 'simulated run')} from each state{under}:",
        *table(("state", "successes", "probability"), rows),
        f"Each interval is statistical, with {100 * result.confidence:.12g}% confidence.",
        *written(arguments.output),
    ]
    data = {
        "problem": problem.name,
        "policy": name,
        "state": start.tolist(),
        "runs": result.runs,
        "successes": _plain(result.successes),
        "probability": _plain(result.probability),
        "lower": _plain(lower),
        "upper": _plain(upper),
        "confidence": result.confidence,
        "output": arguments.output,
    }
    return Answer(lines, data)


def _starts(arguments: Namespace, problem: ReachAvoid) -> Floats:
    states, _ = query(arguments, problem)
    if not len(states):
        example = ",".join(["0"] * min(problem.n_states, 8))
        raise ProblemError(f"--at: a start state is needed, such as --at {example}")
    return states


def _policy_source(arguments: Namespace) -> tuple[str, ReachAvoid, Any]:
    """The policy's name, the problem, and one of `_POLICIES` or what a saved file holds."""
    if saved_kind(arguments.problem) in ("policy", "guarantee"):
        if arguments.policy is not None:
            raise ProblemError("--policy: PROBLEM is a saved controller already; give only one")
        source = _load(arguments.problem)
        return arguments.problem, source.problem, source
    problem = open_problem(arguments.problem)
    name = _POLICIES[0] if arguments.policy is None else arguments.policy
    if name.lower() in _POLICIES and not os.path.isfile(name):
        return name.lower(), problem, name.lower()
    if not os.path.exists(name):
        hint = suggestion(name, _POLICIES)
        raise ProblemError(f"--policy: there is no file or policy {brief(name)}; {hint}")
    source = _load(name)
    made_for = source.problem
    same = (made_for.n_states, made_for.n_inputs) == (problem.n_states, problem.n_inputs)
    if not same or made_for.horizon < problem.horizon:
        raise ProblemError(
            f"--policy: it was made for {counted(made_for.n_states, 'state')}, "
            f"{counted(made_for.n_inputs, 'input')} and {counted(made_for.horizon, 'step')}, "
            "which does not fit this problem"
        )
    return name, problem, source


def _load(path: str) -> Any:
    return load_guarantee(path) if saved_kind(path) == "guarantee" else load_policy(path)


def _policy(source: Any, problem: ReachAvoid, states: Floats, shared: dict[str, Any]) -> Policy:
    if isinstance(source, Policy):
        return source
    if source == "synthesize":
        return synthesize(problem, at=states, **shared)
    if source == "lqg":
        return lqg_policy(problem)
    if source == "greedy":
        return greedy_policy(upper_bound(problem, "sum", **shared))
    if source == "grid":
        return grid_reference(problem).policy
    if len(states) > 1:
        raise ProblemError("--at: a guarantee's policy is made for one start state; give only one")
    proof = guarantee(problem, at=states[0], **shared) if source == "guarantee" else source
    return proof.policy_from(states[0])


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()
