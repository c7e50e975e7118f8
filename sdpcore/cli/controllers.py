"""``bracket``: the command that runs a controller."""

from argparse import Namespace

from sdpcore.cli.arguments import (
    AddCommand,
    add_job,
    add_pool,
    add_solver,
)
from sdpcore.cli.bounds import report_lines
from sdpcore.cli.inputs import check_outputs, given, keywords, open_problem, pool_keywords
from sdpcore.cli.printing import Answer, counted, problem_lines, state_text, written
from sdpcore.control.bracket import bracket as find_bracket
from sdpcore.errors import ProblemError
from sdpcore.output import rounded_down, rounded_up


def declare(command: AddCommand) -> None:
    sub = command(bracket, "enclose the best possible success probability from one state")
    add_job(sub, "the start state")
    sub.add_argument("--runs", type=int, metavar="N", help="simulated runs; default: 10000")
    sub.add_argument("--confidence", type=float, metavar="P", help="default: 0.99")
    sub.add_argument("-o", "--output", metavar="FILE", help="save the bound behind the upper end")
    add_solver(sub)
    add_pool(sub)


def bracket(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    if len(arguments.at) != 1:
        raise ProblemError("--at: a bracket needs exactly one start state, such as --at 0.4,0.4")
    options = keywords(arguments, problem) | given(arguments, "runs", "confidence")
    state = options.pop("at")[0]
    check_outputs(arguments, arguments.output)
    with pool_keywords(arguments) as pool:
        result = find_bracket(problem, state, **options, **pool)
    if arguments.output is not None:
        result.bound.save(arguments.output)
    lower, upper = rounded_down(result.lower), rounded_up(result.upper)
    trial, method = result.simulation, result.bound.method_at(state)
    lines = [
        *problem_lines(problem),
        "",
        f"From ({state_text(state.tolist())}), the best possible probability of success "
        f"lies in [{lower}, {upper}].",
        f"  at most {upper}, certified: no controller does better (method: {method})",
        f"  at least {lower}, with {100 * result.confidence:.12g}% confidence: a controller "
        f"succeeded in {trial.successes:,} of {counted(trial.runs, 'simulated run')}",
        "",
        *report_lines(result.bound),
        *written(arguments.output),
    ]
    data = {
        "problem": problem.name,
        "state": state.tolist(),
        "lower": result.lower,
        "upper": result.upper,
        "method": method,
        "confidence": result.confidence,
        "successes": trial.successes,
        "runs": trial.runs,
        "report": result.bound.report.summary(),
        "output": arguments.output,
    }
    return Answer(lines, data)
