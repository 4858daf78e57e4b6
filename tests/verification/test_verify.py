import csv
import dataclasses
import shutil

import numpy as np
import pytest

import lochtorch as lt
from lochtorch.protocols.file_format import read_protocol, write_protocol
from lochtorch.runs.runner import run_config
from lochtorch.verification.verify import verify_run

QUICK = "optimizer: {restarts: 2, max_iterations: 40, warm_starts: false}\n"
CONFIG = """\
task:
  kind: distillation
  copies: [{state: file, path: rho.npy}, {state: depolarizing, gamma: $gamma}]
  success: zero
  min_success_probability: 0.2
protocols: {mine: {kind: cmps}, textbook: {kind: dejmps}}
bounds: {ppt: {kind: ppt}}
sweep: {gamma: [0.25]}
"""


def run(directory, config, **options):
    np.save(directory / "rho.npy", lt.states.gadc(0.3, 0.1).numpy())
    (directory / "a.yaml").write_text(config + QUICK)
    assert not run_config(directory / "a.yaml", directory / "run", **options).failed
    (directory / "rho.npy").unlink()
    return directory / "run"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(tmp_path_factory.mktemp("verify"), CONFIG)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


def edit_table(folder, change):
    with open(folder / "results.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    change(rows)
    with open(folder / "results.csv", "w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def problems(folder):
    return "\n".join(verify_run(folder).problems)


def replace_protocol(folder, change):
    (path,) = folder.glob("protocols/mine*")
    write_protocol(change(read_protocol(path)), path)


def test_a_moved_and_resaved_run_verifies(folder):
    edit_table(folder, list.reverse)
    found = verify_run(folder)
    assert (found.rows, found.problems, found.unchecked) == (3, [], 0)


@pytest.mark.parametrize(
    "config",
    [
        "task: {kind: coherent_information, copies: [{state: gadc, gamma: 0.5}], direction: best}\n"
        "bounds: {a: {kind: rains}}\n",
        "task: {kind: merging, input: {state: haar, seed: 1, dims: [2, 2, 2]}}\n"
        "bounds: {a: {kind: ppt}}\n",
        "task: {kind: discrimination, hypotheses: [{copies: [{state: gadc, gamma: 0.5}]},\n"
        "  {copies: [{state: haar, seed: 1, dims: [2, 2]}]}]}\nbounds: {a: {kind: ppt}}\n",
        "task: {kind: distillation, copies: [{state: gadc, gamma: 0.5}]}\n"
        "bounds: {a: {kind: one_way, sender: b}}\n",
    ],
)
def test_every_task_verifies(tmp_path, config):
    entry = "protocols: {mine: {kind: locc, order: [B, A], response_rank: 0}}\n"
    found = verify_run(run(tmp_path, config + entry))
    assert (found.rows, found.problems) == (2, [])


@pytest.mark.parametrize("column", ["value", "success_probability", "doing_nothing"])
@pytest.mark.parametrize("index", range(3))
def test_the_last_bit_of_any_number_counts(folder, index, column):
    def change(rows):
        rows[index][column] = float(np.nextafter(float(rows[index][column]), 0))

    edit_table(folder, change)
    assert f"): {column} is " in problems(folder)


@pytest.mark.parametrize("index", range(3))
def test_values_are_recomputed_and_not_only_looked_up(folder, index):
    (folder / "store.sqlite").unlink()
    edit_table(folder, lambda rows: rows[index].update(value=float(rows[index]["value"]) + 1e-7))
    found = verify_run(folder)
    assert found.rows == 2
    assert "store.sqlite is missing" in found.problems[0]
    assert f"line {index + 2}" in found.problems[1]
    assert "but recomputing gives" in found.problems[1]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda rows: rows.pop(1), "lacks 1 row, beginning with textbook at gamma = 0.25"),
        (lambda rows: rows.append(rows[0]), "line 5: mine at gamma = 0.25 is there twice"),
        (lambda rows: rows[0].update(gamma=0.26), "no point gamma = 0.26"),
        (lambda rows: rows[0].update(kind="baseline"), "kind is baseline"),
        (lambda rows: rows[0].update(file=""), "file is empty, but the run stored"),
        (lambda rows: rows[0].update(file="../x.npz"), "not a file within"),
        (lambda rows: rows[0].update(file=rows[2]["file"]), "not a protocol file"),
        (lambda rows: rows[1].update(file=rows[0]["file"]), "is not the dejmps baseline"),
        (lambda rows: rows[0].update(status="failed"), "yet it has a value"),
        (lambda rows: rows[2].update(value=0.5), "is above the bound ppt"),
        (lambda rows: [row.update(doing_nothing=0.5) for row in rows], "doing_nothing is 0.5"),
    ],
)
def test_a_changed_table_fails(folder, change, problem):
    edit_table(folder, change)
    assert problem in problems(folder)


def test_the_last_bit_of_a_protocol_counts(folder):
    replace_protocol(
        folder,
        lambda data: dataclasses.replace(data, steps=(data.steps[0] * (1 + 3e-16), data.steps[1])),
    )
    assert "its digest differs" in problems(folder)


def test_a_protocol_outside_its_scheme_fails(folder):
    def doubled(data):
        step = np.concatenate([data.steps[0]] * 2, axis=2) / np.sqrt(2)
        return dataclasses.replace(data, steps=(step, data.steps[1]))

    replace_protocol(folder, doubled)
    assert "step_0 has shape (1, 2, 2, 2, 4), but the scheme allows" in problems(folder)


def test_another_success_set_and_a_missed_floor_fail(folder):
    flags = np.array([False, True, False, False])
    replace_protocol(
        folder, lambda _: dataclasses.replace(lt.textbook.bbpssw().to_data(), success=flags)
    )
    assert "success set is not the task's" in problems(folder)
    assert "below the floor of 0.2" in problems(folder)


@pytest.mark.parametrize("pattern", ["protocols/mine*", "certificates/*"])
def test_a_changed_or_lost_file_fails(folder, pattern):
    (path,) = folder.glob(pattern)
    arrays = dict(np.load(path))
    largest = max(arrays.keys() - {"meta"}, key=lambda key: arrays[key].size)
    np.savez(path, **{**arrays, largest: arrays[largest] * 1.001})
    assert "damaged" in problems(folder)
    path.unlink()
    assert "does not exist" in problems(folder)


def test_a_changed_config_fails(folder):
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("probability: 0.2", "probability: 0.2000000001"))
    assert "never computed this row" in problems(folder)


def test_rows_without_files_are_unchecked(tmp_path):
    found = verify_run(run(tmp_path, CONFIG, files=False))
    assert (found.rows, found.problems, found.unchecked) == (0, [], 3)


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    with pytest.raises(lt.InputError, match="not a run folder"):
        verify_run(tmp_path)
