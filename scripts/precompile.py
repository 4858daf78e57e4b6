"""Have Numba compile its loops now, and not in the first search: python scripts/precompile.py.

The machine code is kept. Without it, workers that start together each compile the same loops.
"""

import lochtorch as lt


def main() -> None:
    pair = lt.states.isotropic(0.9)
    task = lt.Distillation([pair] * 2, "best", 0.5)
    lt.optimize(task, lt.LOCC("AB"), restarts=1, warm_starts=False)
    lt.optimize(task.with_success("agree", 0.5), lt.Circuit(2, train=False), restarts=1)
    lt.plan(pair, target_infidelity=1e-6, effort=0.05)


if __name__ == "__main__":
    main()
