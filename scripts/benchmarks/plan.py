"""`plan` against the best chains of textbook checks, and against Pattison et al.

Their figures are from a search in the model and the table of codes of "Fast quantum interconnects
via constant-rate entanglement distillation", which bounds the errors of perfect gates.
"""

import time
from collections.abc import Iterator

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.process import timed

# Fidelity, target infidelity, memory, gate and readout error: the costs of DEJMPS and of a chain.
NOISY = {
    (0.9, 1e-2, 4, 0, 0): (10.758, 8.528),
    (0.9, 1e-2, 8, 0, 0): (10.758, 4.680),
    (0.9, 1e-2, 10, 0.005, 0.005): (11.436, 7.222),
    (0.8, 1e-2, 10, 0.002, 0.002): (32.881, 21.537),
    (0.95, 1e-3, 10, 5e-4, 1e-3): (9.290, 5.059),
    (0.95, 1e-3, 24, 5e-4, 1e-3): (9.290, 3.844),
    (0.99, 1e-3, 6, 2e-4, 1e-3): (4.127, 1.603),
}
# Raw infidelity: the costs at 1e-12 of DEJMPS, the best known in a memory of 10, and theirs in 30.
LOGICAL = {
    0.0035: ("32.301", "7.63", "4.74"),
    0.0125: ("33.10", "18.618", "6.23"),
    0.052: ("74.097", "46.311", "13.93"),
    0.102: ("173.626", "86.81", "33.30"),
    0.152: ("416.201", "160.800", "62.88"),
}
# Fidelity and both errors: the secret bits of BB84 and of the six-state protocol.
KEYS = {
    (0.75, 0): (0.049364, 0.050421),
    (0.8, 0): (0.088735, 0.093189),
    (0.85, 0): (0.172885, 0.178980),
    (0.9, 0): (0.293430, 0.372508),
    (0.8, 0.01): (0.063006, 0.068845),
    (0.85, 0.01): (0.135321, 0.152415),
}
SECONDS = {10: 30, 30: 300}


def ends(printed: str) -> tuple[float, float]:
    """The least and the most that a rounded figure stands for."""
    half = 0.5 * 10.0 ** -len(printed.partition(".")[2])
    return float(printed) - half, float(printed) + half


def costs(name: str, found: lt.Plan, dejmps: str, known: str) -> Iterator[Figure]:
    assert found.reached and found.dejmps is not None
    yield Figure(name, found.cost, "", at_most=ends(known)[1])
    yield Figure(f"{name}, DEJMPS", found.dejmps.cost, "", *ends(dejmps))


def commands() -> Iterator[Figure]:
    """The longest of the tables, and a target that the gates miss, from start to exit."""
    text = "\n".join(",".join(map(str, row)) for row in lt.states.isotropic(0.848).real.tolist())
    for memory, seconds in SECONDS.items():
        for kind, error in ("reached", "0"), ("missed", "0.001"):
            options = "--target-infidelity", "1e-12", "--memory", str(memory), "--gate-error", error
            cost, name = timed("plan", "state.csv", text, *options), f"memory {memory}, {kind}"
            yield Figure(f"{name}, time", cost.seconds, "s", at_most=seconds)
            yield Figure(f"{name}, peak memory", cost.megabytes, "MiB", at_most=2e9 / 2**20)


def tables() -> Iterator[Figure]:
    for (fidelity, target, memory, gate, readout), known in NOISY.items():
        hardware = lt.Hardware(gate_error=gate, readout_error=readout)
        state = lt.states.isotropic(fidelity)
        found = lt.plan(state, target_infidelity=target, memory=memory, hardware=hardware)
        name = f"{fidelity} to {1 - target}, memory {memory}, gate error {gate}"
        yield from costs(name, found, *(f"{cost:.3f}" for cost in known))
    for infidelity, (dejmps, *published) in LOGICAL.items():
        for (memory, seconds), cost in zip(SECONDS.items(), published, strict=True):
            name, began = f"infidelity {infidelity} to 1e-12, memory {memory}", time.process_time()
            state = lt.states.isotropic(1 - infidelity)
            found = lt.plan(state, target_infidelity=1e-12, memory=memory)
            yield from costs(name, found, dejmps, cost)
            yield Figure(f"{name}, time", time.process_time() - began, "s", at_most=seconds)
    for (fidelity, error), rates in KEYS.items():
        hardware = lt.Hardware(gate_error=error, readout_error=error)
        for key, rate in zip(("bb84", "six_state"), rates, strict=True):
            found = lt.plan(lt.states.isotropic(fidelity), key=key, hardware=hardware)
            yield Figure(f"{key} from {fidelity}, errors {error}", found.rate, "", rate - 5e-7)


def run() -> Iterator[Figure]:
    yield from tables()
    yield from commands()
