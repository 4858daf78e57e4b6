"""What ``distill`` and ``run`` conclude, on tables that the test writes."""

import json

import numpy as np
import pytest
from folder_helpers import folder, printed

import lochtorch as lt
from lochtorch.config.distill import distill_config
from lochtorch.config.readings import file_lines
from lochtorch.protocols.known import known_tree
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.store import Record
from lochtorch.tasks.references import references
from lochtorch.views.answer import print_answer, print_last_word
from lochtorch.views.plots import draw
from lochtorch.views.report import print_report

NOISE = {"gate_error": 0.02}
PROTOCOLS = {
    "one_pair": {"kind": "local_unitaries"},
    "dejmps": {"kind": "dejmps", "align": True},
    "best": {"kind": "auto"},
    "circuit": {"kind": "circuit", "registers": 2, "hardware": NOISE},
    "noisy_dejmps": {"kind": "dejmps", "align": True, "hardware": NOISE},
}
SEPARABLE = np.array([[0.3, 0, 0, 0.1], [0, 0.2, 0, 0], [0, 0, 0.2, 0], [0.1, 0, 0, 0.3]])
LEAKAGE = np.diag([0.448, 0.032, 0.02, 0.032, 0.448, 0, 0.02, 0, 0])
LEAKAGE[0, 4] = LEAKAGE[4, 0] = 0.416


def iso(fidelity, repeat=2, **more):
    return {"state": "isotropic", "fidelity": fidelity, "repeat": repeat, **more}


def matrix(numbers, **more):
    return {"state": "matrix", "matrix": numbers.tolist(), "repeat": 2, **more}


def made(path, copies, floor=0.5, sweep=None, target_dim=None, **results):
    """A folder of ``distill`` with these rows. A bound's probability is the floor."""
    task = {"kind": "distillation", "copies": copies, "success": "best"}
    task |= {"target_dim": target_dim} if target_dim else {}
    config = {
        "task": task | {"min_success_probability": floor},
        "protocols": {name: entry for name, entry in PROTOCOLS.items() if name in results},
        "bounds": {"ppt": {"kind": "ppt"}} if "ppt" in results else {},
        "sweep": sweep or {},
    }
    text = json.dumps(config)
    task = RunFolder(folder(path, text, lambda *_: None)).config.task(0)

    def result(name, variables):
        found = results[name]
        return (found, variables.get("floor", floor)) if name == "ppt" and found else found

    return folder(path, text, result, lambda _: task.columns())


def distilling(tmp_path, state, dims, target_dim):
    np.save(path := tmp_path / "rho.npy", state)
    return distill_config(
        [str(path)],
        reading={"dims": dims} if dims else {},
        **dict.fromkeys(["copies", "registers", "effort"]),
        floors=[],
        target_dim=target_dim,
        hardware={},
        seed=0,
        directory=tmp_path,
    )


def said(path, function=print_answer):
    return " ".join(printed(function, path).split())


def test_a_gain_names_its_target_floor_and_baseline(tmp_path):
    text = said(made(tmp_path, [iso(0.9)], one_pair=0.9, best=(0.9264, 0.87), ppt=0.92765))
    assert text.endswith(
        "The best protocol raises the fidelity from 0.9000 to 0.9264, and no LOCC protocol on 2 "
        "copies that succeeds with probability at least 0.5 can gain more than 1.3e-3 on it "
        "(target: a Bell pair; baseline: one pair as it is)."
    )


def test_the_floor_is_part_of_a_claim_that_dejmps_seems_to_contradict(tmp_path):
    made(tmp_path, [iso(0.9)], 1, one_pair=0.9, dejmps=(0.9264, 0.87556), best=0.9, ppt=0.9)
    text = said(tmp_path)
    assert "at fidelity 0.9000, among protocols with success probability 1 (" in text
    assert "No LOCC protocol on 2 copies that always succeeds gains more than 1e-8" in text
    assert "DEJMPS reaches 0.9264, but only with probability 0.8755" in text
    report = said(tmp_path, print_report)
    assert report.count("optimal to 1e-8 at success probability 1") == report.count("optimal") == 2
    assert report.count("succeeds less often than the task asks") == 1


