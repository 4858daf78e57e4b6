"""Following a refusal's advice, as printed, loads the file or gives a new cause."""

import json
import pickle
import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch
from file_writers import WRITERS
from run_helpers import cli

import lochtorch as lt
from lochtorch.runs.loading import load_config

CASES = Path(__file__).parent / "cases"
RNG = np.random.default_rng(23)


def projectors(kets):
    return kets[..., None] * kets[..., None, :].conj()


def random_kets(*shape):
    kets = RNG.standard_normal((*shape, 2)) @ [1, 1j]
    return kets / np.linalg.norm(kets, axis=-1, keepdims=True)


def products(kets):
    return np.array([np.kron(a, b) for a, b in product(kets, repeat=2)])


KETS = random_kets(24, 4)
PURE = projectors(KETS)
MIXED = 0.7 * PURE + 0.3 * np.eye(4) / 4
WIDE = 0.8 * projectors(random_kets(3, 6)) + 0.2 * np.eye(6) / 6
BELL = projectors(np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]])) / 2
HVDRAL = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, 1j], [1, -1], [1, -1j]]) / 2**0.5
EFFECTS, SIXTEEN = projectors(products(HVDRAL)), projectors(products(HVDRAL[:4]))
BASIS = projectors(np.eye(4))
A, B = MIXED[:2]
SIX = MIXED[:6].reshape(2, 3, 4, 4)


def last(stack):
    """With the axes of a matrix first, as MATLAB users keep them."""
    return np.moveaxis(stack, (-2, -1), (0, 1))


def library(path, options):
    with warnings.catch_warnings(action="ignore", category=lt.LochtorchWarning):
        return lt.states.from_file(path, **options).numpy()


def config(path, options):
    task = {"kind": "distillation", "copies": {"state": "file", "path": str(path), **options}}
    Path("a.yaml").write_text(json.dumps({"task": task, "protocols": {"a": {"kind": "auto"}}}))
    with warnings.catch_warnings(action="ignore", category=lt.LochtorchWarning):
        return load_config(Path("a.yaml"), []).task(0).copies[0].numpy()


class _Loaded(Exception):
    pass


def distill(path, options):
    def stop(config, *args, **kwargs):
        raise _Loaded(config.task(0).copies[0].numpy())

    flags = [f"--{key}={str(value).strip('[]')}" for key, value in options.items()]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lochtorch.runs.runner.run_config", stop)
        try:
            result = cli("distill", path, *flags)
            if isinstance(result.exception, _Loaded):
                raise result.exception
        except _Loaded as loaded:
            return loaded.args[0]
    assert result.exit_code == 2, result.output
    assert not re.search(r"`(variable|index|imag)`|give dims", result.stderr)
    raise lt.InputError(re.sub(r"--(variable|index|imag)\b", r"`\1`", result.stderr))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advised(message, options):
    """Every set of options that the message suggests. Only the user can know the dims."""

    def numbers(text):
        dims = {"dims": [2, 3 if "wide" in message else 2]} if "dims" in text else {}
        imag = {"imag": found[1]} if (found := re.search(r"`imag` (\w+)", text)) else {}
        span = re.search(r"`index` from 0 to (\d+)", text)
        indices = [{"index": index} for index in range(int(span[1]) + 1)] if span else [{}]
        return [index | dims | imag for index in indices]

    bare = {key: value for key, value in options.items() if key != "index"}
    named = re.search(r"arrays? \((.*?)\)(?: that| is|, and none|, name).*?`variable`(.*)", message)
    if not named:
        if re.search("(leave out|give no) `index`", message):
            return [bare]
        return [options | more for more in numbers(message) if more]
    tail, _, counting = named[2].partition(", or count it")
    ways = [bare | more for more in numbers(counting) if more]
    for name in re.sub(r" and \d+ more$", "", named[1]).split(", "):
        own = [
            need for who, need in re.findall(r"\(for (.*?), (also.*?)\)", tail)
            if name in who.split(", ")
        ]  # fmt: skip
        kept = bare if re.search("(leave out|in place of) `index`", tail) else options
        needs = numbers(tail if tail.startswith(", and also") else " ".join(own))
        ways += [kept | {"variable": name} | more for more in needs]
    return ways


def reached(read, path, options):
    """The states that the options give, or else that one step of advice gives, and new causes."""
    try:
        return [read(path, options)], []
    except lt.InputError as error:
        message = str(error)
    states, causes = [], []
    for way in advised(message, options):
        try:
            states.append(read(path, way))
        except lt.InputError as error:
            assert not advised(str(error), way), f"{message}\nthen {way}: {error}"
            assert str(error) != message
            causes.append(str(error))
    return states, causes or [message] * (not states)


