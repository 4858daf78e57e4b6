"""Measure speed and memory against their targets: python scripts/benchmark.py [NAME ...].

Both sides of every ratio are measured in the same run, on one thread. Use an idle machine.
"""

import argparse
import os
import sys
from importlib import import_module

from benchmarks.commits import beside

NAMES = (
    "search",
    "training",
    "stages",
    "contraction",
    "copies",
    "known",
    "rates",
    "bounds",
    "solvers",
    "panel",
    "curve",
    "solve",
    "circuits",
    "calibration",
    "plan",
    "merging",
    "sweeps",
    "devices",
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help="also run that commit's package: no value may be lower, and no time 10 %% longer",
    )
    options = parser.parse_args()
    names = options.names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {min(unknown)!r}: choose from {', '.join(NAMES)}")
    for library in "OMP", "MKL", "OPENBLAS":  # Read when torch and NumPy are first imported.
        os.environ[f"{library}_NUM_THREADS"] = "1"
    missed = 0
    for name in names:
        print(name, flush=True)
        if options.against:
            figures = beside(name, options.against)
        else:
            figures = import_module(f"benchmarks.{name}").run()
        for figure in figures:
            print(f"  {figure}", flush=True)
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
