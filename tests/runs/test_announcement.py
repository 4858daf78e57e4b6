"""A run says what it will do, and which bound fits, before it computes anything."""

import pytest
from run_helpers import SEARCH, TEXTBOOK, cli, write

import lochtorch as lt
from lochtorch import solving
from lochtorch.runs import runner
from lochtorch.runs.executors import Executor

COPIES = """\
task: {kind: distillation, copies: {state: isotropic, fidelity: 0.9, repeat: $n}}
protocols: {best: auto}
sweep: {n: [1, 2, 3]}
"""


@pytest.fixture
def stopped(monkeypatch):
    """Gives what a command has printed by the time that its first row is to be computed."""

    class Stopping(Executor):
        def map(self, jobs, tick):
            raise KeyboardInterrupt

    def printed(*arguments):
        result = cli(*arguments)
        assert result.exit_code == 130, result.stderr
        return [line for line in result.stdout.splitlines() if not line.startswith(("[", "Check"))]

    monkeypatch.setattr(runner, "Executor", Stopping)
    return printed


def test_each_bound_is_named_with_its_points(tmp_path, stopped, by_copies, monkeypatch):
    monkeypatch.setattr(solving, "searched_copies", lambda t, e: 2 if len(t.copies) > 2 else None)
    limit = "For best, the search among trees takes at most 2 of the 3 copies."
    bounds = "Bounds that fit: ppt at 1 point, separable at 1 point. At 1 point there is none."
    first, *others = stopped("run", write(tmp_path, COPIES), "--out", tmp_path / "out")
    assert first == "Computing 5 rows: best (3), ppt (1), separable (1)."
    assert others == [limit, bounds]
    assert cli("run", tmp_path / "a.yaml", "--dry-run").stdout.endswith(f"# {limit}\n# {bounds}\n")


@pytest.mark.parametrize(("copies", "words"), [(2, "Bound that fits: ppt."), (3, "No bound fits,")])
def test_distill_names_its_bound_first(tmp_path, stopped, by_copies, copies, words):
    rows = (" ".join(map(str, row)) for row in lt.states.isotropic(0.9).numpy().real)
    state = write(tmp_path, "\n".join(rows), "rho.txt")
    lines = stopped("distill", state, "--copies", copies, "--out", tmp_path / "out")
    assert lines[-2].startswith("Computing") and "best" in lines[-2]
    assert lines[-1].startswith(words)


def test_a_bound_does_not_fit_where_it_is_too_large(tmp_path, stopped):
    text = COPIES.replace("protocols: {best: auto}", "bounds: {mine: ppt}").replace("3]", "64]")
    assert stopped("run", write(tmp_path, text), "--out", tmp_path / "out") == [
        "Computing 2 rows: mine (2).",
        "Bound that fits: mine at 2 points. At 1 point there is none.",
    ]


def test_rows_that_are_alike_or_stored_are_counted_apart(tmp_path):
    arguments = "run", write(tmp_path, TEXTBOOK), "--out", tmp_path / "out"
    assert "The config lists no bound" in cli(*arguments).stdout
    assert "Computing" not in cli(*arguments).stdout
    more = "--set", "sweep.gamma=[0.1, 0.3, 0.5]", "--set", "protocols.twin=bbpssw"
    said = "Computing 1 row: textbook. That fills 2, as some rows are alike. The folder has 4 "
    assert said in cli(*arguments, *more).stdout


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_share_of_a_batch_is_heard_from_any_worker(tmp_path, workers):
    heard = []

    class Listener(runner.Watcher):
        def started(self, name, rows):
            self.name = name

        def tick(self, fraction):
            heard.append((self.name, fraction))

    config = write(tmp_path, SEARCH)
    runner.run_config(config, tmp_path / "out", workers=workers, progress=Listener())
    assert heard[0] == ("search", 0)
    assert any(0 < fraction < 1 for _, fraction in heard)


@pytest.mark.parametrize("rule", ["", ", success: best, min_success_probability: 0.1"])
def test_a_bare_config_with_64_copies_is_left_to_auto(tmp_path, rule):
    text = f"task: {{kind: distillation, copies: {{state: gadc, gamma: 0.2, repeat: 64}}{rule}}}"
    result = cli("run", write(tmp_path, text), "--dry-run")
    assert (result.exit_code, "row is left out, as too large" in result.stderr) == (0, True)
    assert "# 1 point, 1 row" in result.stdout
    assert "of the 64 copies.\n# No bound fits" in result.stdout
