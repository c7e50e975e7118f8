"""Equality, hashing, printing and pickling for frozen dataclasses that hold arrays."""

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

_MOST_SHOWN = 32


class Value:
    """Base of the model's dataclasses, which are declared with ``eq=False, repr=False``."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _store(self, **attributes: Any) -> None:
        """Set attributes of the frozen object, making the arrays among them read-only."""
        for attribute in attributes.values():
            for part in attribute if isinstance(attribute, tuple) else (attribute,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)
        self.__dict__.update(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._store(**state)

    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
        return tuple(
            (value.shape, (value + 0.0).tobytes()) if isinstance(value, np.ndarray) else value
            for value in values
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value):
            return NotImplemented
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        shown = (f"{name}={_show(value)}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def plain(array: np.ndarray) -> Any:
    """Nested lists for a file, with None for an infinite entry."""
    numbers = array.astype(object)
    numbers[np.isinf(array)] = None
    return numbers.tolist()


def _show(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size <= _MOST_SHOWN:
            return repr(value.tolist())
        return f"<array of shape {value.shape}>"
    if isinstance(value, tuple) and len(value) > 3 and isinstance(value[0], Value):
        return f"({value[0]!r}, <{len(value) - 1} more>)"
    return repr(value)
