"""Policies that are data: written as versioned JSON that holds the problem and no code."""

import json
from abc import abstractmethod
from typing import Any, ClassVar, Self

from sdpcore.control.policy import Policy
from sdpcore.errors import OutputError, ProblemError
from sdpcore.io.schema import problem_to_dict
from sdpcore.model.limits import MAX_BOUND_BYTES
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath, write_text

FORMAT = "sdpcore-policy"
VERSION = 1
MAX_POLICY_BYTES = MAX_BOUND_BYTES


class SavablePolicy(Policy):
    """A policy of ours. Each kind has a line in `sdpcore.policy_file.KINDS`.

    A file must give the same inputs in later releases. So a kind saves the numbers that it found,
    and not the options that led to them.
    """

    kind: ClassVar[str]
    """The name of the kind in a file."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The policy's numbers as JSON data, without the problem."""

    @classmethod
    @abstractmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        """Read what `to_dict` wrote, or raise `ProblemError`."""

    def save(self, path: FilePath) -> None:
        if "kind" not in vars(type(self)):
            # A user's subclass would come back without its code, and so act differently.
            return super().save(path)
        data = {
            "format": FORMAT,
            "version": VERSION,
            "kind": self.kind,
            "problem": problem_to_dict(self.problem),
            "policy": self.to_dict(),
        }
        try:
            self.from_dict(data["policy"], self.problem)
        except ProblemError as error:
            raise OutputError(f"this policy could not be read back: {error}") from None
        text = json.dumps(data, allow_nan=False, separators=(",", ":")) + "\n"
        if len(text) > MAX_POLICY_BYTES:
            raise OutputError(
                f"this policy takes {len(text):,} bytes, and could not be read back: "
                f"the limit is {MAX_POLICY_BYTES:,}"
            )
        write_text(path, text)
