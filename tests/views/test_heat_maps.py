import numpy as np
import pytest
from folder_helpers import PAIRS, folder

from lochtorch.runs.folder import RunFolder
from lochtorch.views.plots import draw

MINE = "protocols: {mine: {kind: ips}}\n"
PPT = "bounds: {ppt: {kind: ppt}}\n"
GRID = "sweep: {x: [3, 1, 2, 5, 4], y: [0.4, 0.3, 0.2, 0.1]%s}"


def maps(tmp_path, config, result):
    figure = draw(RunFolder(folder(tmp_path, config, result)))
    return figure, {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def cells(axes):
    return axes.collections[0].get_array().filled(np.nan)


def marks(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.get_lines()}


def test_cells_are_sorted_and_share_a_scale_and_gaps_are_to_a_bound_that_applies(tmp_path):
    def result(name, v):
        odd = {(1, 0.1): None, (2, 0.1): (0.95, 0.5), (3, 0.1): (0, 0), (4, 0.1): 0.99}
        return 0.9 if name == "ppt" else odd.get((v["x"], v["y"]), v["y"] + v["x"] / 100)

    _, found = maps(tmp_path, PAIRS + MINE + PPT + GRID % "", result)
    gap, bound = found["mine: gap to ppt"], found["ppt (bound for p = 1)"]
    value = gap.figure.axes[0]
    np.testing.assert_allclose(cells(value)[0], [np.nan, 0.95, np.nan, 0.99, 0.15])
    np.testing.assert_allclose(cells(value)[3], [0.41, 0.42, 0.43, 0.44, 0.45])
    np.testing.assert_allclose(cells(gap)[0], [np.nan, np.nan, np.nan, 1e-6, 0.75])
    assert marks(value) == {
        "failed": [[1, 0.1]],
        "never succeeds": [[3, 0.1]],
        "above a bound": [[4, 0.1]],
    }
    assert value.collections[0].get_clim() == bound.collections[0].get_clim()
    assert bound.collections[0].get_clim() == pytest.approx((0.15, 0.99))
    assert (value.get_xlabel(), value.get_ylabel()) == ("x", "y")
    assert list(value.get_xticks()) == [1, 2, 3, 4, 5]


def test_a_swept_floor_marks_where_a_baseline_misses_it(tmp_path):
    config = PAIRS.replace("]}", "], success: zero, min_success_probability: $y}")
    config += "protocols: {d: {kind: dejmps}}\n" + GRID % ""
    figure, _ = maps(tmp_path, config, lambda *_: (0.9, 0.3))
    assert {y for _, y in marks(figure.axes[0])["below the floor"]} == {0.4}
    assert figure.axes[-1].get_ylabel() == "success probability"


@pytest.mark.parametrize(
    ("values", "scale", "limits"),
    [
        ("[0.1, 0.2, 0.3, 0.5, 0.7]", "linear", (0.05, 0.8)),
        ("{geomspace: [1.0e-4, 1, 5]}", "log", (10**-4.5, 10**0.5)),
        ("[0, 0.001, 0.01, 0.1, 1]", "linear", (-0.5, 4.5)),
    ],
)
def test_the_axis_suits_the_spacing(tmp_path, values, scale, limits):
    config = PAIRS + MINE + f"sweep: {{x: {values}, y: {{range: 4}}}}"
    _, found = maps(tmp_path, config, lambda *_: 0.9)
    assert found["mine"].get_xscale() == scale
    assert found["mine"].get_xlim() == pytest.approx(limits)


@pytest.mark.parametrize("second", ["n: [1, 2, 3]", "n: [a, b, c, d]", "s: {range: 4}"])
def test_few_values_text_and_seeds_keep_their_curves(tmp_path, second):
    config = PAIRS + MINE + "optimizer: {seed: $s}\n" * second.startswith("s")
    figure, _ = maps(tmp_path, config + f"sweep: {{x: {{range: 5}}, {second}}}", lambda *_: 0.9)
    assert not any(axes.collections for axes in figure.axes)


def test_seeds_are_averaged_and_a_third_variable_gives_slices(tmp_path):
    config = PAIRS + 'protocols: {"$a^$": {kind: ips}}\noptimizer: {seed: $s}\n'
    config += GRID % ", s: {range: 6}, z: [p, q]"
    figure, found = maps(tmp_path, config, lambda _, v: v["s"] + (v["z"] == "q"))
    assert {title: cells(axes).max() for title, axes in found.items()} == {
        "\\$a^\\$\nz = p": 2.5,
        "\\$a^\\$\nz = q": 3.5,
    }
    assert figure.get_suptitle() == "Mean over s"


def test_too_many_slices_are_thinned_and_that_is_said(tmp_path):
    config = PAIRS + MINE + GRID % ", z: {range: 4}, w: [a, b, c, d]"
    figure, found = maps(tmp_path, config, lambda *_: None)
    assert (len(found), figure.get_suptitle()) == (12, "12 of 16 settings of z, w")
