"""The states that a config can name. Torch is imported only when one is built."""

from __future__ import annotations

import functools
import math
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator, model_validator

from lochtorch import limits
from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, Place, at, spell
from lochtorch.config.fields import Dimension, FilePath, Flag, Seed, Spec, Unit
from lochtorch.config.inputs import FileReader, Inputs
from lochtorch.errors import InputError
from lochtorch.quantum.alignment import fidelities
from lochtorch.quantum.arrays import BELL_KETS
from lochtorch.quantum.parties import default_dimensions, party_index, party_name
from lochtorch.words import printable

if TYPE_CHECKING:
    from lochtorch.quantum.state import State
    from lochtorch.readers.contents import Table

BELL_NAMES = ("phi+", "psi+", "phi-", "psi-")
_CHANNELS = ("amplitude_damping", "dephasing", "depolarizing", "gadc")

Dims = Annotated[tuple[int, ...] | None, PlainValidator(fields.several(fields.whole(1)))]
Parties = Annotated[tuple[str, ...] | None, PlainValidator(fields.parties)]


class NoiseSpec(Spec):
    """A channel that acts on each of some parties separately."""

    channel: Annotated[str, PlainValidator(fields.word(*_CHANNELS))]
    gamma: Unit
    thermal: Unit = 0.0
    parties: Parties = None

    @model_validator(mode="after")
    def _check_thermal(self) -> NoiseSpec:
        if self.thermal and self.channel != "gadc":
            raise ConfigError("only the channel gadc has this key", ("thermal",))
        return self

    def apply(self, state: State) -> State:
        from lochtorch.quantum import channels

        count = len(state.dims)
        with at("parties"):
            indices = [party_index(name, count) for name in self.parties or range(count)]
        for index in indices:
            dim = state.dims[index]
            if dim == 1 and self.parties and state.placed:
                raise ConfigError(f"{party_name(index)} holds no part of this state", ("parties",))
            if dim == 1:
                continue
            if self.channel != "gadc":
                kraus = getattr(channels, self.channel)(self.gamma, dim)
            elif dim == 2:
                kraus = channels.generalized_amplitude_damping(self.gamma, self.thermal)
            else:
                raise ConfigError(f"gadc acts on qubits, but a party has dimension {dim}")
            state = channels.apply_local(state, kraus, index)
        return state


class StateSpec(Spec):
    """What every state has: its kind, a number of copies, who holds it, and what is done to it."""

    state: str
    repeat: Annotated[int, PlainValidator(fields.whole(1, limits.MAX_COPIES))] = 1
    noise: Annotated[
        tuple[NoiseSpec, ...], PlainValidator(fields.several(NoiseSpec.parse, empty=True))
    ] = ()
    owners: Parties = None
    among: Parties = None
    align: Flag = False

    def build(self, inputs: Inputs, place: Place, target_dim: int | None = None) -> State:
        """Make one copy. Errors and warnings name ``place``, which is within the task.

        ``align`` aims at Φ of ``target_dim``, or at the largest that the copy can hold.
        """
        from lochtorch.quantum.states import aligned

        with at(*place), warnings.catch_warnings(record=True) as caught:
            state = self._noiseless(inputs)
            with at("noise"):
                for noise in self.noise:
                    state = noise.apply(state)
            if self.align:
                fits = target_dim and all(dim >= target_dim for dim in state.dims if dim > 1)
                state = aligned(state, target_dim=target_dim if fits else None)
        for warning in caught:
            message = f"{spell(('task', *place))}: {warning.message}"
            warnings.warn(message, warning.category, stacklevel=2)
        return state

    def _noiseless(self, inputs: Inputs) -> State:
        """Call the function of ``lochtorch.quantum.states`` that has this name and these keys."""
        from lochtorch.quantum import states

        own = {key: value for key, value in self if key not in StateSpec.model_fields}
        state = getattr(states, self.state)(**own)
        return self._state(state) if self.owners or self.among else state

    def _state(self, data: Any, dims: tuple[int, ...] | None = None, repair: bool = False) -> State:
        from lochtorch.quantum.state import State

        return State(data, dims, repair=repair, owners=self.owners, among=self.among)


class MaximallyEntangledSpec(StateSpec):
    dim: Dimension = 2
    parties: Dimension = 2


class NoisyPairSpec(MaximallyEntangledSpec):
    gamma: Unit


class GadcSpec(StateSpec):
    gamma: Unit
    thermal: Unit = 0.0


class IsotropicSpec(StateSpec):
    fidelity: Unit
    dim: Dimension = 2


class BellDiagonalSpec(StateSpec):
    weights: Annotated[tuple[float, ...], PlainValidator(fields.several(fields.between(0, 1)))]


class HaarSpec(StateSpec):
    seed: Seed
    dims: Dims = (2, 2)


def _bell_name(value: Any) -> str:
    if isinstance(value, str):
        value = value.lower().translate({0x3C6: "phi", 0x3C8: "psi", 0x2212: "-", 32: "", 95: ""})
        value = value.replace("plus", "+").replace("minus", "-")
    return fields.word(*BELL_NAMES)(value)


class BellSpec(StateSpec):
    name: Annotated[str | None, PlainValidator(_bell_name)] = None
    index: Annotated[int | None, PlainValidator(fields.whole(0, 3))] = None

    def _noiseless(self, inputs: Inputs) -> State:
        if self.name is not None and self.index is not None:
            raise ConfigError("give a Bell state's name or its index, not both")
        return self._state(BELL_KETS[BELL_NAMES.index(self.name) if self.name else self.index or 0])


