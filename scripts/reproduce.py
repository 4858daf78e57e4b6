"""Compute and draw the figures: python scripts/reproduce.py [NAME ...] [--quick]."""

import argparse
import sys
from pathlib import Path

from lochtorch.errors import ComputationError, InputError, LochtorchError
from lochtorch.runs.runner import run_config
from lochtorch.verification.verify import verify_run
from reproduction.catalog import QUICK_SEARCH, RECIPES
from reproduction.plots import draw
from reproduction.table import Table, write_table

ROOT = Path(__file__).resolve().parents[1]


def compute(name: str, runs: Path, *, quick: bool, workers: int) -> dict[str, Path]:
    """Run and verify what the figure's folders still lack."""
    recipe, folders = RECIPES[name], {}
    config = ROOT / "configs" / f"{name}.yaml"
    if recipe.timed:
        workers = 1
        _warm_up()
    for part, changes in recipe.parts.items():
        if quick:
            changes += (*recipe.quick, *recipe.quick_parts.get(part, ()), *QUICK_SEARCH)
        folders[part] = runs / name / part
        summary = run_config(config, folders[part], overrides=changes, workers=workers)
        problems = summary.failures or verify_run(folders[part]).problems
        if problems:
            raise ComputationError(f"{name}, {part}: {problems[0]}")
        print(f"{name}, {part}: {summary.computed} rows computed, {summary.reused} reused")
    return folders


def _warm_up() -> None:
    """Keep the imports that the first search and the first bound trigger out of their times."""
    import lochtorch as lt

    task = lt.Distillation([lt.states.depolarizing(0.1)])
    lt.optimize(task, lt.IPS(), restarts=1)
    lt.bounds.ppt(task)
    lt.bounds.ppt(task, solver="cvxopt")


def full_name(text: str) -> str:
    """The figure that a name, its first word or its number stands for."""
    for name in RECIPES:
        prefix, subject = name.split("_", 1)
        if text.lower() in (name, prefix, subject, prefix.removeprefix("fig")):
            return name
    raise argparse.ArgumentTypeError(f"unknown figure {text!r}: choose from {', '.join(RECIPES)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Figures: {', '.join(RECIPES)}.")
    parser.add_argument("names", nargs="*", type=full_name, metavar="NAME", help="default: all")
    parser.add_argument("--quick", action="store_true", help="a few rough points, as a check")
    parser.add_argument("--plot-only", action="store_true", help="draw from the stored CSV")
    parser.add_argument("--workers", type=int, default=1, help="processes to compute in")
    parser.add_argument("--out", type=Path, help="default: figures, or runs/quick with --quick")
    parser.add_argument("--runs", type=Path, help="for the run folders; default: under runs")
    options = parser.parse_args()
    out = options.out or ROOT / ("runs/quick" if options.quick else "figures")
    runs = options.runs or (out if options.quick else ROOT / "runs/figures")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in options.names or RECIPES:
            table = out / f"{name}.csv"
            if not options.plot_only:
                folders = compute(name, runs, quick=options.quick, workers=options.workers)
                write_table(folders, table, timed=RECIPES[name].timed)
            draw(name, Table.read(table), table.with_suffix(".png"))
            print(f"wrote {table.with_suffix('.png')}")
    except (LochtorchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("stopped: the same command goes on from the finished rows", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