@pytest.mark.parametrize(
    ("start", "end", "shown"),
    [
        (0.99992, 0.9999467, "from 0.999920 to 0.999947"),
        (0.9, 0.9000003, "from 0.90000000 to 0.90000030"),
        (0.9, 0.999996, "from 0.9000000 to 0.9999960"),
        (0.9, 1 - 1e-12, "from 0.9000 to 1.0000"),
    ],
)
def test_the_digits_show_the_change(tmp_path, start, end, shown):
    assert shown in said(made(tmp_path, [iso(start)], one_pair=start, best=(end, 0.6)))


@pytest.mark.parametrize(
    ("best", "claim", "remark"),
    [
        (0.99, "Nothing was found that beats pair 2 as it is", "no gain over copy 2 alone"),
        (0.993, "from 0.9900 to 0.9930", "gains 3.0e-3 over copy 2 alone"),
    ],
)
def test_taking_the_better_copy_is_no_gain(tmp_path, best, claim, remark):
    text = said(made(tmp_path, [iso(0.7, 1), iso(0.99, 1)], one_pair=0.99, best=best))
    assert "pair 1 as it is 0.70000000 1.000000 pair 2 as it is 0.99000000" in text
    assert claim in text and "raises the fidelity from 0.7" not in text
    assert "is from taking pair 2 instead of pair 1" in text
    report = said(tmp_path, print_report)
    assert "copy 2 alone has 0.99000000" in report and remark in report


def test_a_better_copy_of_another_shape_is_the_baseline(tmp_path):
    singlet = {"state": "ket", "amplitudes": [0, 1, 0, -1, 0, 0], "dims": [2, 3]}
    text = said(made(tmp_path, [iso(0.7, 1), singlet], one_pair=0.7, best=1.0))
    assert "pair 2 after local unitaries 1.00000000" in text
    assert "pair 1 after local unitaries 0.70000000" in text
    assert "Nothing was found that beats pair 2 after local unitaries" in text


@pytest.mark.parametrize(
    ("copy", "product", "proved"),
    [
        (matrix(SEPARABLE), 0.5, "not entangled"),
        (iso(0.2, dim=3), 1 / 3, "not entangled"),
        (iso(0.3, dim=3), 1 / 3, "cannot be distilled"),
        ({"state": "depolarizing", "gamma": 1, "parties": 3}, 0.5, "not entangled"),
        ({"state": "depolarizing", "gamma": 0.9, "parties": 3}, 0.5, "cannot be distilled"),
        ({"state": "amplitude_damping", "gamma": 0.9}, 0.5, ""),
        (iso(0.0), 0.5, "not entangled"),
    ],
)
def test_what_a_product_state_gives_is_no_gain(tmp_path, copy, product, proved):
    text = said(made(tmp_path, [copy], one_pair=0.1, best=product))
    assert f"beats a product state, at fidelity {product:.4f}" in text and "raises" not in text
    report = said(tmp_path, print_report)
    assert "no gain over a product state" in report
    for claim in "not entangled", "cannot be distilled":
        assert (claim in text) == (claim in report) == (claim == proved)


def test_a_conversion_and_a_rate_have_such_baselines_too(tmp_path):
    w = {"state": "ket", "amplitudes": [0, 1, 1, 0, 1, 0, 0, 0], "dims": [2, 2, 2]}
    ghz = {"state": "maximally_entangled", "parties": 3}
    for task, nothing, baseline in (
        (
            {"kind": "conversion", "copies": [ghz], "target": [w]},
            0,
            "after local unitaries has 0.75",
        ),
        (
            {"kind": "conversion", "copies": [ghz | {"state": "depolarizing", "gamma": 1}]}
            | {"target": [w]},
            0.125,
            "a product state has 0.44444",
        ),
        ({"kind": "coherent_information", "copies": [iso(0.6)]}, -0.6, "a product state has 0.0"),
        (
            {"kind": "coherent_information", "copies": [iso(0.6, 1), iso(1, 1)]},
            0.2,
            "hashing only copy 2 has 0.5",
        ),
    ):
        config = json.dumps({"task": task, "protocols": {"a": {"kind": "ips"}}})
        folder(tmp_path, config, lambda *_: 0.8, lambda _, x=nothing: {"doing_nothing": x})
        assert baseline in said(tmp_path, print_report)


