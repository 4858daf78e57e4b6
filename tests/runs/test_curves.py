"""Rows of `auto` along a swept floor, which share their work."""

import sqlite3
from contextlib import closing

import pytest
from run_helpers import cli, table, timeless, verdict, write

from lochtorch.runs.loading import load_config
from lochtorch.runs.runner import make_plan
from lochtorch.runs.writer import Writer

CONFIG = """\
task:
  kind: distillation
  copies: {state: amplitude_damping, gamma: $gamma}
  success: best
  min_success_probability: $floor
protocols: {best: {kind: auto, effort: 0.02}}
sweep: {floor: [0.9, 0.3, 0.6], gamma: [0.3]}
"""
TWO = "--set", "sweep.floor=[0.9, 0.3]"


def run(tmp_path, out, *options):
    result = cli("run", write(tmp_path, CONFIG), "--out", tmp_path / out, *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def test_each_setting_of_the_other_variables_is_a_curve(tmp_path):
    plan = make_plan(load_config(write(tmp_path, CONFIG), ["sweep.gamma=[0.2, 0.3]"]))
    assert [batch.points for batch in plan.curves] == [(0, 2, 4), (1, 3, 5)]


@pytest.mark.slow
def test_a_curve_that_fails_says_that_its_floors_are_solved_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("lochtorch.solving.curve.Curve.answers", lambda self: 1 / 0)
    result = cli("run", write(tmp_path, CONFIG), "--out", tmp_path / "out", *TWO)
    assert result.exit_code == 0
    assert "solved one by one" in result.stderr and "ZeroDivisionError" in result.stderr
    assert verdict(tmp_path / "out") == "4 rows verified.\n"


@pytest.mark.slow
def test_workers_stops_and_added_floors_give_the_same_rows(tmp_path, monkeypatch):
    run(tmp_path, "plain")
    assert verdict(tmp_path / "plain") == "6 rows verified.\n"
    run(tmp_path, "workers", "--workers", 2)
    assert timeless(tmp_path / "workers") == timeless(tmp_path / "plain")

    def add(writer, batch, outcomes, add=Writer.add):
        add(writer, batch, outcomes)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "add", add)
        assert cli("run", tmp_path / "a.yaml", "--out", tmp_path / "stopped").exit_code == 130
    run(tmp_path, "stopped")
    assert timeless(tmp_path / "stopped") == timeless(tmp_path / "plain")

    run(tmp_path, "added", *TWO)
    assert "best (3)" in run(tmp_path, "added")
    assert timeless(tmp_path / "added")[1] == timeless(tmp_path / "plain")[1]
    assert verdict(tmp_path / "added") == "6 rows verified.\n"


@pytest.mark.slow
def test_rows_of_a_release_that_solved_each_floor_alone_are_kept(tmp_path):
    run(tmp_path, "out", *TWO)
    with closing(sqlite3.connect(tmp_path / "out/store.sqlite")) as store, store:
        store.execute("UPDATE details SET json = json_remove(json, '$.floors')")
    before = table(tmp_path / "out")
    assert "Computing 2 rows" in run(tmp_path, "out")
    assert table(tmp_path / "out")[:4] == before
