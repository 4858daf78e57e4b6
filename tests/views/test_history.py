from contextlib import closing

import numpy as np
import pytest
from folder_helpers import PAIRS, folder

from lochtorch.errors import InputError
from lochtorch.runs.folder import STORE, RunFolder
from lochtorch.runs.store import Record, Store
from lochtorch.views.history import draw_history
from lochtorch.views.plots import plot_run

CURVE = {"history": {"steps": [1, 5, 40], "values": [0.5, 0.89, 0.9]}}
MINE = PAIRS + "protocols: {mine: {kind: ips}}\n"


def trained(directory, config, details, result=lambda *_: 0.9):
    run = RunFolder(folder(directory, config, result))
    record = Record(0.9, 1.0, "converged", 0.0)
    with closing(Store(directory / STORE, create=True)) as store:
        store.put(
            (run.config.key(row.point, row.name), record._replace(details=details.get(row.name)))
            for row in run.rows()
        )
    return run


def test_curves_are_steps_under_their_bound(tmp_path):
    config = PAIRS + "bounds: {ppt: {kind: ppt}}\nprotocols: {a: {kind: ips}, old: {kind: cmps}, "
    config += '"_$b^$": {kind: ips, optimizer: {method: adam}}}'
    run = trained(
        tmp_path, config, {"a": CURVE, "_$b^$": CURVE}, lambda n, _: 0.901 if n == "ppt" else 0.9
    )
    top, bottom = draw_history(run).axes
    labels = [line.get_label() for line in top.lines]
    assert labels == ["a (L-BFGS)", r" _\$b^\$ (Adam)", "ppt (bound)"]
    assert top.lines[0].get_xydata().tolist() == [[1, 0.5], [5, 0.89], [40, 0.9]]
    assert (top.lines[0].get_drawstyle(), top.lines[2].get_ydata()[0]) == ("steps-post", 0.901)
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), [0.401, 0.011, 0.001])
    assert (bottom.get_yscale(), bottom.get_ylabel()) == ("log", "distance to the bound")
    assert plot_run(tmp_path, history=True) == tmp_path / "history.png"
    assert [path.name for path in tmp_path.glob("*.png")] == ["history.png"]


def test_a_bound_that_does_not_apply_is_left_out(tmp_path):
    config = MINE + "bounds: {ppt: {kind: ppt}}"
    run = trained(tmp_path, config, {"mine": CURVE}, lambda n, _: (0.9, 1 if n == "ppt" else 0.5))
    top, bottom = draw_history(run).axes
    assert (len(top.lines), bottom.get_ylabel()) == (1, "distance to the best value")
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), [0.4, 0.01, 1e-10])


def test_a_long_sweep_is_thinned_and_that_is_said(tmp_path):
    figure = draw_history(trained(tmp_path, MINE + "sweep: {x: {range: 11}}", {"mine": CURVE}))
    assert [axes.get_title() for axes in figure.axes[::2]] == [f"x = {x}" for x in range(0, 11, 2)]
    assert figure.get_suptitle() == "6 of 11 points"


@pytest.mark.parametrize(
    ("details", "words"),
    [
        (None, "no row .* has a training history"),
        ({"ladder": []}, "no row .* has a training history"),
        ({"history": {"steps": [1, 2], "values": [0.5]}}, "history of mine is damaged"),
    ],
)
def test_a_missing_history_is_explained(tmp_path, details, words):
    trained(tmp_path, MINE, {"mine": details})
    with pytest.raises(InputError, match=words):
        plot_run(tmp_path, history=True)
    assert not list(tmp_path.glob("*.png"))
