"""The back ends on the same blocks."""

import sdpcore as sc
from bench.common import publish, save_picture, table


def main() -> None:
    rows = []
    for name, method, terms in [
        ("ball-3x1", "sum", 20),
        ("ball-2x2", "chains", 10),
        ("rendezvous", "sum", 1),
    ]:
        comparison = sc.compare(sc.example(name), method=method, terms=terms)
        if not rows:
            save_picture(sc.plot_profile(comparison).figure, "profile")
        fastest = min(row.build_time + row.solve_time for row in comparison.rows)
        rows += [
            [
                f"{name}, `{method}`",
                row.backend,
                f"{(row.build_time + row.solve_time) / fastest:.1f}",
                f"{row.failures} of {row.blocks}",
                f"{row.confirmed} of {row.claims}",
                f"{row.worst_violation:.0e}",
                f"{row.bound:.4f}",
            ]
            for row in comparison.rows
        ]
    header = ["Job", "Back end", "Time ÷ fastest", "Failures", "Claims confirmed"]
    header += ["Worst violation", "Mean bound"]
    publish("solvers", table(header, rows))