def assert_reaches(read, path, options, expected):
    """No other states than the expected ones, and all of them unless an index is given."""
    states, causes = reached(read, path, options)
    assert states and not causes
    same = np.array([[np.allclose(a, b, atol=1e-4) for b in expected] for a in states])
    assert same.any(1).all()
    assert same.any(0).all() or "index" in options


LAYOUTS = {
    "two axes": ({"rho": SIX}, MIXED[:6]),
    "two axes last": ({"rho": last(SIX)}, MIXED[:6]),
    "three axes": ({"rho": MIXED[:8].reshape(2, 2, 2, 4, 4)}, MIXED[:8]),
    "all axes alike": ({"rho": MIXED[:16].reshape(4, 4, 4, 4)}, MIXED[:16]),
    "all axes alike, last": ({"rho": last(MIXED[:16].reshape(4, 4, 4, 4))}, MIXED[:16]),
    "real states": ({"rho": SIX.real}, MIXED[:6].real),
    "parts first": ({"rho": np.stack([SIX.real, SIX.imag])}, MIXED[:6]),
    "parts within": ({"rho": np.stack([SIX.real, SIX.imag], 2)}, MIXED[:6]),
    "parts last": ({"rho": np.stack([SIX.real, SIX.imag], -1)}, MIXED[:6]),
    "named parts": ({"re": SIX.real, "im": SIX.imag}, MIXED[:6]),
    "abbreviated parts": ({"rho_r": SIX.real, "rho_i": SIX.imag}, MIXED[:6]),
    "kets": ({"psi": KETS[:6].reshape(2, 3, 4)}, PURE[:6]),
    "flat": ({"rho": MIXED[:3].reshape(3, 16)}, MIXED[:3]),
    "pure": ({"data": PURE[:20]}, PURE[:20]),
    "Bell states": ({"data": BELL}, BELL),
    "a basis": ({"data": BASIS}, BASIS),
    "named product states": ({"input_states": SIXTEEN}, SIXTEEN),
    "two stacks": ({"ideal": PURE[:2], "measured": last(MIXED[:3])}, [*PURE[:2], *MIXED[:3]]),
    "a cell of stacks": ({"runs": [{"rho": MIXED[:2]}, {"rho": MIXED[2:4]}]}, MIXED[:4]),
    "a stack and a matrix": ({"all": MIXED[:3], "mean": MIXED[3]}, MIXED[:4]),
    "a target and two axes": ({"target": BELL[0], "fitted": SIX}, [BELL[0], *MIXED[:6]]),
    "a stack that needs dims": ({"wide": WIDE, "wide2": WIDE[::-1]}, WIDE),
    "unnamed parts": ({"a": A.real, "b": A.imag, "c": B}, [A, B]),
    "effects and a fit": ({"effects": last(EFFECTS), "rho": A}, [A]),
    "effects and two fits": ({"Emn": EFFECTS, "linear": A, "best": B}, [A, B]),
    "unnamed effects": ({"a": EFFECTS, "b": A, "c": B}, [A, B]),
    "sixteen effects": ({"a": last(SIXTEEN), "b": SIX}, MIXED[:6]),
    "effects by basis": ({"a": EFFECTS.reshape(9, 4, 4, 4), "b": MIXED[:3]}, MIXED[:3]),
    "effects as kets": ({"a": products(HVDRAL), "b": MIXED[:3]}, MIXED[:3]),
    "a cell of effects": ({"a": list(SIXTEEN), "b": A, "c": B}, [A, B]),
    "effects in a struct": ({"tomo": {"povm": MIXED[6:10], "rho": MIXED[:3]}}, MIXED[:3]),
    "one basis": ({"P": BASIS, "b": MIXED[:3]}, MIXED[:3]),
}
SLOW = pytest.mark.slow


def saved(name, tree):
    WRITERS[name](Path(name), tree)
    return Path(name)


