"""Our names for the settings that other packages call otherwise."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from lochtorch.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

_ELSEWHERE = {
    "learning_rate": "lr rate learningrate learn_rate step_size stepsize eta",
    "max_iterations": "epochs epoch n_epochs num_epochs max_epochs steps n_steps num_steps "
    "max_steps iterations iters n_iter niter max_iter maxiter",
    "method": "optimizer optimiser optim algorithm name kind type",
    "restarts": "n_starts num_starts n_restarts num_restarts trials",
    "tolerance": "tol",
}
OUR_NAMES = {other: ours for ours, others in _ELSEWHERE.items() for other in others.split()}


def with_hints(function: Callable[P, T]) -> Callable[P, T]:
    """Answer a keyword such as ``lr`` with the name that it has here."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        for key in kwargs.keys() & OUR_NAMES.keys():
            raise InputError(f"there is no argument {key!r}; did you mean {OUR_NAMES[key]!r}?")
        return function(*args, **kwargs)

    return wrapper
