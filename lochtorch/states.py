"""Named states. Each function returns a :class:`State`: a density matrix with its dimensions.

A real parameter may be a tensor, which then gets its gradient.
"""

from collections.abc import Sequence
from math import prod
from os import PathLike
from typing import Any

from lochtorch.quantum.checks import dimensions, random_seed, refusal, whole_number
from lochtorch.quantum.likeness import SavedArray
from lochtorch.quantum.state import State, checked_numbers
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
from lochtorch.quantum.tomography.fit import Fit
from lochtorch.quantum.tomography.posterior import draw, warn_of_faults
from lochtorch.quantum.tomography.readout import checked_readout
from lochtorch.readers.counts.given import read_counts
from lochtorch.readers.counts.table import Counting, CountsTable, with_readout
from lochtorch.readers.source import Source, warn_of_doubts
from lochtorch.readers.state_files import read_state

__all__ = [
    "aligned",
    "amplitude_damping",
    "bell_diagonal",
    "dephasing",
    "depolarizing",
    "from_counts",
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
    total_counts: float | None = None,
    accidentals: float | str | None = None,
    right_circular: str = "+i",
    bit_order: str = "AB",
    readout_error: Any = None,
    seed: int = 0,
) -> State:
    """The ket, density matrix or counts in a NumPy, MATLAB, HDF5, JSON, Excel, CSV or text file.

    A warning says what had to be inferred, and which numbers were passed over. The arguments
    from ``total_counts`` on are those of :func:`from_counts`.

    Args:
        variable: One array of a file that holds several, as a dotted path such as ``fit.rho``, or
            one column of counts.
        imag: The variable, or else the file, that holds the imaginary part.
        index: Which state of a stack, from 0.
    """
    if not isinstance(variable, str | None):
        raise refusal("variable", "a name", variable)
    if not isinstance(imag, str | PathLike | None):
        raise refusal("imag", "the name of a variable or the path of a file", imag)
    counting = Counting(total_counts, accidentals, right_circular, bit_order).checked()
    readout = checked_readout("readout_error", readout_error)
    table = read_state(
        Source(path, variable, imag, counting=counting),
        index=None if index is None else whole_number("index", index, 0),
        size=None if dims is None else prod(dimensions("dims", dims)),
    )
    table = with_readout(table, readout, dims, owners, among)
    warn_of_doubts(path, table)
    if isinstance(table, CountsTable):
        return State(_estimate(table, seed), dims, owners=owners, among=among)
    placing = {"owners": owners, "among": among}
    return State(table, dims, repair=repair, total_counts=total_counts, seed=seed, **placing)


def from_counts(
    counts: Any,
    effects: Any = None,
    *,
    dims: Sequence[int] | None = None,
    owners: Any = None,
    among: Any = None,
    total_counts: float | None = None,
    accidentals: float | str | None = None,
    right_circular: str = "+i",
    bit_order: str = "AB",
    readout_error: Any = None,
    seed: int = 0,
) -> State:
    """The state that a tomography supports: the mean of its posterior, with the ``samples``.

    Args:
        counts: A mapping from labels such as "HV" to counts, from bases such as "ZX" to the counts
            of their outcomes, or from Pauli operators to expectations. With ``effects``, a list.
        effects: The operator, or the ket, of each count.
        total_counts: The counts of all settings together, for frequencies or a fitted matrix.
        accidentals: The mean number of accidental counts in each number, or the column with them.
        right_circular: "+i" if R is the ket (1, i), and "-i" if it is (1, −i).
        bit_order: "BA" if an outcome's last bit belongs to its basis's first letter.
        readout_error: The chance that this tomography read a wrong bit: one number, one for 0 and
            one for 1, an assignment matrix, or such a value for each party, as ``{"A": ...}``.
        seed: The same seed gives the same samples, on one machine.

    >>> bases = {"ZZ": [470, 30, 30, 470], "XX": [470, 30, 30, 470], "YY": [30, 470, 470, 30]}
    >>> rho = from_counts({a + b: bases.get(a + b, [250] * 4) for a in "XYZ" for b in "XYZ"})
    >>> rho.samples.shape, round(rho[0, 3].real.item(), 1)
    (torch.Size([200, 4, 4]), 0.4)
    """
    counting = Counting(total_counts, accidentals, right_circular, bit_order).checked()
    readout = checked_readout("readout_error", readout_error)
    if effects is not None:
        counts = checked_numbers("with effects, counts", "a list of numbers", counts)
        effects = checked_numbers("effects", "a list of matrices or kets", effects)
    table = with_readout(read_counts(counts, effects, counting), readout, dims, owners, among)
    warn_of_doubts("counts", table)
    return State(_estimate(table, seed), dims, owners=owners, among=among)


def _estimate(table: CountsTable, seed: Any) -> SavedArray:
    warn_of_faults(fit := Fit(table.counts))
    return table.estimated(draw(fit, random_seed(seed)))
