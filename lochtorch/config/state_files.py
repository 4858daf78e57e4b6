"""States from a user's numbers: a matrix, or a file that holds a state or counts."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.faults import ConfigError
from lochtorch.config.fields import FilePath, Flag, Seed
from lochtorch.config.inputs import FileReader, Inputs
from lochtorch.config.state_spec import Dims, StateSpec
from lochtorch.errors import InputError
from lochtorch.quantum.alignment import fidelities
from lochtorch.quantum.checks import choice
from lochtorch.quantum.parties import default_dimensions, party_name
from lochtorch.quantum.tomography.fit import Fit
from lochtorch.quantum.tomography.posterior import draw, warn_of_faults
from lochtorch.quantum.tomography.readout import Readout, checked_readout
from lochtorch.readers.counts.table import BIT_ORDERS, HANDS, Counting, CountsTable, with_readout
from lochtorch.words import fidelity_texts, printable

if TYPE_CHECKING:
    from lochtorch.quantum.state import State
    from lochtorch.readers.contents import Table

FIDELITY = "fidelity "
"""With this the last fact of a file's line begins."""


def fidelity_words(before: float, after: float) -> str:
    """A state's fidelity as it is, and after local unitaries."""
    plain, best = (fidelity_texts(value)[0] for value in (before, after))
    return f"{FIDELITY}{plain} as it is and {best} after local unitaries"


def _accidentals(value: Any) -> float | str:
    try:
        number = fields.real(value)
    except ConfigError:
        return fields.text(value)
    return fields.between(0, math.inf)(number)


def _readout(value: Any) -> Readout:
    def numbers(data: Any) -> Any:
        if isinstance(data, dict):
            return {key: numbers(one) for key, one in data.items()}
        return [numbers(one) for one in data] if isinstance(data, list) else fields.real(data)

    return checked_readout("", numbers(value))


class _GivenSpec(StateSpec, FileReader):
    """With counts or ``total_counts`` the state is measured, and its rows depend on its samples."""

    dims: Dims = None
    repair: Flag = False
    total_counts: Annotated[float | None, PlainValidator(fields.between(1, math.inf))] = None
    seed: Seed = 0

    def _noiseless(self, inputs: Inputs) -> State:
        return _given_state(inputs, self._reading_keys())

    def _reading_keys(self) -> Any:
        """The settings without what is done to the state once it is read."""
        return self.model_copy(update={"noise": (), "repeat": 1, "align": False})

    def read(self, inputs: Inputs) -> State:
        """The state, before noise and aligning."""
        raise NotImplementedError

    def _from_matrix(self, inputs: Inputs, data: Any) -> State:
        from lochtorch.quantum.state import as_if_counted

        state = self._state(data, self.dims, self.repair)
        if self.total_counts is None:
            return state
        return state.measured(self._samples(inputs, as_if_counted(state, self.total_counts)))

    def _samples(self, inputs: Inputs, fit: Fit) -> np.ndarray:
        key = inputs.fingerprint(self._own_keys(inputs))
        return inputs.samples.get(key, fit.size, lambda: draw(fit, self.seed))

    def _own_keys(self, inputs: Inputs) -> dict[str, Any]:
        return {key: value for key, value in self if value != type(self).model_fields[key].default}

    def _sample_keys(self, inputs: Inputs) -> dict[str, Any]:
        self._noiseless(inputs)
        key = inputs.fingerprint(self._reading_keys()._own_keys(inputs))
        return {"samples": inputs.samples.digest(key)}


class MatrixSpec(_GivenSpec):
    """A density matrix that stands in the config."""

    matrix: Annotated[tuple[Any, ...], PlainValidator(fields.array(2))]

    def _noiseless(self, inputs: Inputs) -> State:
        return super()._noiseless(inputs) if self.total_counts else self.read(inputs)

    def read(self, inputs: Inputs) -> State:
        return self._from_matrix(inputs, self.matrix)

    def as_read(self, inputs: Inputs) -> dict[str, Any]:
        return self._sample_keys(inputs) if self.total_counts else {}


