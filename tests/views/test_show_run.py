import pytest
from folder_helpers import PAIRS, folder, printed

from lochtorch.errors import InputError
from lochtorch.views.show.run import show_run

ENTRIES = 'protocols: {a: {kind: ips}, "[red]b": {kind: dejmps}}\nbounds: {ppt: {kind: ppt}}\n'
FLOOR = PAIRS.replace("]}", "], success: zero, min_success_probability: 0.5}")
FREE = PAIRS.replace("]}", "], success: zero}")


@pytest.mark.parametrize(
    ("task", "a", "b", "best", "why"),
    [
        (PAIRS, 0.85, 0.9, "[red]b", "highest fidelity of 2 protocols."),
        (PAIRS, 0.85, (0.9, 0.7), "a", "as often as the task asks (here always)"),
        (FLOOR, (0.85, 0.5), (0.9, 0.4), "a", "(here at least 0.5)"),
        (FLOOR, (0.85, 0.5), (0.9, 0.6), "[red]b", "highest fidelity"),
        (FLOOR, (0.9 + 1e-12, 0.5), (0.9, 0.6), "[red]b", "highest fidelity"),
        (FLOOR, None, (0.9, 0.4), "[red]b", "none succeeds as often as the task asks"),
        (FREE, (0.94, 1e-9, "collapsed"), (0.9, 0.4), "[red]b", "has not collapsed"),
        (FREE, 0.85, (0.9, 0), "a", "only protocol that can succeed"),
    ],
)
def test_the_best_row_does_what_the_task_asks(tmp_path, task, a, b, best, why):
    values = {"a": a, "[red]b": b, "ppt": 0.95}
    text = printed(show_run, folder(tmp_path, task + ENTRIES, lambda name, _: values[name]))
    assert text.startswith(f"Best row: {best},")
    assert why in text
    assert "was not kept" in text
    listed = [line.split()[0] for line in text.split("\nrest")[1].splitlines() if line[0] != " "]
    assert sorted(listed) == sorted(values.keys() - {best})


def test_without_a_protocol_the_rows_are_listed(tmp_path):
    values = {"a": None, "[red]b": (0, 0), "ppt": 0.95}
    text = printed(show_run, folder(tmp_path, PAIRS + ENTRIES, lambda name, _: values[name]))
    for part in "No row", "failed: out of memory", "never succeeds", "0.95000000":
        assert part in text
    table = tmp_path / "results.csv"
    table.write_text(table.read_text().splitlines()[0] + "\n")
    with pytest.raises(InputError, match="no rows"):
        printed(show_run, tmp_path)


def test_a_large_sweep_is_abridged_and_starts_at_the_best_point(tmp_path):
    config = PAIRS.replace("0.3", "$x") + ENTRIES + "sweep: {x: {linspace: [0.5, 0.1, 41]}}"
    text = printed(show_run, folder(tmp_path, config, lambda _, v: 1 - v["x"]))
    assert text.startswith("Best row: a at x = 0.1,")
    assert "easiest point" in text
    assert text.index("ppt at x = 0.1 ") < text.index("a at x = 0.11")
    assert "and 102 more rows" in text
