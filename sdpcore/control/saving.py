"""Policies that are data: written as versioned JSON that holds the problem and no code."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

from sdpcore.control.policy import Policy
from sdpcore.errors import OutputError, ProblemError
from sdpcore.io.documents import DocumentFormat
from sdpcore.io.schema import problem_to_dict
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath

FORMAT = DocumentFormat("policy", 1, "sdpcore simulate PROBLEM --at STATE -o FILE")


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

    @property
    def seconds_per_input(self) -> float:
        """A rough time for each state of a large batch. It decides how runs are shared out."""
        return 1e-7

    def save(self, path: FilePath) -> None:
        if not is_ours(self):
            # A user's subclass would come back without its code, and so act differently.
            return super().save(path)
        numbers = self.to_dict()
        try:
            self.from_dict(numbers, self.problem)
        except ProblemError as error:
            raise OutputError(f"this policy could not be read back: {error}") from None
        described = problem_to_dict(self.problem)
        FORMAT.write(path, {"kind": self.kind, "problem": described, "policy": numbers})


def is_ours(policy: object) -> bool:
    """Whether a policy is pure data, which may be saved or sent to another process."""
    return isinstance(policy, SavablePolicy) and "kind" in vars(type(policy))
