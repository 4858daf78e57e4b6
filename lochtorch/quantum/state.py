"""The one place where a user's array becomes a checked density matrix."""

import warnings
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from lochtorch.errors import InputError, LochtorchWarning, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.quantum.checks import flag, refusal
from lochtorch.quantum.parties import factor_dimensions, gathered, holders, pairs_doubt
from lochtorch.readers.contents import ROUNDING, Table
from lochtorch.readers.layouts import ket_doubt

ComplexArray = NDArray[np.complex128]

_EXACT = 1e-13
_QUIET = 1e-10
_SLACK = 1 + 1e-9


class State(torch.Tensor):
    """A complex128 density matrix that knows the dimension of each party.

    ``data`` is a ket or a matrix: a tensor, an array, nested lists, or a QuTiP or Qiskit object.
    Kets are normalised. A matrix that is off by up to 1e-3 in trace, Hermiticity or eigenvalues is
    moved to the nearest state, with a warning. One further off is refused, unless ``repair``.

    Without ``dims``, a square size means two equal parties, and another power of two means qubits.
    ``owners`` says who holds each tensor factor, and ``dims`` then lists the factors. ``among``
    names the only parties that share the state, in the order of its factors. Any other party has
    dimension 1. Arithmetic on a state gives a plain tensor.

    >>> State([1, 0, 0, 0, 1j, 0], dims=(2, 3)).dims
    (2, 3)
    >>> State([1, 0, 0, 1], among="AC").dims
    (2, 1, 2)
    """

    dims: tuple[int, ...]
    placed: bool
    """Whether its parties were named, so that it may join a task with further parties."""

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    def __new__(
        cls,
        data: Any,
        dims: Sequence[int] | None = None,
        *,
        repair: bool = False,
        owners: Any = None,
        among: Any = None,
    ) -> "State":
        parties = holders(owners, among)
        array, own = _unwrap(data)
        tolerance = data.tolerance if isinstance(data, Table) else ROUNDING
        matrix = _density_matrix(array, flag("repair", repair), tolerance * _SLACK)
        factors = factor_dimensions(len(matrix), dims, own, parties)
        if parties is not None:
            return wrap(*gathered(matrix, factors, parties), placed=True)
        if dims is None and not isinstance(data, State):
            bare_ket = array.size == len(matrix) and own is None and not isinstance(data, Table)
            doubt = ket_doubt(array.ravel()) if bare_ket else ""
            if doubt := pairs_doubt(matrix, factors) or doubt:
                warnings.warn(f"the state was {doubt}. Give dims to confirm", LochtorchWarning, 2)
        return wrap(matrix, factors, isinstance(data, State) and data.placed and factors == own)

    def __init__(
        self,
        data: Any,
        dims: Sequence[int] | None = None,
        *,
        repair: bool = False,
        owners: Any = None,
        among: Any = None,
    ) -> None:
        """All the work is in ``__new__``, as for any tensor."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return wrap, (self.numpy(), self.dims, self.placed)

    def __deepcopy__(self, memo: Any) -> "State":
        return wrap(self.numpy(), self.dims, self.placed)

    def __repr__(self, *, tensor_contents: Any = None) -> str:  # type: ignore[override]
        return f"State(dims={self.dims},\n{self.numpy()})"


def as_state(name: str, data: Any, dims: Sequence[int] | None = None) -> State:
    """A checked copy of ``data``, with ``name`` in any error. ``dims`` overrides its own.

    A ``State`` is checked again too, since it may have been changed in place.
    """
    try:
        return State(data, dims)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def check_dimension(size: int) -> None:
    """Refuse a copy whose density matrix would be past the limit."""
    if size > MAX_STATE_DIMENSION:
        shown = str(size) if size < 10**9 else "more than a billion"
        raise TooLargeError(
            f"one copy may have dimension {MAX_STATE_DIMENSION} at most, got {shown}"
        )


def wrap(matrix: ComplexArray, dims: tuple[int, ...], placed: bool = False) -> State:
    """A copy of a matrix that is known to be a state, without checks."""
    state = torch.tensor(np.ascontiguousarray(matrix), device="cpu").as_subclass(State)
    state.dims, state.placed = dims, placed
    return state


def numbers(data: Any) -> ComplexArray:
    """Tensors, arrays, QuTiP and Qiskit objects, alone or in lists, as one complex array."""
    if isinstance(data, torch.Tensor):
        if data.device.type == "meta" and type(data) is torch.Tensor:
            raise ValueError("a tensor on the meta device holds no numbers")
        return data.detach().to_dense().to("cpu", torch.complex128).resolve_conj().numpy()
    if isinstance(data, list | tuple) and data and not isinstance(data[0], Number):
        data = [numbers(item) for item in data]
    elif callable(getattr(data, "full", None)):  # QuTiP
        data = data.full()
    elif callable(getattr(data, "toarray", None)):  # SciPy's sparse matrices
        data = data.toarray()
    elif isinstance(data, str | bytes | None):
        raise TypeError("text is no array")
    return np.asarray(data, dtype=np.complex128)


def checked_numbers(name: str, requirement: str, data: Any) -> ComplexArray:
    """:func:`numbers`, or an error that says what the argument must be."""
    try:
        return numbers(data)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise refusal(name, requirement, data) from None


def _unwrap(data: Any) -> tuple[ComplexArray, Sequence[int] | None]:
    """The numbers in ``data``, and the dimensions that it carries, if any."""
    dims = None
    if isinstance(data, State):
        return numbers(data), data.dims
    if isinstance(data, Table):
        dims, data = data.dims, data.values
    elif callable(getattr(data, "full", None)):  # QuTiP
        if getattr(data, "isbra", False):
            data = data.dag()
        if getattr(data, "type", "ket") not in ("ket", "oper"):
            raise InputError(
                f"a state must be a ket or an operator, got QuTiP's type {data.type!r}"
            )
        dims = getattr(data, "dims", [None])[0]
    elif callable(getattr(data, "dims", None)) and isinstance(
        getattr(data, "data", None), np.ndarray
    ):
        dims, data = data.dims()[::-1], data.data  # Qiskit lists the last tensor factor first.
    array = checked_numbers("a state", "a ket or a square matrix of numbers", data)
    return array, dims if dims is not None and len(dims) > 1 else None


def _density_matrix(array: ComplexArray, repair: bool, tolerance: float) -> ComplexArray:
    is_ket = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    if array.size == 0 or not (is_ket or (array.ndim == 2 and len(array) == array.shape[1])):
        raise InputError(f"a state must be a ket or a square matrix, got shape {array.shape}")
    check_dimension(max(array.shape))
    largest = np.abs(array).max()
    if not largest < 1e100:
        raise InputError("a state must have finite entries, got NaN, infinity or an overflow")
    if largest == 0:
        raise InputError("a state cannot be all zeros")
    if is_ket:
        ket = array.ravel() / largest
        ket = ket / np.linalg.norm(ket)
        array = np.outer(ket, ket.conj())
    hermitian = (array + array.conj().T) / 2
    return hermitian if is_ket else _nearest_state(array, hermitian, repair, tolerance)


def _nearest_state(
    matrix: ComplexArray, hermitian: ComplexArray, repair: bool, tolerance: float
) -> ComplexArray:
    """The state closest to ``matrix`` in Frobenius norm, if it is close enough or ``repair``."""
    eigenvalues, vectors = np.linalg.eigh(hermitian)
    trace = eigenvalues.sum()
    asymmetry = np.abs(matrix - matrix.conj().T).max()
    defects = {
        f"it is not Hermitian (off by {asymmetry:.3g})": asymmetry,
        f"its trace is {trace:.10g}, not 1": abs(trace - 1),
        f"it has the negative eigenvalue {eigenvalues[0]:.3g}": -eigenvalues[0],
    }
    worst = max(defects.values())
    if worst <= _EXACT:
        return hermitian
    threshold = tolerance if worst > tolerance else _QUIET
    causes = "; ".join(cause for cause, size in defects.items() if size > threshold)
    if worst > tolerance and not repair:
        raise InputError(
            f"the matrix is not a state: {causes}. Set repair to true to take the nearest state"
        )
    if trace > 0 and abs(trace - 1) > (ROUNDING * _SLACK if repair else tolerance):
        eigenvalues = eigenvalues / trace  # Counts are a state in other units.
    shifts = (np.cumsum(eigenvalues[::-1]) - 1) / np.arange(1, len(eigenvalues) + 1)
    nearest = (vectors * np.maximum(eigenvalues - shifts.max(), 0)) @ vectors.conj().T
    if worst > _QUIET:
        warnings.warn(
            f"the matrix was moved to the nearest state, at Frobenius distance "
            f"{np.linalg.norm(nearest - matrix):.3g}: {causes}",
            LochtorchWarning,
            stacklevel=4,
        )
    return (nearest + nearest.conj().T) / 2
