from pathlib import Path

import pytest

from sdpcore import plotting

matplotlib = pytest.importorskip("matplotlib")


@pytest.fixture
def drawn():
    """Read back an SVG, whose words are kept as text."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        yield lambda: Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(run, name, start):
    assert run(f"plot ball-1x1 --method sum -o {name} --json").data["output"] == name
    assert Path(name).read_bytes().startswith(start)


def test_the_slice_is_the_one_asked_for(run, drawn):
    view = "--axes 0,2 --through -1,0.25,0 --limits -1,1,-1,1 --levels 0.37 --step 2"
    run(f"plot ball-3x2 --method sum {view} -o a.svg")
    assert all(words in drawn() for words in ("step 2", "x2 = 0.25", ">x3<", ">0.37<"))


def test_trajectories(run, drawn):
    line = "plot ball-1x1 --kind trajectories --runs 40 -o a.svg"
    assert "start state" in run(line, status=2).err
    data = run(f"{line} --at -0.6 --at 0.6 --json").data
    assert f"success {sum(data['successes']) / 80:.1%}" in drawn()


def test_the_bound_beside_a_grid(run, drawn):
    result = run("plot ball-1x1 --kind grid --method sum --points 200 --window -2,2 -o a.svg")
    assert "estimate" in result.out
    assert "grid estimate" in drawn()


def test_the_profile_of_a_comparison(run, drawn):
    run("compare ball-1x1 --backends clarabel,scs --plot a.svg")
    assert ">clarabel<" in drawn() and ">scs<" in drawn()


def test_ctrl_c_while_drawing_keeps_the_old_picture(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(plotting, "plot_bound", interrupt)
    Path("a.png").write_text("old")
    run("plot ball-1x1 --method sum -o a.png", status=130)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]
