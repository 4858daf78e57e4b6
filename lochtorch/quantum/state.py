"""The one place where a user's array becomes a checked density matrix."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from lochtorch.errors import InputError, LochtorchWarning, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.parties import factor_dimensions, gathered, holders

ComplexArray = NDArray[np.complex128]

_EXACT = 1e-13
_QUIET = 1e-10
_ROUNDING = 1e-3 * (1 + 1e-9)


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
        matrix = _density_matrix(array, repair)
        factors = factor_dimensions(len(matrix), dims, own, parties)
        if parties is not None:
            return wrap(*gathered(matrix, factors, parties), placed=True)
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


def _unwrap(data: Any) -> tuple[ComplexArray, Sequence[int] | None]:
    """The numbers in ``data``, and the dimensions that it carries, if any."""
    if isinstance(data, State):
        return data.detach().cpu().numpy(), data.dims
    dims = getattr(data, "dims", None)
    if isinstance(data, torch.Tensor):
        data = data.detach().to("cpu", torch.complex128).resolve_conj().numpy()
    elif callable(getattr(data, "full", None)):  # QuTiP
        if getattr(data, "isbra", False):
            data = data.dag()
        dims, data = getattr(data, "dims", [None])[0], data.full()
    elif callable(dims) and hasattr(data, "data"):  # Qiskit lists the last tensor factor first.
        dims, data = dims()[::-1], data.data
    else:
        dims = None
    try:
        array = np.asarray(data, dtype=np.complex128)
    except (TypeError, ValueError, OverflowError):
        raise refusal("a state", "a ket or a square matrix of numbers", data) from None
    return array, dims if dims is not None and len(dims) > 1 else None


def _density_matrix(array: ComplexArray, repair: bool) -> ComplexArray:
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
    return hermitian if is_ket else _nearest_state(array, hermitian, repair)


def _nearest_state(matrix: ComplexArray, hermitian: ComplexArray, repair: bool) -> ComplexArray:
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
    threshold = _ROUNDING if worst > _ROUNDING else _QUIET
    causes = "; ".join(cause for cause, size in defects.items() if size > threshold)
    if worst > _ROUNDING and not repair:
        raise InputError(
            f"the matrix is not a state: {causes}. Set repair to true to take the nearest state"
        )
    if trace > 0 and abs(trace - 1) > _ROUNDING:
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
