"""State-space models of python-control and SciPy, read without importing either."""

from typing import Any

from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import brief


def check_state_space(system: Any) -> None:
    """Refuse anything but a discrete-time state-space model, and say how to get one."""
    from_scipy = any(base.__module__.startswith("scipy.") for base in type(system).__mro__)
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        call = "system.to_ss()" if from_scipy else "control.ss(system)"
        hint = f"; convert it with {call}" if hasattr(system, "dt") else ""
        raise ProblemError(f"system: expected a state-space model, got {brief(system)}{hint}")
    if system.dt is None and not from_scipy:
        raise ProblemError(
            "system: its time base is unspecified (dt=None); build it with dt=True if it is "
            "discrete, or else discretise it with control.c2d(system, dt)"
        )
    if not system.dt:
        call = "system.to_discrete(dt)" if from_scipy else "control.c2d(system, dt)"
        raise ProblemError(f"system: is in continuous time; discretise it with {call}")


def state_labels(system: Any) -> list[str] | None:
    """The names that the user gave the states; None for python-control's own x[0], x[1], ..."""
    labels = list(getattr(system, "state_labels", None) or ())
    unnamed = [f"x[{i}]" for i in range(len(system.A))]
    return labels if len(labels) == len(unnamed) and labels != unnamed else None
