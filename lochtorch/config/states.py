"""The states that a config can name. Torch is imported only when one is built."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from lochtorch import limits
from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, Place
from lochtorch.config.fields import Dimension, Seed, Unit
from lochtorch.config.inputs import Inputs
from lochtorch.config.state_files import FileSpec, MatrixSpec
from lochtorch.config.state_spec import Dims, StateSpec
from lochtorch.quantum.arrays import BELL_KETS

if TYPE_CHECKING:
    from lochtorch.quantum.state import State

BELL_NAMES = ("phi+", "psi+", "phi-", "psi-")


class MaximallyEntangledSpec(StateSpec):
    """Φ, or the GHZ state of more than two parties."""

    dim: Dimension = 2
    parties: Dimension = 2


class NoisyPairSpec(MaximallyEntangledSpec):
    """Φ or the GHZ state, after the noise that ``state`` names."""

    gamma: Unit


class GadcSpec(StateSpec):
    """A Bell pair after generalized amplitude damping."""

    gamma: Unit
    thermal: Unit = 0.0


class IsotropicSpec(StateSpec):
    """A mixture of Φ and white noise, given by its fidelity."""

    fidelity: Unit
    dim: Dimension = 2


class BellDiagonalSpec(StateSpec):
    """A mixture of the Bell states."""

    weights: Annotated[tuple[float, ...], PlainValidator(fields.several(fields.between(0, 1)))]


class HaarSpec(StateSpec):
    """A Haar-random pure state."""

    seed: Seed
    dims: Dims = (2, 2)


def _bell_name(value: Any) -> str:
    if isinstance(value, str):
        value = value.lower().translate({0x3C6: "phi", 0x3C8: "psi", 0x2212: "-", 32: "", 95: ""})
        value = value.replace("plus", "+").replace("minus", "-")
    return fields.word(*BELL_NAMES)(value)


class BellSpec(StateSpec):
    """One Bell state, by its name or its index. It is Φ+ by default."""

    name: Annotated[str | None, PlainValidator(_bell_name)] = None
    index: Annotated[int | None, PlainValidator(fields.whole(0, 3))] = None

    def _noiseless(self, inputs: Inputs) -> State:
        if self.name is not None and self.index is not None:
            raise ConfigError("give a Bell state's name or its index, not both")
        return self._state(BELL_KETS[BELL_NAMES.index(self.name) if self.name else self.index or 0])


class KetSpec(StateSpec):
    """A pure state whose amplitudes stand in the config."""

    amplitudes: Annotated[tuple[Any, ...], PlainValidator(fields.array(1))]
    dims: Dims = None

    def _noiseless(self, inputs: Inputs) -> State:
        return self._state(self.amplitudes, self.dims)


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
