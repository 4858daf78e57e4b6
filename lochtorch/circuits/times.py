"""The note on times that were given, but change nothing."""

import warnings
from collections.abc import Collection

from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import OWN_DECAY, Hardware
from lochtorch.errors import LochtorchWarning

_TIMES = {"gate": "gate_time", "measure": "readout_time", "refill": "pair_time"}


def note_idle_times(circuit: CircuitData) -> None:
    """Warn if the times of a circuit's hardware leave out the decay that they seem to add."""
    if circuit.two_qubit_gates:
        _note(circuit.hardware, circuit.registers, {kind for kind, _, _ in circuit.operations})


def note_idle_times_of_search(hardware: Hardware, registers: int, copies: int) -> None:
    """The same, for all circuits within these registers and copies."""
    if copies > 1:
        _note(
            hardware,
            min(registers, copies),
            ["gate", "measure", *["refill"] * (copies > registers)],
        )


def _note(hardware: Hardware, registers: int, kinds: Collection[str]) -> None:
    given = [name for name in hardware.settings() if name in ("t1", "t2", *_TIMES.values())]
    mortal = [party for party in range(2) if hardware.t1[party] or hardware.t2[party]]

    def harms(kind: str) -> bool:
        times = getattr(hardware, _TIMES[kind])
        all_busy = kind == "gate" and registers == 2
        return kind in kinds and any(max(times) > times[party] * all_busy for party in mortal)

    if not any(map(harms, _TIMES)):
        idle = given
    else:  # A gate's error may well hold its decay, but a perfect gate has none.
        perfect = not any(hardware.average_gate_infidelity)
        idle = ["gate_time"] * ("gate_time" in given and perfect and not harms("gate"))
    if idle:
        names = (
            f"{', '.join(idle[:-1])} and {idle[-1]} change" if idle[1:] else f"{idle[0]} changes"
        )
        cause = "only waiting qubits decay" if mortal else "nothing decays without t1 or t2"
        message = f"{names} nothing here, since {cause}; {OWN_DECAY}"
        warnings.warn(message, LochtorchWarning, stacklevel=4)
