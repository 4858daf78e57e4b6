"""What keeps a plan from its goal, found by searching again without each suspect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.planning.chains import Draft
from lochtorch.planning.goals import Goal
from lochtorch.planning.link import Link
from lochtorch.planning.stage_search import Textbook
from lochtorch.quantum.separability import is_proved_separable

_PAIRS = 4
_MORE_MEMORY = 8
# A change is named if it leaves less than this share of the infidelity.
_GAIN = 0.9


def limit(link: Link, goal: Goal, memory: int, openers: Sequence[CircuitData]) -> str:
    """In words, why no chain within the memory reaches the goal."""
    if not goal.key and goal.worth(np.array([0.5, 0, 0.5, 0])):
        return "This target needs no link: |00> has fidelity 1/2. A plan only uses the raw pairs."
    if is_proved_separable(link.state, (2, 2)):
        return "The state is separable, so no protocol gives a fidelity above 1/2, or any key."

    def best(hardware: Hardware, qubits: int) -> Draft:
        other = Link(link.state, hardware)
        first = (other.extended(other.raw, replace(one, hardware=hardware)) for one in openers)
        search = other.search(goal, qubits, Textbook(other.rates, _PAIRS, coarse=True))
        return search.run([other.raw, *first]).best

    def words(draft: Draft) -> str:
        met = "give a key" if goal.key else "reach the target"
        return met if goal.worth(draft.weights) else f"reach infidelity {draft.infidelity:.3g}"

    usual, more = best(link.hardware, memory), memory + _MORE_MEMORY
    trials = [(name, f"without {name}", best(h, memory)) for name, h in _lifted(link.hardware)]
    trials.append(("the memory", f"with a memory of {more}", best(link.hardware, more)))
    trials.sort(key=lambda trial: (not goal.worth(trial[2].weights), trial[2].infidelity))
    gains = [
        (name, f"{change} they {words(draft)}")
        for name, change, draft in trials
        if goal.worth(draft.weights) or draft.infidelity < _GAIN * usual.infidelity
    ]
    if gains:
        effects = ", and ".join(effect for _, effect in gains)
        return f"The limit is {gains[0][0]}. Textbook checks {words(usual)}, but {effects}."
    perfect = best(Hardware(gate=link.hardware.gate), more)
    if goal.worth(perfect.weights) or perfect.infidelity < _GAIN * usual.infidelity:
        return (
            "The limit is the noise and the memory together: no one change helps, but on perfect "
            f"hardware with a memory of {more}, textbook checks {words(perfect)}."
        )
    return (
        f"The limit is the state, whose fidelity is {link.raw.weights[0]:.6g} after aligning: "
        f"even perfect hardware with a memory of {more} gains little."
    )


def _lifted(hardware: Hardware) -> Iterator[tuple[str, Hardware]]:
    """Each kind of noise that the hardware has, and the hardware without it."""
    if any(hardware.gate_error) or any(hardware.gate_channel):
        yield "the gate error", replace(hardware, gate_error=0.0, gate_channel=None)
    if any(map(any, hardware.readout_error)):
        yield "the readout error", replace(hardware, readout_error=0.0)
    if any(hardware.message_error):
        yield "the message error", replace(hardware, message_error=0.0)
    if noise.decays(hardware):
        yield "the decay", replace(hardware, t1=None, t2=None)
