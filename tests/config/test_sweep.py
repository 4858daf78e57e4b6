import pytest

from lochtorch.config.sweep import Sweep, substitute
from lochtorch.errors import InputError


def values(given):
    return list(Sweep({"x": given}).values["x"])


def test_forms():
    assert values(0.5) == [0.5]
    assert values({"range": 3}) == [0, 1, 2]
    assert values({"range": [5, 0, -2]}) == [5, 3, 1]
    assert values({"linspace": [0.1, 0.4, 4]}) == [0.1, 0.2, 0.3, 0.4]
    assert values({"geomspace": [1e-3, 1, 4]}) == [0.001, 0.01, 0.1, 1]


def test_a_finer_grid_meets_the_coarser_one():
    assert values({"linspace": [0.05, 0.95, 31]})[::3] == values({"linspace": [0.05, 0.95, 11]})


def test_the_last_variable_changes_fastest():
    sweep = Sweep({"a": [1, 2], "b": ["x", "y", "z"]})
    points = [tuple(sweep.variables(point).values()) for point in range(len(sweep))]
    assert points == [(a, b) for a in (1, 2) for b in "xyz"]
    assert len(Sweep({})) == 1


def test_substitution():
    data = {"a": "$x", "b": ["${γ}", "f_${γ}_1.csv", "$$x", "5$"]}
    assert substitute(data, {"x": [1], "γ": 0.5}) == {
        "a": [1],
        "b": [0.5, "f_0.5_1.csv", "$x", "5$"],
    }


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": []}, "no values"),
        ({"x": {"range": 0}}, "no values"),
        ({"x": [1, 2, 1.0]}, "twice"),
        ({"x": [1, "1"]}, "twice"),
        ({"x": ["$y"], "y": [1]}, "cannot mention"),
        ({"$x": [1]}, "name is letters"),
        ({"x": {"linspce": [0, 1, 2]}}, "did you mean 'linspace'"),
        ({"x": {"linspace": [0, 1]}}, "first, last, count"),
        ({"x": {"linspace": [0, 1, 0.1]}}, "whole number"),
        ({"x": {"linspace": [0, 1, 10**12]}}, "at most 200,000"),
        ({"x": {"geomspace": [0, 1, 3]}}, "above 0"),
        ({"x": {"range": [0, 1, 0]}}, "step other than 0"),
        ({"x": {"range": 10**15}}, "limit is 200,000"),
        ({"x": {"range": 1000}, "y": {"range": 1000}}, "limit is 200,000"),
    ],
)
def test_faults(data, message):
    with pytest.raises(InputError, match=message):
        Sweep(data)
