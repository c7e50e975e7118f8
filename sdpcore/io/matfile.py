"""Real matrices from MATLAB files, by the name of a variable or of a struct's field.

``scipy.io.loadmat`` can crash the interpreter on a damaged file, and inflates and allocates
whatever a file declares. A separate process would contain that only where it can be started and
its memory limited, so the little that we need is read here, and tested against SciPy's reader.
"""

import struct
import zlib
from collections.abc import Mapping
from itertools import islice

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.io.mat4 import Variable4, variables4
from sdpcore.io.mat5 import Variable5, byte_order, variables5
from sdpcore.model.checks.validation import brief, check_size

_MOST_VARIABLES = 100_000
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    OverflowError,
    StopIteration,
    struct.error,
    zlib.error,
)

Variable = Variable4 | Variable5


def parse_mat(content: bytes, variable: str | None, default: str) -> Floats:
    """The variable or field named, as ``"A"`` or ``"sys.A"``.

    Without a name: the only variable, or else the one called `default`.
    """
    try:
        with np.errstate(all="ignore"):
            variables = _variables(content)
            name = variable or (next(iter(variables)) if len(variables) == 1 else default)
            return _matrix(_find(variables, name), name)
    except ProblemError:
        raise
    except _DAMAGE:
        raise ProblemError("the MATLAB file is damaged or truncated") from None


def _variables(content: bytes) -> dict[str, Variable]:
    order = byte_order(content)
    if 0 not in content[:4] and order is None:  # Only version 4 begins with a small integer.
        raise ProblemError("is not a MATLAB file of version 4 to 7; save it with save(..., '-v7')")
    found = variables5(content, order) if order and 0 not in content[:4] else variables4(content)
    pairs: list[tuple[str, Variable]] = list(islice(found, _MOST_VARIABLES + 1))
    check_size(len(pairs), _MOST_VARIABLES, "the file", "variables")
    return dict(pairs)


def _find(variables: Mapping[str, Variable], name: str) -> Variable:
    path, *keys = name.split(".")
    if path not in variables:
        raise ProblemError(
            f"has no variable {brief(path)}; it has {_listed(variables)}; write FILE.mat:NAME"
        )
    found = variables[path]
    for key in keys:
        fields = _fields(found, path)
        if fields is None:
            raise ProblemError(
                f"the variable {brief(path)} is not a struct; only MATLAB can open an object "
                "such as an ss model, so save its matrices, or a struct of them"
            )
        if key not in fields:
            raise ProblemError(f"{brief(path)} has no field {brief(key)}; it has {_listed(fields)}")
        found, path = fields[key], f"{path}.{key}"
    return found


def _matrix(variable: Variable, name: str) -> Floats:
    matrix = variable.matrix(f"the variable {brief(name)}")
    if matrix is not None:
        return matrix
    if fields := _fields(variable, name):
        cure = f"it has the fields {_listed(fields)}; write FILE.mat:NAME.FIELD"
    else:
        cure = "save each matrix of a cell or model as a variable of its own"
    raise ProblemError(f"the variable {brief(name)} is not a real matrix; {cure}")


def _fields(variable: Variable, name: str) -> dict[str, Variable5] | None:
    return (
        variable.fields(f"the variable {brief(name)}") if isinstance(variable, Variable5) else None
    )


def _listed(variables: Mapping[str, Variable]) -> str:
    return ", ".join(map(brief, islice(variables, 10))) or "none"
