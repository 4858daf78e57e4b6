import errno
import json
import shutil

import numpy as np
import pytest
import torch
from filelock import FileLock
from run_helpers import SEARCH, TEXTBOOK, cli, table, timeless, write

import lochtorch.optim
from lochtorch.errors import ComputationError, InputError, TooLargeError
from lochtorch.protocols.known import textbook
from lochtorch.quantum import states
from lochtorch.runs import writer
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.runner import run_config
from lochtorch.runs.store import Record, Store
from lochtorch.verification.verify import verify_run


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(tmp_path, out):
    def run(*overrides, text=TEXTBOOK, directory=out, **options):
        summary = run_config(write(tmp_path, text), directory, overrides=overrides, **options)
        return summary.computed, summary.reused, summary.failed

    return run


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


def test_the_table(run, out):
    assert run("protocols.textbook=bbpssw", "bounds.ppt=ppt", text=SEARCH) == (6, 0, 0)
    rows = table(out)
    assert ",".join(rows[0]) == (
        "gamma,name,kind,value,success_probability,status,seconds,file,"
        "doing_nothing,starts,agreed,message"
    )
    entries = [("search", "achieved"), ("textbook", "baseline"), ("ppt", "upper_bound")]
    assert [(row["gamma"], row["name"], row["kind"]) for row in rows] == [
        (gamma, *entry) for gamma in ("0.1", "0.2") for entry in entries
    ]
    assert float(rows[5]["value"]) == pytest.approx(0.90294118, abs=1e-6)
    assert 1 <= int(rows[0]["agreed"]) <= int(rows[0]["starts"])
    assert verify_run(out).problems == []
    manifest = json.loads((out / "run.json").read_text())
    assert (manifest["format"], manifest["seed"], manifest["finished"]) == (1, 0, True)
    assert manifest["runs"][0]["versions"]["torch"] == torch.__version__


def test_a_baseline_is_judged_on_its_own_success_set(run, out):
    run()
    row = table(out)[1]
    assert float(row["value"]) == pytest.approx(0.8137583893, abs=1e-10)
    assert float(row["success_probability"]) == pytest.approx(0.745)


def test_a_search_starts_from_textbook_protocols_and_files(run, out, tmp_path):
    textbook.dejmps().save(tmp_path / "mine.npz")
    run(
        "task={kind: distillation, success: agree, copies: "
        "{state: bell_diagonal, weights: [0.7, 0.15, 0.1, 0.05], repeat: 2}}",
        "protocols={a: {kind: cmps, starts: dejmps}, b: {kind: cmps, starts: [mine.npz]}}",
        "protocols.c={kind: file, path: mine.npz}",
        "sweep=null",
        text=SEARCH,
    )
    (tmp_path / "mine.npz").unlink()
    assert [float(row["value"]) > 0.788 - 1e-9 for row in table(out)] == [True] * 3
    assert verify_run(out).problems == []


def test_only_what_is_new_is_computed(run, out):
    assert run() == (2, 0, 0)
    first = table(out)
    assert run() == (0, 2, 0)
    assert run("sweep.gamma=[0.3, 0.2, 0.1]") == (1, 2, 0)
    assert table(out)[::-2] == first
    assert run("sweep.gamma=[0.3, 0.2, 0.1]", "protocols={renamed: bbpssw, b: epl}") == (3, 3, 0)


def test_rows_of_equal_content_share_a_file(run, out):
    run("protocols.f={kind: local_filtering, strength: $s}", "sweep.s=[0.1, 0.2]")
    assert len(table(out)) == 8
    assert len(list(out.glob("protocols/*"))) == 6


@pytest.mark.parametrize("change", ["sweep.gamma=[0.1, 0.5]", "protocols.textbook.kind=epl"])
def test_a_changed_config_touches_nothing_unasked(run, out, change):
    run()
    before = contents(out)
    with pytest.raises(InputError, match="such as textbook at gamma = .*--prune"):
        run(change)
    assert contents(out) == before
    run(change, prune=True)
    assert {out / row["file"] for row in table(out)} == set(out.glob("protocols/*"))
    assert len(table(out)) == 2
    assert verify_run(out).problems == []


def test_state_files_count_by_content_and_travel_with_the_folder(run, out, tmp_path):
    text = "task: {kind: distillation, copies: {state: file, path: a.npy, repeat: 2}}\n"
    text += "protocols: {p: bbpssw}"
    np.save(tmp_path / "a.npy", states.depolarizing(0.3).numpy())
    run(text=text)
    (tmp_path / "a.npy").rename(tmp_path / "b.npy")
    assert run("task.copies.path=b.npy", text=text) == (0, 1, 0)
    assert len(list(out.glob("inputs/*"))) == 1
    np.save(tmp_path / "b.npy", states.depolarizing(0.4).numpy())
    with pytest.raises(InputError, match="--prune"):
        run("task.copies.path=b.npy", text=text)

    (tmp_path / "b.npy").unlink()
    moved = shutil.move(out, tmp_path / "moved")
    found = verify_run(moved)
    assert (found.rows, found.problems) == (1, [])
    assert run_config(moved / "config.yaml", moved).reused == 1
    run_config(moved / "config.yaml", out)
    assert timeless(out) == timeless(moved)


