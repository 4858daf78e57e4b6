"""Folders whose rows took a state file as one plain array."""

import warnings

import pytest

from lochtorch.config.states import FileSpec
from lochtorch.errors import LochtorchWarning
from lochtorch.runs.runner import run_config
from lochtorch.verification.verify import verify_run
from lochtorch.views.plots import plot_run

ROWS = ".4,0,.3,0\n0,.1,0,0\n.3,0,.4,0\n0,0,0,.1"
CONFIG = """task: {kind: distillation, copies: {state: file, path: a.csv}}
protocols: {one: {kind: locc, order: [A]}}
optimizer: {restarts: 1}
"""


def test_rows_of_a_file_read_by_position_are_called_into_doubt(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(f"HH,HV,VV,VH\n{ROWS}")
    (tmp_path / "a.yaml").write_text(CONFIG)
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(FileSpec, "as_read", lambda self, inputs: {})
        patch.setattr("lochtorch.readers.layouts.ordered", lambda table: table)
        run_config(tmp_path / "a.yaml", tmp_path / "run")
    (problem,) = verify_run(tmp_path / "run").problems
    assert "one plain array" in problem and "--prune" in problem
    with pytest.warns(LochtorchWarning, match="one plain array"):
        assert plot_run(tmp_path / "run").is_file()
    run_config(tmp_path / "run" / "config.yaml", tmp_path / "run", prune=True)
    assert not verify_run(tmp_path / "run").problems