class FileSpec(_GivenSpec):
    """A file with a state or its counts, and how to read it."""

    path: FilePath
    variable: fields.OptionalText = None
    imag: fields.OptionalText = None
    index: Annotated[int | None, PlainValidator(fields.whole(0))] = None
    accidentals: Annotated[float | str | None, PlainValidator(_accidentals)] = None
    right_circular: Annotated[str, PlainValidator(lambda value: choice("", value, HANDS))] = "+i"
    bit_order: Annotated[str, PlainValidator(fields.word(*BIT_ORDERS))] = "ab"
    readout_error: Annotated[Readout, PlainValidator(_readout)] = ()

    def read(self, inputs: Inputs) -> State:
        table, fit = _file_table(inputs, self), None
        try:
            if isinstance(table, CountsTable):
                warn_of_faults(fit := Fit(table.counts))
                state = self._state(table.estimated(self._samples(inputs, fit)), self.dims)
            else:
                state = self._from_matrix(inputs, table)
        except InputError as error:
            notes = "; ".join((*table.remarks, *table.doubts))
            message = printable(f"{error} ({self.path}: {notes})") if notes else str(error)
            raise type(error)(message) from None
        if self not in inputs.readings:
            inputs.readings[self] = printable(f"{self.path}: {self._summary(table, fit, state)}")
        if state.samples is None:
            inputs.exact[self.path] = "ket" if table.values.ndim == 1 else "matrix"
        return state

    def as_saved(self, inputs: Inputs) -> State:
        """The file's state, without reading it anew if it was read just now."""
        return self._noiseless(inputs)

    def _own_keys(self, inputs: Inputs) -> dict[str, Any]:
        second = (
            {"imag": fields.InputPath(self.imag)} if _file_table(inputs, self).imag_file else {}
        )
        return super()._own_keys(inputs) | second

    def as_read(self, inputs: Inputs) -> dict[str, Any]:
        """A file that is not read by position has its own hash, apart from rows that took it so."""
        table, keys = _file_table(inputs, self._reading_keys()), dict[str, Any]()
        if table.imag_file:
            keys["imag"] = fields.InputPath(self.imag)
        stated = table.dims if self.dims is None and len(table.dims or ()) > 1 else None
        if table.rearranged or stated not in (None, default_dimensions(len(table.values))):
            keys["rearranged"] = True
        if table.revised:
            keys["revised"] = True
        measured = self.total_counts or isinstance(table, CountsTable)
        return keys | self._sample_keys(inputs) if measured else keys

    def _summary(self, table: Table, fit: Fit | None, state: State) -> str:
        """Say what was read and how, who holds what, and the state's purity and fidelity with Φ."""
        size, matrix = len(table.values), state.numpy()
        kind = f"ket of {size} amplitudes" if table.values.ndim == 1 else f"{size} x {size} matrix"
        notes, split_given = [*table.remarks, *table.doubts], self.dims or self.owners or self.among
        stated = table.dims if len(table.dims or ()) > 1 else None
        if stated and split_given and stated != state.dims:
            notes.append(f"the file states dims {list(stated)}")
        if isinstance(table, CountsTable) and fit:
            kind = f"{table.extent}, χ² {fit.chi_squared:.1f} for {fit.freedom} degrees of freedom"
        elif table.values.ndim == 1 and abs((norm := np.linalg.norm(table.values)) - 1) > 0.01:
            notes.append(f"normalised from length {norm:.4g}")
        if self.total_counts and not fit:
            kind += f" fitted to {self.total_counts:,.0f} counts"
        facts = [kind + (f" ({'; '.join(notes)})" if notes else ""), f"dims {list(state.dims)}"]
        if not split_given:
            order = " ⊗ ".join(map(party_name, range(len(state.dims))))
            facts[1] += f" {'as stated' if stated else 'assumed'}, as {order}"
        estimated = "" if state.samples is None else "estimated "
        facts.append(f"{estimated}purity {np.vdot(matrix, matrix).real:.4f}")
        if sum(dim > 1 for dim in state.dims) > 1:
            facts.append(fidelity_words(*fidelities(matrix, state.dims)))
        return ", ".join(facts)


@functools.lru_cache(maxsize=8)
def _file_table(inputs: Inputs, spec: FileSpec) -> Table:
    """Read a file once per sweep, not once per point. ``inputs`` keeps runs apart in the cache."""
    from lochtorch.readers.source import Source
    from lochtorch.readers.state_files import read_state

    counting = Counting(*(getattr(spec, key) for key in Counting._fields))
    source = Source(inputs.locate(spec.path), spec.variable, spec.imag, inputs.locate, counting)
    table = read_state(source, index=spec.index, size=math.prod(spec.dims) if spec.dims else None)
    return with_readout(table, spec.readout_error, spec.dims, spec.owners, spec.among)


@functools.lru_cache(maxsize=8)
def _given_state(inputs: Inputs, spec: _GivenSpec) -> State:
    return spec.read(inputs)
