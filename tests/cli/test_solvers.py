import csv
import json
from pathlib import Path

import pytest


def test_backends(run):
    usable = {entry["name"]: entry["usable"] for entry in run("backends --json").data}
    assert usable.keys() == {"clarabel", "scs", "picos", "mosek", "qics"}
    assert usable["clarabel"] and usable["scs"]
    rows = [line.split() for line in run("backends").out.splitlines()[1:6]]
    assert {row[0]: row[2] == "yes" for row in rows} == usable


def test_compare_agrees_in_table_json_and_csv(run):
    line = "compare ball-2x2 --backends clarabel,scs --at 0.7,0.6"
    data = run(f"{line} --json --csv table.csv").data
    text = run(line).out
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["backend"] for row in data["rows"]] == ["clarabel", "scs"]
    for row, cells in zip(data["rows"], rows, strict=True):
        assert float(cells["bound"]) == row["bound"]
        [shown] = [s.split() for s in text.splitlines() if s.startswith(f"  {row['backend']}")]
        assert row["bound"] <= float(shown[-1]) < 1.001 * row["bound"]
    assert data["environment"]["cpu"] in text


@pytest.mark.parametrize(("name", "suffix"), [("sdpa", ".dat-s"), ("cbf", ".cbf")])
def test_export_writes_what_its_index_lists(run, name, suffix):
    index = run(f"export ball-2x2 --format {name} -o new/blocks --json").data
    assert index == json.loads(Path("new/blocks/index.json").read_text())
    files = {path.name for path in Path("new/blocks").glob(f"*{suffix}")}
    assert files == {entry["file"] for entry in index} != set()
    assert f"Wrote {len(files)} " in run(f"export ball-2x2 --format {name} -o again").out
