import numpy as np
import pytest
from folder_helpers import PAIRS, folder

from lochtorch.errors import InputError
from lochtorch.runs.folder import RunFolder
from lochtorch.views.plots import draw, plot_run

ENTRIES = "protocols: {mine: {kind: ips}}\nbounds: {ppt: {kind: ppt}}\n"


def drawn(tmp_path, config, result, *columns):
    assert plot_run(folder(tmp_path, config, result, *columns)).read_bytes()[:4] == b"\x89PNG"
    return draw(RunFolder(tmp_path))


def curves(axes):
    return {line.get_label(): line for line in axes.get_lines()}


def test_one_point_shows_every_value_and_keeps_text_as_text(tmp_path):
    config = PAIRS + 'title: "$\\\\bad{$ 量"\nprotocols: {"_$x^$": {kind: ips}, lost: {kind: ips}}'
    figure = drawn(tmp_path, config, lambda name, _: None if name == "lost" else (0.9, 0.25))
    assert [axes.get_xlabel() for axes in figure.axes] == ["fidelity", "success probability"]
    assert [text.get_text() for axes in figure.axes for text in axes.texts] == ["0.9000000", "0.25"]
    assert "failed" in curves(figure.axes[0])
    assert figure.canvas.manager is None


def test_a_curve_is_sorted_and_broken_at_a_failed_row(tmp_path):
    def result(name, variables):
        return None if (name, variables["x"]) == ("mine", 0.2) else 1 - variables["x"]

    (axes,) = drawn(tmp_path, PAIRS + ENTRIES + "sweep: {x: [0.3, 0.1, 0.2]}", result).axes
    expected = [[0.1, 0.9], [0.2, np.nan], [0.3, 0.7]]
    np.testing.assert_allclose(curves(axes)["mine"].get_xydata(), expected)
    assert list(curves(axes)["failed"].get_xdata()) == [0.2]
    assert curves(axes)["ppt (bound)"].get_linestyle() == "--"


def test_small_gains_get_a_panel(tmp_path):
    figure = drawn(
        tmp_path,
        PAIRS + ENTRIES + "sweep: {x: [0.1, 0.5]}",
        lambda _, variables: 1.001 - variables["x"],
        lambda variables: {"doing_nothing": 1 - variables["x"]},
    )
    np.testing.assert_allclose(curves(figure.axes[1])["mine"].get_ydata(), 0.001)


def test_further_variables_give_plots_that_share_their_range(tmp_path):
    config = PAIRS + ENTRIES + "sweep: {noise: [a, b, c, d, e], x: [1, 2]}"
    figure = drawn(tmp_path, config, lambda _, v: v["x"] + ord(v["noise"]))
    assert [axes.get_title() for axes in figure.axes] == [f"noise = {c}" for c in "abcde"]
    assert list(curves(figure.axes[4])["mine"].get_ydata()) == [102, 103]
    assert figure.axes[0].get_ylim()[1] > 103


def test_text_values_are_not_joined(tmp_path):
    config = PAIRS + ENTRIES + 'sweep: {order: [AB, [B, A], "^$$"]}'
    (axes,) = drawn(tmp_path, config, lambda *_: 0.9).axes
    assert [tick.get_text() for tick in axes.get_xticklabels()][:2] == ["AB", '["B", "A"]']
    assert curves(axes)["mine"].get_linestyle() == "None"


def test_the_trade_off_has_baselines_at_their_own_probability(tmp_path):
    config = PAIRS.replace("]}", "], success: zero, min_success_probability: $p}")
    config += "protocols: {d: {kind: dejmps}}\nbounds: {ppt: {kind: ppt}}\nsweep: {p: [0.1, 0.9]}"
    figure = drawn(tmp_path, config, lambda n, v: (0.85, 0.7) if n == "d" else (0.9, v["p"]))
    assert set(curves(figure.axes[0])["d (baseline)"].get_xdata()) == {0.7}
    assert figure.axes[1].get_xlabel() == "floor on the success probability"


def test_along_the_floor_lines_are_mixtures(tmp_path):
    config = PAIRS.replace("]}", "], success: best, min_success_probability: $p}")
    config += "protocols: {d: {kind: dejmps}, a: {kind: auto}}\nsweep: {p: [0.5, 1]}"
    figure = drawn(
        tmp_path,
        config,
        lambda name, v: (0.89, 0.75) if name == "d" else {0.5: (0.9, 0.5), 1: (0.82, 1)}[v["p"]],
        lambda _: {"doing_nothing": 0.8},
    )
    textbook, best = (line.get_data() for line in figure.axes[0].lines if len(line.get_xdata()) > 9)
    at = [0.6, 0.75, 0.875]
    mixed = (0.75 * 0.89 + np.array([0.8, 0.82])) / 2 / 0.875
    np.testing.assert_allclose(np.interp(at, *textbook), [0.89, 0.89, mixed[0]], atol=1e-6)
    np.testing.assert_allclose(np.interp(at, *best), [0.895, 0.89, mixed[1]], atol=1e-6)


def test_merging_is_a_scatter_against_the_conditional_entropy(tmp_path):
    config = "task: {kind: merging, input: {state: haar, seed: $n, dims: [2, 2, 2]}}\n" + ENTRIES
    (axes,) = drawn(
        tmp_path,
        config + "sweep: {n: {range: 3}}",
        lambda _, variables: 0.5 + variables["n"] / 10,
        lambda variables: {"doing_nothing": 0.2, "conditional_entropy": 1 - variables["n"]},
    ).axes
    assert axes.get_xlabel() == "S(A|B)"
    assert curves(axes)["mine"].get_xydata().tolist() == [[-1, 0.7], [0, 0.6], [1, 0.5]]
    assert curves(axes)["mine"].get_linestyle() == "None"


def test_a_table_without_rows_is_refused(tmp_path):
    table = folder(tmp_path, PAIRS + ENTRIES, lambda *_: 0.9) / "results.csv"
    table.write_text(table.read_text().splitlines()[0] + "\n")
    with pytest.raises(InputError, match="no rows"):
        plot_run(tmp_path)
