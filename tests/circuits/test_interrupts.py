"""A Ctrl-C may arrive at any moment of the annealing."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import lochtorch as lt
from lochtorch.circuits.search import annealing, compiled
from lochtorch.circuits.search.skeleton import twirled_model

MODEL = twirled_model([lt.states.isotropic(0.9).numpy()] * 2, 2, lt.Hardware(), 0.1)


def anneal(random):
    return annealing.anneal(MODEL, 0, random, lambda fraction: None)


def interrupt_often():
    """The timer's signal raises what Ctrl-C does, and can be aimed to within microseconds."""
    random = np.random.default_rng(0)
    anneal(random)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for delay in np.linspace(1e-4, 1e-3, 1000):
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, delay)
            for _ in range(100):
                anneal(random)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_every_interrupt_ends_as_an_exception():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_no_python_code_runs_inside_the_walk(monkeypatch):
    """Signal handlers run only in Python code, so none can raise inside Numba."""
    entered = []

    def watched(*arguments):
        compiled.walk(*arguments)  # The first call compiles.
        sys.setprofile(lambda frame, event, _: event == "call" and entered.append(frame.f_code))
        try:
            return compiled.walk(*arguments)
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(annealing, "walk", watched)
    assert anneal(np.random.default_rng(0))
    assert set(entered) <= {compiled.walk.py_func.__code__}  # Numba reports its own call.


def test_the_walk_takes_the_next_numbers_of_the_generator(monkeypatch):
    drawn = []

    def draw(*arguments):
        drawn.extend(compiled._uniform(arguments[-1]) for _ in range(100))
        return 0, 0.0

    monkeypatch.setattr(annealing, "walk", draw)
    random = np.random.default_rng(7)
    anneal(random)
    assert [*drawn, random.random()] == np.random.default_rng(7).random(len(drawn) + 1).tolist()


if __name__ == "__main__":
    interrupt_often()
