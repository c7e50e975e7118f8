"""A bracket's numbers in words, rounded outward, with certified and statistical ends apart."""

from collections.abc import Sequence
from typing import NamedTuple

from sdpcore.output import rounded_down, rounded_up

# Below this risk, four digits of the probability would hide it.
_SMALL_RISK = 1e-3


class Row(NamedTuple):
    """A bracket at one start state. `risk` is the guarantee's bound on failure."""

    state: list[float]
    guaranteed: float
    risk: float
    upper: float
    lower: float
    simulated_upper: float | None
    successes: int


def claims(row: Row, runs: int, confidence: float) -> list[str]:
    """The lines for one start state."""
    upper, level = rounded_up(row.upper), f"{100 * confidence:.12g}% confidence"
    guaranteed, tally = (
        _guaranteed(row),
        f"{row.successes:,} of {runs:,} simulated run{'s' * (runs > 1)}",
    )
    controlled = row.simulated_upper is None
    subject, under = (
        "the" + " best possible" * controlled,
        ": by the guarantee's policy" * controlled,
    )
    lines = [f"Certified: {subject} probability of success lies in [{guaranteed}, {upper}]."]
    lines.append(f"  at most {upper}, certified" + ": no controller does better" * controlled)
    if 0 < row.risk < _SMALL_RISK:
        lines.append(f"  a risk of at most {rounded_up(row.risk)}, certified{under}")
    elif row.guaranteed > 0:
        lines.append(f"  at least {guaranteed}, certified{under}")
    lines.append(f"Statistical: {'a controller ' * controlled}succeeded in {tally}.")
    lines.append(f"  at least {rounded_down(row.lower)}, with {level}")
    if row.simulated_upper is not None:
        lines.append(f"  at most {rounded_up(row.simulated_upper)}, with {level}")
    return lines


def rows_table(rows: Sequence[Row], runs: int, confidence: float) -> list[str]:
    """The lines for many start states."""
    cells = [["state", "certified", "statistical", "successes"]]
    for row in rows:
        simulated = f"at least {rounded_down(row.lower)}"
        if row.simulated_upper is not None:
            simulated = f"[{rounded_down(row.lower)}, {rounded_up(row.simulated_upper)}]"
        state = ", ".join([f"{x:g}" for x in row.state[:8]] + ["..."] * (len(row.state) > 8))
        certified = f"[{_guaranteed(row)}, {rounded_up(row.upper)}]"
        cells.append([state, certified, simulated, f"{row.successes:,}"])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "The best possible probability of success:",
        *("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in cells),
        f"The statistical ends hold with {100 * confidence:.12g}% confidence, each on its own, "
        f"from {runs:,} runs each.",
    ]


def _guaranteed(row: Row) -> str:
    if 0 < row.risk < _SMALL_RISK:
        return f"1 - {rounded_up(row.risk)}"
    return rounded_down(row.guaranteed)