def test_a_table_without_files(run, out):
    run("output.files=false")
    assert [row["file"] for row in table(out)] == ["", ""]
    assert not (out / "protocols").exists()
    assert run(files=False) == (0, 2, 0)
    assert run() == (2, 0, 0)
    assert run(files=False) == (0, 2, 0)
    assert verify_run(out).rows == 2


def test_lost_files_are_made_again(run, out):
    run()
    before = timeless(out)
    (out / table(out)[0]["file"]).write_bytes(b"")
    (out / "results.csv").unlink()
    assert run() == (1, 1, 0)
    assert timeless(out) == before


def test_a_failing_point_gets_its_row_and_is_tried_again(tmp_path, out, monkeypatch):
    real = lochtorch.optim.optimize_batch

    def fragile(tasks, *arguments, **options):
        if any(task.columns()["doing_nothing"] < 0.92 for task in tasks):
            raise RuntimeError("=no\n[/luck]")
        return real(tasks, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(lochtorch.optim, "optimize_batch", fragile)
        result = cli("run", write(tmp_path, SEARCH), "--out", out)
    assert result.exit_code == 1
    assert "search at gamma = 0.2: RuntimeError: =no [/luck]" in result.stderr
    good, bad = table(out)
    assert (bad["status"], bad["value"], bad["file"]) == ("failed", "", "")
    assert bad["message"] == "RuntimeError: =no [/luck]"
    assert run_config(tmp_path / "a.yaml", out).computed == 1
    assert table(out)[0] == good


def test_too_large_fails_a_row_unless_it_is_so_at_every_point(run, out):
    setup = ("task.copies.1.repeat=$m", "sweep.gamma=0.1")
    with pytest.raises(TooLargeError, match="protocols.search"):
        run(*setup, "sweep.m=[30, 39]", text=SEARCH)
    assert not out.exists()
    assert run(*setup, "sweep.m=[39, 1]", text=SEARCH) == (1, 0, 1)
    assert run(*setup, "sweep.m=[1]", text=SEARCH) == (0, 1, 0)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_stop_at_any_write_loses_nothing_finished(run, tmp_path, monkeypatch, fault):
    run(directory=tmp_path / "whole")
    real, left = writer.replacing, 0

    def replacing(path):
        nonlocal left
        left -= 1
        if left < 0:
            raise fault
        return real(path)

    kept = []
    for writes in range(8):
        directory, left = tmp_path / str(writes), writes
        with monkeypatch.context() as patch, pytest.raises((ComputationError, KeyboardInterrupt)):
            patch.setattr(writer, "replacing", replacing)
            run(directory=directory)
        kept.append(run(directory=directory)[1])
        assert timeless(directory) == timeless(tmp_path / "whole")
    assert kept == [0, 0, 0, 0, 0, 1, 2, 2]


def test_a_batch_is_stored_whole_or_not_at_all(tmp_path):
    store = Store(tmp_path / "store.sqlite", create=True)
    store.put([(b"kept", Record(0.1 + 0.2, None, "exact", 0.0))])
    store._database.execute("PRAGMA max_page_count = 8")
    with pytest.raises(OSError, match="full"):
        store.put((bytes([i]), Record(1.0, 1.0, "x" * 1000, 0.0)) for i in range(200))
    assert [(key, record.value) for key, record in store.items()] == [(b"kept", 0.1 + 0.2)]
    store.close()


def test_folders_that_are_not_ours_to_write(run, out, tmp_path):
    with pytest.raises(InputError, match="not empty and is not a run folder"):
        run(directory=tmp_path)
    for below in ("", "below"):
        with pytest.raises(InputError, match="a.yaml is a file"):
            run(directory=tmp_path / "a.yaml" / below)
    assert [path.name for path in tmp_path.iterdir()] == ["a.yaml"]
    run()
    with FileLock(out / ".lock"), pytest.raises(InputError, match="in use by another run"):
        run()
    (out / "store.sqlite").write_bytes(b"junk" * 100)
    with pytest.raises(InputError, match="store.sqlite is damaged"):
        run()


def test_names_stay_text(run, out):
    names = ["=1+1", "../../up", "[/b]$x^$", "'q", 'a,"b', "A", "a", "γ"]
    run(f"protocols={json.dumps(dict.fromkeys(names, 'bbpssw'))}", "sweep.gamma=0.1")
    assert [row["name"] for row in table(out)][:4] == ["'=1+1", "../../up", "[/b]$x^$", "''q"]
    assert [row.name for row in RunFolder(out).rows()] == names
    assert cli("run", out / "config.yaml", "--out", out).exit_code == 0
    run("protocols={'../../up': epl}", prune=True)
    assert all((out / row["file"]).resolve().parent == out / "protocols" for row in table(out))


def test_the_thread_count_is_set_for_a_job_and_put_back(run, tmp_path, monkeypatch):
    seen, before = [], torch.get_num_threads()

    def spy(tasks, *arguments, **options):
        seen.append(torch.get_num_threads())
        return [ComputationError("not now")] * len(tasks)

    monkeypatch.setattr(lochtorch.optim, "optimize_batch", spy)
    assert run(text=SEARCH) == run(text=SEARCH, threads=2) == (0, 0, 2)
    assert (seen, torch.get_num_threads()) == ([1, 2], before)
