import pytest
from folder_helpers import PAIRS, folder
from matplotlib.figure import Figure
from run_helpers import cli, write

CONFIG = PAIRS + "protocols: {known: dejmps}\n"


@pytest.fixture
def run(tmp_path):
    return folder(tmp_path / "run", CONFIG, lambda *_: 0.9)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "start"), [("a.pdf", b"%PDF"), ("new/a.SVG", b"<?xml"), ("a.png", b"\x89PNG")]
)
def test_the_suffix_gives_the_format(run, tmp_path, name, start):
    assert cli("plot", run, "--out", tmp_path / name).stdout == f"{tmp_path / name}\n"
    assert (tmp_path / name).read_bytes().startswith(start)
    assert not (run / "plot.png").exists()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("figure", "has no suffix"),
        ("results.csv", "ends in .csv"),
        ("inputs", "is a folder"),
        ("inputs/state.raw", "holds a run's data"),
        ("gone/../inputs/state.raw", "holds a run's data"),
        ("run.json/a.pdf", "run.json is not a folder"),
        ("a" * 300 + ".pdf", "cannot write"),
    ],
)
def test_a_bad_destination_is_refused_and_nothing_changes(run, name, words):
    (run / "inputs").mkdir()
    write(run / "inputs", "0.5", "state.raw")
    before = contents(run)
    refused = cli("plot", run, "--out", run / name)
    assert (refused.exit_code, words in refused.stderr) == (2, True)
    assert contents(run) == before


def test_a_failure_while_writing_keeps_the_old_file(run, monkeypatch):
    def fail(self, stream, **options):
        stream.write(b"half")
        raise RuntimeError("no LaTeX")

    monkeypatch.setattr(Figure, "savefig", fail)
    out = write(run, "old", "a.pgf")
    before = contents(run)
    assert "no LaTeX" in cli("plot", run, "--out", out).stderr
    assert contents(run) == before


def test_a_new_run_removes_stale_training_curves(tmp_path):
    arguments = "run", write(tmp_path, CONFIG), "--out", tmp_path / "run"
    cli(*arguments)
    assert "has a training history" in cli("plot", tmp_path / "run", "--history").stderr
    stale = write(tmp_path / "run", "old", "history.png")
    assert cli(*arguments).exit_code == 0
    assert not stale.exists()
