import json

import pytest

from sdpcore.errors import OutputError
from sdpcore.io.documents import DocumentFormat, saved_kind
from tests.model.cases import FIXTURES, refusal

FORMAT = DocumentFormat("policy", 2, "sdpcore simulate", max_bytes=100)


def test_what_is_written_reads_back_and_tells_its_kind(tmp_path):
    FORMAT.write(path := tmp_path / "p.json", {"gain": [0.1]}, version=1)
    assert FORMAT.read(path, ["gain"]) == {"format": "sdpcore-policy", "version": 1, "gain": [0.1]}
    assert saved_kind(path) == "policy"
    path.write_text(json.dumps({"a": [0] * 5000, "format": "sdpcore-bound"}), encoding="utf-16")
    assert saved_kind(path) == "bound"
    assert saved_kind(FIXTURES / "problem-v1.json") is saved_kind(tmp_path) is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "not a saved policy; write one with"),
        ({"format": "sdpcore-bound"}, "not a saved policy, but a saved bound"),
        ({"format": "sdpcore-policy", "version": 3}, "upgrade sdpcore"),
        ({"format": "sdpcore-policy", "version": 2}, "exactly the keys format, version, gain"),
        ([0] * 100, "above the limit of 100"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, data, cause):
    (tmp_path / "p.json").write_text(json.dumps(data))
    message = refusal(FORMAT.read, tmp_path / "p.json", ["gain"])
    assert "p.json: " in message and cause in message


@pytest.mark.parametrize("gain", [[0] * 100, float("nan")])
def test_what_could_not_be_read_back_is_not_written(tmp_path, gain):
    with pytest.raises(OutputError):
        FORMAT.write(tmp_path / "p.json", {"gain": gain})
    assert not list(tmp_path.iterdir())