class KetSpec(StateSpec):
    amplitudes: Annotated[tuple[Any, ...], PlainValidator(fields.array(1))]
    dims: Dims = None

    def _noiseless(self, inputs: Inputs) -> State:
        return self._state(self.amplitudes, self.dims)


class MatrixSpec(StateSpec):
    matrix: Annotated[tuple[Any, ...], PlainValidator(fields.array(2))]
    dims: Dims = None
    repair: Flag = False

    def _noiseless(self, inputs: Inputs) -> State:
        return self._state(self.matrix, self.dims, self.repair)


class FileSpec(StateSpec, FileReader):
    path: FilePath
    dims: Dims = None
    repair: Flag = False
    variable: fields.OptionalText = None
    imag: fields.OptionalText = None
    index: Annotated[int | None, PlainValidator(fields.whole(0))] = None

    def _noiseless(self, inputs: Inputs) -> State:
        return _file_state(inputs, self._reading_keys())

    def _reading_keys(self) -> FileSpec:
        """The settings without what is done to the state once it is read."""
        return self.model_copy(update={"noise": (), "repeat": 1, "align": False})

    def as_read(self, inputs: Inputs) -> dict[str, Any]:
        """A file that is not read by position has its own hash, apart from rows that took it so."""
        table, keys = _file_table(inputs, self._reading_keys()), dict[str, Any]()
        if table.imag_file:
            keys["imag"] = fields.InputPath(self.imag)
        stated = table.dims if self.dims is None and len(table.dims or ()) > 1 else None
        if table.rearranged or stated not in (None, default_dimensions(len(table.values))):
            keys["rearranged"] = True
        return keys


@functools.lru_cache(maxsize=8)
def _file_table(inputs: Inputs, spec: FileSpec) -> Table:
    """Read a file once per sweep, not once per point. ``inputs`` keeps runs apart in the cache."""
    from lochtorch.readers.state_files import Source, read_state

    source = Source(inputs.locate(spec.path), spec.variable, spec.imag, inputs.locate)
    return read_state(source, index=spec.index, size=math.prod(spec.dims) if spec.dims else None)


@functools.lru_cache(maxsize=8)
def _file_state(inputs: Inputs, spec: FileSpec) -> State:
    table = _file_table(inputs, spec)
    try:
        state = spec._state(table, spec.dims, spec.repair)
    except InputError as error:
        notes = "; ".join((*table.remarks, *table.doubts))
        message = printable(f"{error} ({spec.path}: {notes})") if notes else str(error)
        raise type(error)(message) from None
    if spec not in inputs.readings:
        given = bool(spec.dims or spec.owners or spec.among)
        inputs.readings[spec] = printable(f"{spec.path}: {_reading_summary(table, state, given)}")
    return state


def _reading_summary(table: Table, state: State, split_given: bool) -> str:
    """Say what was read and how, who holds what, and the state's purity and fidelity with Φ."""
    size, matrix = len(table.values), state.numpy()
    kind = f"ket of {size} amplitudes" if table.values.ndim == 1 else f"{size} x {size} matrix"
    notes = [*table.remarks, *table.doubts]
    stated = table.dims if len(table.dims or ()) > 1 else None
    if stated and split_given and stated != state.dims:
        notes.append(f"the file states dims {list(stated)}")
    if table.values.ndim == 1 and abs((norm := np.linalg.norm(table.values)) - 1) > 0.01:
        notes.append(f"normalised from length {norm:.4g}")
    facts = [kind + (f" ({'; '.join(notes)})" if notes else ""), f"dims {list(state.dims)}"]
    if not split_given:
        order = " ⊗ ".join(map(party_name, range(len(state.dims))))
        facts[1] += f" {'as stated' if stated else 'assumed'}, as {order}"
    facts.append(f"purity {np.vdot(matrix, matrix).real:.4f}")
    if sum(dim > 1 for dim in state.dims) > 1:
        before, after = (max(value, 0.0) for value in fidelities(matrix, state.dims))
        facts.append(f"fidelity {before:.4f} as it is and {after:.4f} after local unitaries")
    return ", ".join(facts)


STATES: dict[str, type[StateSpec]] = {
    "amplitude_damping": NoisyPairSpec,
    "bell": BellSpec,
    "bell_diagonal": BellDiagonalSpec,
    "dephasing": NoisyPairSpec,
    "depolarizing": NoisyPairSpec,
    "file": FileSpec,
    "gadc": GadcSpec,
    "haar": HaarSpec,
    "isotropic": IsotropicSpec,
    "ket": KetSpec,
    "matrix": MatrixSpec,
    "maximally_entangled": MaximallyEntangledSpec,
}

parse_state = fields.tagged("state", STATES)
Copies = Annotated[tuple[StateSpec, ...], PlainValidator(fields.several(parse_state))]


def build_copies(
    copies: tuple[StateSpec, ...], inputs: Inputs, place: Place, target_dim: int | None = None
) -> list[State]:
    """Make a list of copies, with each ``repeat`` written out."""
    count = sum(copy.repeat for copy in copies)
    if count > limits.MAX_COPIES:
        cause = f"has {count} copies, and the limit is {limits.MAX_COPIES}"
        raise ConfigError(cause, place, too_large=True)
    states = [copy.build(inputs, (*place, index), target_dim) for index, copy in enumerate(copies)]
    return [state for state, copy in zip(states, copies, strict=True) for _ in range(copy.repeat)]
