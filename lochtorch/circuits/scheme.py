"""The scheme of gate-level circuits."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from lochtorch.circuits.file_format import AGREE, MAX_REGISTERS
from lochtorch.circuits.hardware import Hardware, as_hardware
from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs
from lochtorch.circuits.times import note_idle_times_of_search
from lochtorch.errors import InputError, TooLargeError
from lochtorch.optim.result import Result
from lochtorch.optim.settings import Report, SelfStarting, Settings
from lochtorch.quantum.checks import flag, whole_number
from lochtorch.quantum.devices import OnCpu
from lochtorch.tasks import Task

MAX_PAIRS = 64


def usual_registers(copies: int) -> int:
    """The qubits of each party, where the user has not said. Each makes a search far slower."""
    return max(2, min(copies, 3))


@dataclass(frozen=True)
class Circuit(OnCpu, SelfStarting):
    """Circuits of one- and two-qubit gates and checks, for two parties who distil qubit pairs.

    The first copies start in the registers, a measured register takes the next copy, and register
    0 is the output. A circuit succeeds if the two outcomes of every measurement agree. Under the
    rule "zero" both must be 0, and under "best" a check may keep one outcome or both.

    Args:
        registers: The most qubits that each party may use.
        hardware: The noise. Without it, the hardware is perfect.
        align: Turn each copy as close to Φ+ as possible before looking at its Bell weights.
        train: Train the one-qubit gates. With neither, this is a search among Clifford circuits.

    >>> import lochtorch as lt
    >>> task = lt.Distillation([lt.states.isotropic(0.9)] * 2, success="agree")
    >>> hardware = Hardware(gate_error=0.01, readout_error=0.01)
    >>> round(lt.optimize(task, Circuit(registers=2, hardware=hardware)).value, 6)
    0.916597
    """

    registers: int
    hardware: Hardware | None = None
    _: KW_ONLY
    align: bool = True
    train: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "registers", whole_number("registers", self.registers, 2))
        object.__setattr__(self, "hardware", as_hardware(self.hardware))
        for name in ("align", "train"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.registers > MAX_REGISTERS:
            raise TooLargeError(
                f"registers must be at most {MAX_REGISTERS}, got {self.registers}: each one makes "
                "the state 16 times larger, and more copies need no more, since they are reused"
            )

    def check(self, task: Task) -> None:
        """Refuse a task for which there are no circuits."""
        copies = qubit_pairs(task)
        if len(copies) > MAX_PAIRS:
            raise TooLargeError(f"a circuit may take {MAX_PAIRS} copies, got {len(copies)}")
        if task.success not in ("agree", "zero", "best"):
            rule = task.success if isinstance(task.success, str) else "a list of histories"
            raise InputError(
                f"a circuit succeeds when the parties' outcomes agree, but success is {rule}: "
                "set success to agree, zero or best"
            )

    def check_starts(self, task: Task, starts: Sequence[Any]) -> None:
        """Refuse a start that is none of this scheme's circuits. Its own hardware is not used."""
        rules: dict[str, list[tuple[int, ...]]] = {"agree": [AGREE], "zero": [(0,)]}
        allowed = rules.get(str(task.success), [AGREE, (0,), (1,)])
        for index, start in enumerate(starts):
            name = f"starts[{index}]"
            if not isinstance(start, CircuitProtocol):
                raise InputError(
                    f"starts cannot be given for Circuit but as circuits: {name} is none"
                )
            data = start.to_data()
            qubit_pairs(task, data.pairs, name)
            if data.registers > self.registers:
                raise InputError(
                    f"{name} has {data.registers} registers, but the scheme has {self.registers}"
                )
            if any(one.kind == "measure" and one.keep not in allowed for one in data.operations):
                raise InputError(
                    f"{name} has a check that success = {task.success} does not allow: "
                    "set success to best"
                )

    def search(self, task: Task, settings: Settings, report: Report) -> Result:
        """The best circuit. It is always found in double precision."""
        from lochtorch.circuits.search.run import CircuitSearch  # This loads Numba.

        hardware = as_hardware(self.hardware)
        note_idle_times_of_search(hardware, self.registers, len(qubit_pairs(task)))
        search = CircuitSearch(task, self.registers, hardware, settings, report)
        return search.run(align=self.align, train=self.train)