def test_a_summary_counts_the_points_without_a_gain(tmp_path):
    sweep = {"f": {"linspace": [0.3, 0.4, 101]}}
    text = said(made(tmp_path, [iso("$f")], sweep=sweep, one_pair=0.3, best=0.5), print_report)
    assert "target: a Bell pair; success probability at least 0.5" in text
    assert text.count("no gain over a product state at 101 points") == 2


def test_a_failed_bound_is_not_one_that_does_not_fit(tmp_path):
    rows = {"one_pair": 0.9, "best": (0.92, 0.6)}
    assert "No bound fits this problem" in said(made(tmp_path, [iso(0.9)], **rows))
    text = said(made(tmp_path, [iso(0.9)], **rows, ppt=None))
    assert "The ppt bound failed (out of memory)" in text and "No bound fits" not in text
    assert "the bound ppt failed" in said(tmp_path, print_report)


@pytest.mark.parametrize(
    ("circuit", "claim"),
    [
        (0.99, "no circuit was found to help: none beats one pair as it is, at fidelity 0.9900"),
        ((0.991, 0.8), "the best circuit raises the fidelity from 0.9900 to 0.9910"),
        ((0.999, 0.1), "no circuit was found that succeeds with probability at least 0.5"),
        (None, "The search for a circuit failed"),
    ],
)
def test_the_last_word_is_on_the_hardware(tmp_path, circuit, claim):
    made(tmp_path, [iso(0.99)], one_pair=0.99, best=(0.9933, 0.9), circuit=circuit)
    last, text = said(tmp_path, print_last_word), said(tmp_path)
    assert claim in last and "0.9933" not in last
    assert "With ideal operations, the best protocol raises" in text and text.endswith(last)


@pytest.mark.parametrize(("noisy", "advised"), [(0.9186, True), (0.89, False)])
def test_a_lower_floor_is_advised_for_hardware_that_gains_there(tmp_path, noisy, advised):
    rows = {"one_pair": 0.9, "best": 0.9, "circuit": 0.9, "noisy_dejmps": (noisy, 0.8681)}
    text = said(made(tmp_path, [iso(0.9)], 0.95, **rows))
    assert ("On your hardware, DEJMPS reaches" in text) == advised
    assert "of those searched with success probability at least 0.95" in text


@pytest.mark.parametrize(("circuit", "above"), [((0.9559, 0.6), True), ((0.9559, 0.1), False)])
def test_an_ideal_row_below_the_circuit_is_not_called_the_best(tmp_path, circuit, above):
    text = said(made(tmp_path, [iso(0.8)], one_pair=0.8, best=(0.9443, 0.6), circuit=circuit))
    assert ("at 0.9443, is not the best, since the circuit has 0.9559" in text) == above


def test_a_rare_failure_is_not_rounded_away(tmp_path):
    made(tmp_path, [iso(0.9)], one_pair=0.9, best=0.92, circuit=(0.91, 0.99998))
    assert "with success probability 0.999980," in said(tmp_path, print_last_word)


def test_a_target_that_takes_several_pairs_has_them_as_its_baseline(tmp_path):
    flip = np.kron(np.eye(2)[::-1], np.eye(2))
    copies = [matrix(flip @ lt.states.isotropic(0.9).numpy().real @ flip)]
    text = said(made(tmp_path, copies, target_dim=4, one_pair=0.03, best=0.81))
    assert "the pairs as they are 0.00111111" in text
    assert "the pairs with one pair turned 0.03000000" in text
    assert "Nothing was found that beats the pairs after local unitaries, at fidelity 0.81" in text
    assert "as it is" not in text and "instead of" not in text


def test_the_line_on_a_file_counts_no_other_copy(tmp_path):
    (line,) = file_lines(distilling(tmp_path, lt.states.isotropic(0.9).numpy(), None, 4))
    assert "fidelity 0.4500 as it is and 0.4500 after" in line


