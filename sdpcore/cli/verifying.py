"""``verify``: check the certificate in a saved bound or guarantee."""

from argparse import Namespace
from collections.abc import Iterable
from itertools import chain
from typing import Any

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.loading import load_bound
from sdpcore.cli.arguments import AddCommand, add_at, add_query
from sdpcore.cli.bounds import bound_lines, bound_values
from sdpcore.cli.guarantees import guarantee_lines, guarantee_values
from sdpcore.cli.inputs import query
from sdpcore.cli.printing import Answer, problem_lines
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.guarantees.loading import load_guarantee
from sdpcore.guarantees.result import Guarantee
from sdpcore.io.documents import saved_kind
from sdpcore.output import plain_text
from sdpcore.parallel.progress import phase


def declare(command: AddCommand) -> None:
    sub = command(verify, "check a saved bound or guarantee again, with no solver")
    sub.add_argument("file", metavar="FILE", help="from 'sdpcore bound -o' or 'guarantee -o'")
    add_at(sub, "a state to report if the check passes; repeat for more")
    add_query(sub)


def verify(arguments: Namespace) -> Answer:
    name, kind = plain_text(arguments.file), saved_kind(arguments.file)
    if kind == "policy":
        raise ProblemError(
            f"{name}: a saved policy holds no certificate; verify the guarantee that it came "
            "from, or run it with 'sdpcore simulate'"
        )
    if kind == "guarantee" and arguments.step:
        raise ProblemError("--step: a guarantee is for starts at step 0")
    try:
        with phase("verifying"):
            saved = (load_guarantee if kind == "guarantee" else load_bound)(arguments.file)
            states, step = query(arguments, saved.problem)
            saved.verify()
    except CertificateError as error:
        failure = [f"FAILED: {name} proves nothing; do not use its values.", plain_text(str(error))]
        return Answer(failure, {"verified": False, "reason": str(error)}, passed=False)
    values, lines = _claims(saved, states, step)
    verdict = f"Verified: the certificate in {name} holds for the problem saved with it."
    data = {"verified": True, "kind": kind or "bound", **values}
    return Answer(chain([verdict], problem_lines(saved.problem), lines), data)


def _claims(
    saved: Bound | Guarantee, states: Floats, step: int
) -> tuple[dict[str, Any], Iterable[str]]:
    """What the file proves at the states; a guarantee's own starts serve if none is named."""
    if isinstance(saved, Bound):
        values = bound_values(saved, states, step)
        return values, bound_lines(saved.problem, values) if len(states) else []
    values = guarantee_values(saved, states if len(states) or saved.at is None else saved.at)
    return values, guarantee_lines(saved, values)
