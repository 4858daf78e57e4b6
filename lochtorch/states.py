"""Named states. Each function returns a :class:`State`: a density matrix with its dimensions.

A real parameter may be a tensor, which then gets its gradient.
"""

from collections.abc import Sequence
from math import prod
from os import PathLike
from typing import Any

from lochtorch.quantum.checks import dimensions, refusal, whole_number
from lochtorch.quantum.state import State
from lochtorch.quantum.states import (
    aligned,
    amplitude_damping,
    bell_diagonal,
    dephasing,
    depolarizing,
    gadc,
    haar,
    isotropic,
    maximally_entangled,
)
from lochtorch.readers.state_files import Source, read_state, warn_of_doubts

__all__ = [
    "aligned",
    "amplitude_damping",
    "bell_diagonal",
    "dephasing",
    "depolarizing",
    "from_file",
    "gadc",
    "haar",
    "isotropic",
    "maximally_entangled",
]


def from_file(
    path: str | PathLike[str],
    dims: Sequence[int] | None = None,
    *,
    repair: bool = False,
    variable: str | None = None,
    imag: str | PathLike[str] | None = None,
    index: int | None = None,
    owners: Any = None,
    among: Any = None,
) -> State:
    """The ket or density matrix in a NumPy, MATLAB, HDF5, JSON, Excel, CSV or text file.

    A warning says what had to be inferred, and which numbers were passed over.

    Args:
        variable: One array of a file that holds several, as a dotted path such as ``fit.rho``.
        imag: The variable, or else the file, that holds the imaginary part.
        index: Which state of a stack, from 0.
    """
    if not isinstance(variable, str | None):
        raise refusal("variable", "a name", variable)
    if not isinstance(imag, str | PathLike | None):
        raise refusal("imag", "the name of a variable or the path of a file", imag)
    table = read_state(
        Source(path, variable, imag),
        index=None if index is None else whole_number("index", index, 0),
        size=None if dims is None else prod(dimensions("dims", dims)),
    )
    warn_of_doubts(path, table)
    return State(table, dims, repair=repair, owners=owners, among=among)
