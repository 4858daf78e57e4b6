"""The arrays within Python objects that the user has unpickled, saved in a format that is read."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from lochtorch.readers.contents import MAX_DEPTH, child
from lochtorch.words import printable

_CONVERSIONS = ("detach", "cpu", "resolve_conj", "full", "toarray")  # PyTorch, QuTiP and SciPy.


def save_arrays(data: Any) -> None:
    """List the arrays in ``data``, and save them in the working directory under a new name.

    One array goes to state.npy, and several go to state.npz under their dotted paths.
    """
    arrays = dict(_arrays("x", data, ()))
    for name, array in arrays.items():
        print(printable(f"{name}: {array.dtype} of shape {array.shape}"))
    if not arrays:
        print(printable(f"It holds no array, but {data!r:.500}"))
        return
    suffix = "npy" if len(arrays) == 1 else "npz"
    paths = (Path(f"state{number if number > 1 else ''}.{suffix}") for number in count(1))
    path = next(path for path in paths if not path.exists())
    if len(arrays) == 1:
        np.save(path, next(iter(arrays.values())))
    else:
        np.savez(path, allow_pickle=False, **arrays)
    print(f"Saved as {path}")


def _arrays(name: str, data: Any, above: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    if id(data) in above or len(above) > MAX_DEPTH or isinstance(data, type):
        return
    above = (*above, id(data))
    if not isinstance(data, Mapping):
        for method in _CONVERSIONS:
            data = getattr(data, method)() if callable(getattr(data, method, None)) else data
        if isinstance(data, np.ndarray) and data.dtype.hasobject:
            yield from _arrays(name, data.tolist(), above)
            return
        with suppress(ValueError, TypeError, RuntimeError):  # Its items differ in shape or kind.
            array = np.asarray(data)
            words = array.dtype.kind == "U" and all(isinstance(item, str) for item in data)
            if array.dtype.kind in "biufc" or words:
                yield name, array
                return
    items: Any = getattr(data, "__dict__", {}).items()
    if isinstance(data, Mapping | list | tuple):
        items = data.items() if isinstance(data, Mapping) else enumerate(data)
    for key, item in items:
        yield from _arrays(child(name, key), item, above)
