"""A protocol as plain arrays, and its file format. Needs NumPy only."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lochtorch import limits
from lochtorch.archive import StrPath, check_format, read_archive, write_archive
from lochtorch.errors import InputError, TooLargeError

FORMAT = 1
COMPLETENESS_TOLERANCE = 1e-8
_EXACT = 1e-14
_WHAT = "protocol file"


@dataclass(frozen=True, eq=False)
class ProtocolData:
    """The content of a protocol file.

    Attributes:
        parties: The index of the party that acts in each step.
        steps: Kraus operators of shape (H, S, T, d_after, d_before): S outcomes of rank T. H is 1
            or the number of earlier histories, with the earliest outcome most significant.
        dims_in: The dimension that each party starts with.
        dims_out: The size of the first factor, which each party keeps at the end.
        success: One flag per full history.
        fixed: The indices of the steps that are not trained.
        labels: One text per full history, such as "guess 0".
        copies: If it takes only some of a task's copies, their indices, rising from 0. The other
            copies are discarded, and ``dims_in`` leaves them out.
    """

    parties: tuple[int, ...]
    steps: tuple[np.ndarray, ...]
    dims_in: tuple[int, ...]
    dims_out: tuple[int, ...]
    success: np.ndarray
    fixed: tuple[int, ...] = ()
    labels: tuple[str, ...] | None = None
    copies: tuple[int, ...] | None = None

    @property
    def outcomes(self) -> tuple[int, ...]:
        """The number of outcomes of each step."""
        return tuple(step.shape[1] for step in self.steps)

    def check(self, tolerance: float = COMPLETENESS_TOLERANCE) -> None:
        """Raise `InputError` unless the shapes fit and every instrument is complete."""
        self._check_parties()
        self._check_shapes()
        self._check_histories()
        for index, step in enumerate(self.steps):
            _check_complete(step, index, tolerance)

    def exact(self) -> "ProtocolData":
        """The nearest protocol whose instruments are complete to double precision.

        Operators written to a few decimals are not, and can score above what any protocol gives.
        """
        return replace(self, steps=tuple(map(_nearest_isometries, self.steps)))

    def _check_parties(self) -> None:
        count = len(self.dims_in)
        if not 1 <= count <= limits.MAX_PARTIES or len(self.dims_out) != count:
            raise InputError(
                f"dims_in and dims_out must list the same 1 to {limits.MAX_PARTIES} parties, "
                f"but they list {count} and {len(self.dims_out)}"
            )
        if min(*self.dims_in, *self.dims_out) < 1:
            raise InputError(
                f"dims_in and dims_out must be positive, but they are {self.dims_in} "
                f"and {self.dims_out}"
            )
        if len(self.parties) != len(self.steps):
            raise InputError(
                f"parties must name one party for each of the {len(self.steps)} steps, "
                f"but it names {len(self.parties)}"
            )
        for name, indices, stop in (
            ("parties", self.parties, count),
            ("fixed", self.fixed, len(self.steps)),
        ):
            for index in indices:
                if not 0 <= index < stop:
                    raise InputError(
                        f"{name} must hold indices from 0 to {stop - 1}, but it holds {index}"
                    )
        copies = self.copies
        if copies is not None and not (copies and all(map(operator.lt, (-1, *copies), copies))):
            raise InputError(f"copies must hold rising indices from 0, but it is {list(copies)}")

    def _check_shapes(self) -> None:
        dims, histories = list(self.dims_in), 1
        for index, (party, step) in enumerate(zip(self.parties, self.steps, strict=True)):
            if step.ndim != 5 or step.size == 0 or step.dtype.kind not in "iufc":
                raise InputError(
                    f"step_{index} must be a numeric array of shape (H, S, T, d_after, d_before), "
                    f"but it is {step.dtype} of shape {step.shape}"
                )
            if step.shape[0] not in (1, histories):
                raise InputError(
                    f"step_{index} must have one instrument, or one for each of the {histories} "
                    f"earlier histories, but it has {step.shape[0]}"
                )
            if step.shape[4] != dims[party]:
                raise InputError(
                    f"step_{index} must act on the dimension {dims[party]} that party {party} "
                    f"holds, but it acts on {step.shape[4]}"
                )
            dims[party] = step.shape[3]
            histories *= step.shape[1]
            if histories > limits.MAX_HISTORIES:
                raise TooLargeError(
                    f"a protocol may have {limits.MAX_HISTORIES:,} histories, "
                    f"but this one has {histories:,} after step_{index}"
                )
        for party, (last, kept) in enumerate(zip(dims, self.dims_out, strict=True)):
            if last % kept:
                raise InputError(
                    f"party {party} must end with a multiple of its output dimension {kept}, "
                    f"but it ends with dimension {last}"
                )

    def _check_histories(self) -> None:
        histories = math.prod(self.outcomes)
        if self.success.dtype != bool or self.success.shape != (histories,):
            raise InputError(
                f"success must be a flat boolean array over the {histories} histories, "
                f"but it is {self.success.dtype} of shape {self.success.shape}"
            )
        if self.labels is not None and len(self.labels) != histories:
            raise InputError(
                f"labels must have one text for each of the {histories} histories, "
                f"but it has {len(self.labels)}"
            )


def _nearest_isometries(step: np.ndarray) -> np.ndarray:
    stacked = step.reshape(step.shape[0], -1, step.shape[4])
    excess = stacked.conj().mT @ stacked - np.eye(step.shape[4])
    if np.abs(excess).max() <= _EXACT:
        return step
    # A Newton step toward the polar factor squares an excess of at most 1e-8.
    return np.asarray(stacked - stacked @ excess / 2).reshape(step.shape)


def _check_complete(step: np.ndarray, index: int, tolerance: float) -> None:
    if not np.isfinite(step).all():
        raise InputError(f"step_{index} must be finite, but it holds NaN or infinity")
    stacked = step.reshape(step.shape[0], -1, step.shape[4])
    rows, columns = stacked.shape[1:]
    if rows < columns:
        raise InputError(
            f"step_{index} is not complete: its operators have {rows} rows in all, "
            f"fewer than their {columns} columns"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        gram = stacked.conj().transpose(0, 2, 1) @ stacked
        errors = np.abs(gram - np.eye(columns)).max(axis=(1, 2))
    worst = int(errors.argmax())
    if not errors[worst] <= tolerance:
        raise InputError(
            f"step_{index} is not complete: the sum of K^dagger K must be the identity to "
            f"{tolerance:g}, but for history {worst} it is off by {errors[worst]:.2g}"
        )


def read_protocol(path: StrPath) -> ProtocolData:
    """Read and check a protocol file."""
    meta, arrays = read_archive(path, _WHAT)
    if "parties" not in meta and "success" not in arrays:
        raise InputError(f"{path}: this is not a {_WHAT}: it has no `parties` and no `success`")
    check_format(meta, FORMAT, path, _WHAT)
    try:
        data = _assemble(meta, arrays)
        data.check()
    except InputError as error:
        raise type(error)(f"{path}: the {_WHAT} is damaged: {error}") from None
    return data


def write_protocol(data: ProtocolData, path: StrPath) -> None:
    """Check a protocol and write it to exactly `path`."""
    data.check()
    meta: dict[str, Any] = {
        "format": FORMAT,
        "dims_in": [int(dim) for dim in data.dims_in],
        "dims_out": [int(dim) for dim in data.dims_out],
        "parties": [int(party) for party in data.parties],
    }
    if data.fixed:
        meta["fixed"] = [int(index) for index in data.fixed]
    if data.labels is not None:
        meta["labels"] = list(data.labels)
    if data.copies is not None:
        meta["copies"] = [int(index) for index in data.copies]
    steps = {f"step_{index}": _as_complex(step) for index, step in enumerate(data.steps)}
    write_archive(path, meta, {**steps, "success": data.success})


def _assemble(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> ProtocolData:
    parties = _listed(meta, "parties", int)
    names = [f"step_{index}" for index in range(len(parties))]
    for name in (*names, "success"):
        if name not in arrays:
            raise InputError(f"the array {name} is missing")
    for name in arrays.keys() - set(names):
        if name.startswith("step_"):
            raise InputError(f"`parties` lists {len(parties)} steps, but there is also {name}")
    return ProtocolData(
        parties=parties,
        steps=tuple(_as_complex(arrays[name]) for name in names),
        dims_in=_listed(meta, "dims_in", int),
        dims_out=_listed(meta, "dims_out", int),
        success=arrays["success"],
        fixed=() if meta.get("fixed") is None else _listed(meta, "fixed", int),
        labels=None if meta.get("labels") is None else _listed(meta, "labels", str),
        copies=None if meta.get("copies") is None else _listed(meta, "copies", int),
    )


def _listed(meta: dict[str, Any], key: str, kind: type) -> tuple[Any, ...]:
    values = meta.get(key)
    if not isinstance(values, list) or any(type(value) is not kind for value in values):
        noun = "integers" if kind is int else "texts"
        raise InputError(f"`{key}` must be a list of {noun}, but it is {values!r:.60}")
    return tuple(values)


def _as_complex(step: np.ndarray) -> np.ndarray:
    """Convert numbers, and leave anything else for `check` to name."""
    return np.asarray(step, np.complex128, order="C") if step.dtype.kind in "iufc" else step