def check_layout(read, name, layout, indices):
    tree, expected = LAYOUTS[layout]
    if layout == "flat" and name.endswith(".mat"):
        expected = np.conj(expected)
    path = saved(name, tree)
    for options in ({}, *({"index": index} for index in indices)):
        assert_reaches(read, path, options, expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_advice_leads_to_every_state_and_to_nothing_else(layout):
    check_layout(library, "a.mat", layout, [1])


@SLOW
@pytest.mark.parametrize("layout", LAYOUTS)
def test_advice_in_every_format_and_in_everyones_words(layout):
    for name in WRITERS:
        check_layout(library, name, layout, [0, 99] * (name == "a.npz"))
    if len(LAYOUTS[layout][1]) < 7:
        check_layout(config, "a.npz", layout, [])
        check_layout(distill, "a.npz", layout, [])


@pytest.mark.parametrize(
    "read", [library, pytest.param(config, marks=SLOW), pytest.param(distill, marks=SLOW)]
)
def test_advice_on_the_files_of_labs(read):
    paths = [path for path in sorted(CASES.iterdir()) if path.suffix != ".yaml"]
    new_causes = {"bell_basis.csv": "Bell basis", "ragged_pickle.npy": "pickle"}
    new_causes |= dict.fromkeys(("part_im.csv", "stack.npy"), "not a state")
    for path, options in product(paths, ({}, {"index": 1})):
        if path.name != "counts.csv":
            _, causes = reached(read, path, options)
            assert bool(causes) == (path.name in new_causes), (path.name, causes)
            assert all(new_causes[path.name] in cause for cause in causes)


def fidelity(matrix):
    return round(matrix[np.ix_([0, 3], [0, 3])].sum().real / 2, 4)


@pytest.mark.parametrize("read", [library, config, distill])
def test_two_options_are_asked_for_at_once(read):
    with pytest.raises(lt.InputError, match="with `variable`, and also give `index` from 0 to 1"):
        read(CASES / "two_stacks.mat", {"index": 1})
    with pytest.raises(lt.InputError, match=r"\(rho_fit, rho_target\).*leave out `index`"):
        read(CASES / "effects_and_fit.mat", {"index": 1})
    with pytest.raises(lt.InputError, match=r"'fitted'.*`index` from 0 to 5"):
        read(CASES / "projectors.mat", {})
    assert fidelity(read(CASES / "report.txt", {})) == 0.8184


def test_the_last_axis_runs_first_but_in_the_pages_of_matlab():
    for name, stack, index, place in (
        ("a.npz", SIX, 1, "[0, 1, :, :]"),
        ("a.npz", last(SIX), 1, "[:, :, 0, 1]"),
        ("a.mat", last(SIX), 2, "[:, :, 0, 1]"),
        ("b.mat", last(SIX), 2, "[:, :, 0, 1]"),
    ):
        with pytest.warns(lt.LochtorchWarning, match=re.escape(f"of 6, at {place}")):
            state = lt.states.from_file(saved(name, {"rho": stack, "t": KETS.real}), index=index)
        np.testing.assert_allclose(state, B)


@pytest.mark.parametrize(
    ("tree", "options", "expected"),
    [
        ({"rho": A, "resamples": SIX}, {}, A),
        ({"rho": A, "resamples": SIX}, {"index": 0}, A),
        ({"a": MIXED[6:9], "b": SIX}, {"index": 1}, MIXED[7]),
        ({"a": A, "b": B, "c": SIX}, {"index": 1}, B),
        ({"a": list(SIXTEEN), "b": A, "c": B}, {"index": 17}, B),
        ({"povm": EFFECTS / 9, "b": A, "c": B}, {"index": 1}, B),
        ({"effects": EFFECTS, "rho": A}, {"variable": "effects", "index": 3}, EFFECTS[3]),
        ({"projected_rho": MIXED[:3]}, {"index": 1}, B),
        ({"a": A, "b": A, "c": B}, {"index": 2}, B),
    ],
)
def test_options_keep_their_meaning_beside_effects_and_larger_stacks(tree, options, expected):
    np.testing.assert_allclose(library(saved("a.npz", tree), options), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["state_projectors", "measurement_states", "povm_rho", "fit.M"])
def test_a_word_for_states_in_their_name_does_not_make_effects_a_state(name):
    path = saved("a.npz", {name: EFFECTS, "povm.estimate": A})
    np.testing.assert_allclose(library(path, {}), A, atol=1e-12)
    with pytest.raises(lt.InputError, match="beside the operators of a measurement"):
        library(path, {"index": 1})
    np.testing.assert_allclose(library(saved("a.npz", {name: SIX}), {"index": 1}), B, atol=1e-12)


def test_effects_alone_are_no_states_unless_named():
    np.save("a.npy", EFFECTS)
    with pytest.raises(lt.InputError, match="effects of a measurement, and no state"):
        library("a.npy", {"index": 1})
    assert_reaches(library, saved("a.npz", {"a": SIXTEEN}), {}, SIXTEEN)
    with pytest.warns(lt.LochtorchWarning, match="seems to be one of the effects"):
        lt.states.from_file("a.npz", variable="a", index=1)


@SLOW
def test_counts_beside_their_effects_and_a_fit_are_still_read():
    counts = np.einsum("kij,ji->k", EFFECTS, A).real.round(3) * 1000
    path = saved("a.npz", {"effects": EFFECTS, "counts": counts, "rho": B})
    assert np.abs(library(path, {}) - A).max() < 0.03
    with pytest.raises(lt.InputError, match="To read its counts, give no `index`"):
        library(saved("a.npz", {"effects": EFFECTS, "counts": counts}), {"index": 1})


def test_an_item_that_is_no_state_gives_its_cause():
    stack = MIXED[:4].copy()
    stack[0, 0, 0] = np.nan
    np.save("a.npy", stack)
    states, (cause,) = reached(library, "a.npy", {})
    assert len(states) == 3 and "index 0 gives no state" in cause and "NaN" in cause


def test_flat_pure_states_need_an_index_and_dims():
    np.save("a.npy", PURE[:3].reshape(3, 16))
    assert_reaches(library, "a.npy", {}, PURE[:3])


def test_printed_stacks():
    pages = (f"rho(:,:,{i + 1},{j + 1}) =\n{block(SIX[i, j])}" for j in range(3) for i in range(2))
    for text in (str(SIX), repr(SIX), "".join(pages)):
        Path("a.txt").write_text(text)
        with pytest.raises(lt.InputError, match="`index` from 0 to 5"):
            library("a.txt", {})
        np.testing.assert_allclose(library("a.txt", {"index": 5}), MIXED[5], atol=1e-4)


def block(matrix, digits=6, mark=" ", labels=("",) * 4):
    rows = (
        [label, *(f"{z:.{digits}f}" for z in row)]
        for label, row in zip(labels, matrix, strict=True)
    )
    return "".join(mark.join(filter(None, row)) + "\n" for row in rows) + "\n"


@pytest.mark.parametrize("mark", [" ", "\t", ","])
@pytest.mark.parametrize("labels", [("",) * 4, ("HH", "HV", "VH", "VV")])
@pytest.mark.parametrize("titles", [("Real part", "Imaginary part"), ("Reell", "Rest")])
def test_a_report_that_repeats_its_matrix(mark, labels, titles):
    def report(second):
        Path("a.txt").write_text(
            "Purity: 0.71\nLikelihood: -35.2\n\n"
            f"{titles[0]}:\n{block(A.real, 6, mark, labels)}"
            f"{titles[1]}:\n{block(A.imag, 6, mark, labels)}"
            f"Complex form:\n{block(second, 3, mark, labels)}Fidelity = 0.8\n"
        )
        return "a.txt"

    np.testing.assert_allclose(library(report(A), {}), A, atol=2e-6)
    states, causes = reached(library, report(0.9 * A + 0.1 * B), {})
    assert len(states) == 4 and not causes
    assert sum(np.allclose(state, A, atol=2e-6) for state in states) == 2


def test_a_real_part_that_is_repeated_is_not_taken_for_the_state():
    path = saved("a.npz", {"a": A.real, "b": A.imag, "c": A.real, "d": A.imag})
    with pytest.raises(lt.InputError, match="several arrays"):
        library(path, {})


class Result:
    def __init__(self):
        self.fit, self.itself, self.note = torch.tensor(A, requires_grad=True), self, None


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ([A, 0.01, np.zeros((6, 6))], [A]),
        ({"run": {"rho": A.tolist(), "when": None}, 7: (B, "best")}, [A, B]),
        ([MIXED[:2], np.ones((2, 3))], MIXED[:2]),
        ([Result(), None], [A]),
    ],
)
def test_the_line_for_a_pickle_works(data, expected, capsys, monkeypatch):
    Path("state.npz").write_text("kept")
    with monkeypatch.context() as patch:  # Test modules cannot be imported by their names.
        patch.setattr(Result, "__module__", "file_writers")
        patch.setattr("file_writers.Result", Result, raising=False)
        Path("a.pkl").write_bytes(pickle.dumps(data))
        with pytest.raises(lt.InputError, match="never loaded") as refusal:
            distill("a.pkl", {})
        exec("import " + str(refusal.value).partition(": import ")[2], {})
    assert_reaches(library, capsys.readouterr().out.split()[-1], {}, expected)
    assert Path("state.npz").read_text() == "kept"


def test_the_line_for_a_ragged_array_shows_what_it_holds(capsys):
    with pytest.raises(lt.InputError, match="never loaded") as refusal:
        library(CASES / "ragged_pickle.npy", {})
    exec("import " + str(refusal.value).partition(": import ")[2], {})
    assert "x.0: complex128 of shape (4, 4)" in capsys.readouterr().out
    assert fidelity(library("state.npz", {})) == 0.8184
