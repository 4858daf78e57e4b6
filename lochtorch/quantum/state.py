"""The one place where a user's array becomes a checked density matrix."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from lochtorch.errors import InputError, LochtorchWarning, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.quantum.checks import flag, random_seed, real_number, refusal
from lochtorch.quantum.gradients import linked, live, tracked, warn_if_tracked
from lochtorch.quantum.likeness import ROUNDING, SavedArray, ket_doubt
from lochtorch.quantum.parties import factor_dimensions, gathered, holders, pairs_doubt
from lochtorch.quantum.tomography.counts import expected_counts
from lochtorch.quantum.tomography.fit import Fit
from lochtorch.quantum.tomography.posterior import draw

ComplexArray = NDArray[np.complex128]

_EXACT = 1e-13
_WARN_ABOVE = 1e-10
_SLACK = 1 + 1e-9
_CUT_OFF = 1e-6


class State(torch.Tensor):
    """A complex128 density matrix that knows the dimension of each party.

    ``data`` is a ket or a matrix: a tensor, an array, nested lists, or a QuTiP or Qiskit object.
    Kets are normalised. A matrix that is off by up to 1e-3 in trace, Hermiticity or eigenvalues is
    moved to the nearest state, with a warning. One further off is refused, unless ``repair``.

    Without ``dims``, a square size means two equal parties, and another power of two means qubits.
    ``owners`` says who holds each tensor factor, and ``dims`` then lists the factors. ``among``
    names the only parties that share the state, in the order of its factors. Any other party has
    dimension 1. Arithmetic on a state gives a plain tensor. Gradients pass on to ``data``.

    With ``total_counts``, the matrix is a fit to so many counts. The state is then the estimate
    that such counts support, and carries :attr:`samples`, which ``seed`` fixes.

    >>> State([1, 0, 0, 0, 1j, 0], dims=(2, 3)).dims
    (2, 3)
    >>> State([1, 0, 0, 1], among="AC").dims
    (2, 1, 2)
    """

    dims: tuple[int, ...]
    placed: bool
    """Whether its parties were named, so that it may join a task with further parties."""
    samples: torch.Tensor | None = None
    """For a measured state, the states (S, D, D) that the counts allow. It is their mean."""
    source: "State | None" = None
    """For a :meth:`detached` state, the same state with its gradient."""

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    def __new__(
        cls,
        data: Any,
        dims: Sequence[int] | None = None,
        *,
        repair: bool = False,
        owners: Any = None,
        among: Any = None,
        total_counts: float | None = None,
        seed: int = 0,
    ) -> "State":
        if total_counts is not None:
            warn_if_tracked(data, "a matrix with total_counts")
            exact = State(data, dims, repair=repair, owners=owners, among=among)
            return exact.measured(draw(as_if_counted(exact, total_counts), random_seed(seed)))
        parties = holders(owners, among)
        array, own = array_and_dims(data)
        tolerance = data.tolerance if isinstance(data, SavedArray) else ROUNDING
        matrix = _density_matrix(array, flag("repair", repair), tolerance * _SLACK)
        factors = factor_dimensions(len(matrix), dims, own, parties)

        def formula(given: torch.Tensor) -> torch.Tensor:
            state = _to_first_order(given, repair)
            return state if parties is None else gathered(state, factors, parties)[0]

        given, samples = as_tensor(data) if tracked(data) else None, _samples_of(data, matrix)
        if parties is not None:
            if samples is not None:
                samples = np.array([gathered(one, factors, parties)[0] for one in samples])
            return derived(wrap(*gathered(matrix, factors, parties), True, samples), formula, given)
        if dims is None and not isinstance(data, State):
            bare_ket = (
                array.size == len(matrix) and own is None and not isinstance(data, SavedArray)
            )
            doubt = ket_doubt(array.ravel()) if bare_ket else ""
            if doubt := pairs_doubt(matrix, factors) or doubt:
                warnings.warn(f"the state was {doubt}. Give dims to confirm", LochtorchWarning, 2)
        placed = isinstance(data, State) and data.placed and factors == own
        return derived(wrap(matrix, factors, placed, samples), formula, given)

    def numpy(self, *, force: bool = False) -> ComplexArray:
        """The matrix as an array, also if it has a gradient."""
        return self.detach().numpy(force=force)

    def measured(self, samples: ComplexArray) -> "State":
        """The mean of these samples, shared as this state is."""
        return wrap(samples.mean(0), self.dims, self.placed, samples)

    def detached(self) -> "State":
        """The state as tasks hold it: without a gradient, which is kept in :attr:`source`."""
        if not self.requires_grad:
            return self
        state = wrap(self.numpy(), self.dims, self.placed, self.samples)
        state.source = self
        return state

    def __reduce_ex__(self, protocol: Any) -> Any:
        samples = () if self.samples is None else (self.samples.numpy(),)
        return wrap, (self.numpy(), self.dims, self.placed, *samples)

    def __deepcopy__(self, memo: Any) -> "State":
        return wrap(self.numpy(), self.dims, self.placed, self.samples)

    def __repr__(self, *, tensor_contents: Any = None) -> str:  # type: ignore[override]
        samples = "" if self.samples is None else f" samples={len(self.samples)},"
        return f"State(dims={self.dims},{samples}\n{self.numpy()})"


def as_if_counted(state: State, total_counts: Any) -> Fit:
    """The fit to the counts that an exact state gives on average."""
    if state.samples is not None:
        raise InputError("total_counts is for a fitted matrix, but this state has its own counts")
    total = real_number("total_counts", total_counts, 1)
    return Fit(expected_counts(state.numpy(), state.dims, total))


def _samples_of(data: Any, matrix: ComplexArray) -> ComplexArray | None:
    """The samples that ``data`` carries, unless it has been changed in place since."""
    if not isinstance(data, State | SavedArray) or data.samples is None:
        return None
    samples = as_array(data.samples)
    return samples if np.abs(samples.mean(0) - matrix).max() < _WARN_ABOVE else None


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


def wrap(
    matrix: ComplexArray, dims: tuple[int, ...], placed: bool = False, samples: Any = None
) -> State:
    """A copy of a matrix that is known to be a state, without checks."""
    state = torch.tensor(np.ascontiguousarray(matrix), device="cpu").as_subclass(State)
    state.dims, state.placed = dims, placed
    if samples is not None:
        state.samples = torch.tensor(np.ascontiguousarray(as_array(samples)), device="cpu")
    return state


def derived(state: State, formula: Callable[..., torch.Tensor], *inputs: Any) -> State:
    """``state`` with the gradient of ``formula(*inputs)``, if any input wants one."""
    if not tracked(inputs):
        return state
    result = linked(formula, *inputs, value=state).as_subclass(State)
    result.dims, result.placed, result.samples = state.dims, state.placed, state.samples
    return result


def as_tensor(data: Any) -> torch.Tensor:
    """:func:`as_array` as a tensor on the CPU, with the gradients of the tensors among them."""
    if not tracked(data):
        return torch.tensor(as_array(data), device="cpu")
    if isinstance(data, torch.Tensor):
        return live(data).to_dense().to("cpu", torch.complex128)
    return torch.stack([as_tensor(item) for item in data])


def as_array(data: Any) -> ComplexArray:
    """Tensors, arrays, QuTiP and Qiskit objects, alone or in lists, as one complex array."""
    if isinstance(data, torch.Tensor):
        if data.device.type == "meta" and type(data) is torch.Tensor:
            raise ValueError("a tensor on the meta device holds no numbers")
        return data.detach().to_dense().to("cpu", torch.complex128).resolve_conj().numpy()
    if isinstance(data, list | tuple) and not all(isinstance(item, Number) for item in data):
        data = [as_array(item) for item in data]
    elif callable(getattr(data, "full", None)):  # QuTiP
        data = data.full()
    elif callable(getattr(data, "toarray", None)):  # SciPy's sparse matrices
        data = data.toarray()
    elif isinstance(data, str | bytes | None):
        raise TypeError("text is no array")
    return np.asarray(data, dtype=np.complex128)


def checked_numbers(name: str, requirement: str, data: Any) -> ComplexArray:
    """:func:`as_array`, or an error that says what the argument must be."""
    try:
        return as_array(data)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise refusal(name, requirement, data) from None


def array_and_dims(data: Any) -> tuple[ComplexArray, Sequence[int] | None]:
    """The numbers in ``data``, and the dimensions that it carries, if any."""
    dims = None
    if isinstance(data, State):
        return as_array(data), data.dims
    if isinstance(data, SavedArray):
        dims, data = data.dims, data.values
    elif callable(getattr(data, "full", None)):  # QuTiP
        if getattr(data, "isbra", False):
            data = data.dag()
        if (kind := getattr(data, "type", "ket")) not in ("ket", "oper"):
            raise InputError(f"a state must be a ket or an operator, got QuTiP's type {kind!r}")
        dims = getattr(data, "dims", [None])[0]
    elif callable(getattr(data, "dims", 0)) and isinstance(getattr(data, "data", 0), np.ndarray):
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
    threshold = tolerance if worst > tolerance else _WARN_ABOVE
    causes = "; ".join(cause for cause, size in defects.items() if size > threshold)
    if worst > tolerance and not repair:
        raise InputError(
            f"the matrix is not a state: {causes}. Set repair to true to take the nearest state"
        )
    if trace > 0 and abs(trace - 1) > (ROUNDING * _SLACK if repair else tolerance):
        eigenvalues = eigenvalues / trace  # Counts are a state in other units.
    nearest = (vectors * np.maximum(_shifted_to_trace_1(eigenvalues), 0)) @ vectors.conj().T
    if worst > _WARN_ABOVE:
        warnings.warn(
            f"the matrix was moved to the nearest state, at Frobenius distance "
            f"{np.linalg.norm(nearest - matrix):.3g}: {causes}",
            LochtorchWarning,
            stacklevel=4,
        )
    return (nearest + nearest.conj().T) / 2


def _shifted_to_trace_1(eigenvalues: np.ndarray) -> np.ndarray:
    """Rising eigenvalues, all moved alike so that the positive ones sum to 1."""
    shifts = (np.cumsum(eigenvalues[::-1]) - 1) / np.arange(1, len(eigenvalues) + 1)
    return np.asarray(eigenvalues - shifts.max())


def _to_first_order(given: torch.Tensor, repair: bool) -> torch.Tensor:
    """A function with the derivative of :func:`_density_matrix`, also at equal eigenvalues."""
    if given.ndim == 1 or 1 in given.shape:
        ket = given.flatten() / given.detach().abs().max()
        return torch.outer(ket, ket.conj()) / torch.vdot(ket, ket).real
    matrix = (given + given.mH) / 2
    trace = matrix.trace().real
    if repair and trace > 0 and abs(trace - 1) > ROUNDING * _SLACK:
        matrix = matrix / trace
    eigenvalues, vectors = torch.linalg.eigh(matrix.detach())
    shifted = torch.from_numpy(_shifted_to_trace_1(eigenvalues.numpy()))
    kept, weights = shifted > -_CUT_OFF, shifted.clamp_min(0)
    slopes = (weights[:, None] - weights) / (shifted[:, None] - shifted)
    turned = slopes.where(kept[:, None] != kept, kept.double()) * (vectors.mH @ matrix @ vectors)
    return vectors @ (turned - turned.trace() * kept.diag() / kept.sum()) @ vectors.mH
