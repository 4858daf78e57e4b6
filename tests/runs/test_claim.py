"""Run folders on unusual file systems."""

import errno
import sqlite3
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from run_helpers import TEXTBOOK, cli, write

from lochtorch.runs import writer
from lochtorch.runs.runner import run_config
from lochtorch.runs.store import file_uri


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    for kept in ("2 rows computed.", "2 kept from before"):
        result = cli("run", write(tmp_path, TEXTBOOK), "--out", tmp_path / "out")
        assert (result.exit_code, kept in result.stdout) == (0, True)
        assert "file system without locks" in result.stderr


def test_a_unc_path_has_no_authority():
    assert file_uri(PureWindowsPath(r"\\lab\data\a b")) == "file:////lab/data/a%20b"
    assert file_uri(PureWindowsPath(r"C:\runs\a?")) == "file:///C:/runs/a%3F"


def test_sqlite_opens_a_path_that_begins_with_two_slashes(tmp_path):
    path = tmp_path / "50% #1?.sqlite"
    sqlite3.connect(file_uri(Path(f"/{path.as_posix()}")), uri=True).close()
    assert path.exists()


def test_a_folder_that_runs_its_own_config_leaves_its_inputs_alone(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.eye(4) / 4)
    text = "task: {kind: distillation, copies: {state: file, path: a.npy, repeat: 2}}\n"
    run_config(write(tmp_path, text + "protocols: {p: bbpssw}"), tmp_path / "out")
    written, real = [], writer.replacing
    monkeypatch.setattr(writer, "replacing", lambda path: written.append(path) or real(path))
    assert run_config(tmp_path / "out/config.yaml", tmp_path / "out").reused == 1
    assert {path.parent.name for path in written} == {"out"}
