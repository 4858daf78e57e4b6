"""What every state of a config has: who holds it, its noise, and its number of copies."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator, model_validator

from lochtorch import limits
from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, Place, at, spell
from lochtorch.config.fields import Flag, Spec, Unit
from lochtorch.config.inputs import Inputs
from lochtorch.quantum.parties import party_index, party_name

if TYPE_CHECKING:
    from lochtorch.quantum.state import State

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
        """The state after this noise. Without ``parties``, it acts on all that hold a part."""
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