def test_a_search_on_fewer_copies_says_so(tmp_path, monkeypatch):
    made(tmp_path, [iso(0.9, 16)], one_pair=0.9, best=(0.999, 0.6))
    rung = {"rounds": 1, "scheme": "", "value": 0.999, "probability": 0.6}
    record = Record(0.999, 0.6, "converged", 0.0, details={"ladder": [rung], "searched_copies": 6})
    monkeypatch.setattr(RunFolder, "stored", lambda *_: record)
    (tmp_path / "store.sqlite").touch()
    assert "used only 6 of the 16 pairs" in said(tmp_path)
    assert "used only 6 of the 16 copies" in said(tmp_path, print_report)


def test_a_larger_target_is_named_and_leakage_gets_a_hint(tmp_path):
    text = said(made(tmp_path, [matrix(LEAKAGE)], one_pair=0.576, best=(0.81, 0.7)))
    assert "(target: a maximally entangled pair of dimension 3; baseline:" in text
    assert "at least 98 % of each party's share lies in 2 levels" in text
    assert text.endswith("if the rest is leakage, give --target-dim 2.")
    assert said(tmp_path, print_report).endswith("give target_dim: 2.")
    made(tmp_path, [iso(0.9, dim=3)], one_pair=0.9, best=0.9)
    assert "leakage" not in said(tmp_path) + said(tmp_path, print_report)


@pytest.mark.parametrize(
    ("state", "dims", "target_dim", "ending"),
    [
        (LEAKAGE, None, 2, "0.8836 as it is and 0.8836 after local unitaries (with a Bell pair)"),
        (LEAKAGE, None, None, "(with a maximally entangled pair of dimension 3)"),
        (LEAKAGE[:6, :6] / 0.98, [2, 3], None, "(with a Bell pair)"),
        (lt.states.isotropic(0.99992).numpy(), None, None, "0.999920 after local unitaries"),
    ],
)
def test_the_line_on_a_file_agrees_with_the_table(tmp_path, state, dims, target_dim, ending):
    config = distilling(tmp_path, state, dims, target_dim)
    (line,) = file_lines(config)
    assert line.endswith(ending)
    plain = float(line.split("fidelity ")[1].split()[0])
    assert plain == pytest.approx(config.task(0).columns()["doing_nothing"], abs=5e-5)


@pytest.mark.parametrize("copies", [1, 2, 3, 20])
def test_a_baseline_has_the_value_of_its_row(copies):
    turn = np.kron(np.eye(3)[[1, 0, 2]], np.eye(3))
    task = lt.Distillation([lt.State(turn @ LEAKAGE @ turn.T)] * copies, target_dim=2)
    plain, turned, _ = references(task)
    assert plain.value == pytest.approx(task.columns()["doing_nothing"], abs=1e-12)
    row = task.evaluate(known_tree("local_unitaries", task)).item()
    assert turned.value == pytest.approx(row, abs=1e-12) and row > 0.85


def test_the_plot_has_the_words_of_the_table(tmp_path):
    rows = {"one_pair": 0.99, "dejmps": (0.87, 0.8), "best": 0.99, "circuit": 0.99, "ppt": 0.99}
    copies = [iso(0.7, 1), iso(0.99, 1)]
    figure = draw(RunFolder(made(tmp_path, copies, **rows)))
    labels = [text.get_text() for text in figure.legends[0].texts]
    labels += [text.get_text() for text in figure.axes[0].get_yticklabels()]
    table = [line.split("  ")[0] for line in printed(print_answer, tmp_path).splitlines()]
    assert labels == list(filter(None, table))[2:9]
    assert figure.axes[0].get_xlabel() == "fidelity with a Bell pair"

    figure = draw(RunFolder(made(tmp_path, copies, "$floor", {"floor": [0.5, 1]}, **rows)))
    assert {text.get_text() for text in figure.legends[0].texts} == set(labels)
    (bound,) = (line for line in figure.axes[0].lines if "bound" in line.get_label())
    assert bound.get_drawstyle() == "steps-post"
