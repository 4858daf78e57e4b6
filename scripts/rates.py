"""The rates of isotropic pairs in docs/results.md: python scripts/rates.py [--copies N ...].

Each cell is `solve` with its default settings. A bold one is above every Clifford protocol.
"""

import argparse

import lochtorch as lt
from lochtorch.protocols.known import adaptive

FIDELITIES = (0.7, 0.75, 0.8, 0.825, 0.85, 0.875, 0.9)
_GAIN = 2e-6


def _number(value: float) -> str:
    return f"{round(value, 6) + 0:.6f}".replace("-", "−")


def _row(fidelity: float, counts: list[int]) -> list[str]:
    state = lt.states.isotropic(fidelity)
    single = lt.CoherentInformation([state])
    cells = [f"{fidelity:g}", _number(single.columns()["hashing"])]
    for count in counts:
        task = lt.CoherentInformation([state] * count)
        clifford = task.evaluate(adaptive.for_task(task)).item()
        found = lt.solve(task).result.value
        mark = "**" * (found > clifford + _GAIN)
        cells += [_number(clifford), mark + _number(found) + mark]
    return [*cells, _number(lt.bounds.relative_entropy(single).value)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[2, 3, 4], choices=range(1, 6))
    parser.add_argument("--fidelities", type=float, nargs="+", default=FIDELITIES, metavar="F")
    options = parser.parse_args()
    if not all(0 <= fidelity <= 1 for fidelity in options.fidelities):
        parser.error("a fidelity must lie between 0 and 1")
    names = (f"{name}, {count}" for count in options.copies for name in ("Clifford", "`solve`"))
    header = ["Fidelity", "Hashing", *names, "Bound"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for fidelity in options.fidelities:
        print(f"| {' | '.join(_row(fidelity, options.copies))} |", flush=True)


if __name__ == "__main__":
    main()
