"""``lochtorch verify``."""

import typer

from lochtorch.cli.shell import Folder, command
from lochtorch.views.messages import say
from lochtorch.words import count

_PROBLEMS_SHOWN = 20


def verify(directory: Folder) -> None:
    """Recompute a run's rows from its protocols and certificates. Exit with 1 on a mismatch."""
    with command() as (console, errors):
        from lochtorch.verification.verify import verify_run

        found = verify_run(directory)
        for problem in found.problems[:_PROBLEMS_SHOWN]:
            say(errors, problem, "mismatch", "bold red")
        apart = {"failed or without a file": found.unchecked, "too rare to check": found.vague}
        unchecked = "".join(f"; {count(rows, 'row')} {why}" for why, rows in apart.items() if rows)
        if found.problems:
            problems = count(len(found.problems), "problem")
            say(errors, f"{problems}; {count(found.rows, 'row')} verified{unchecked}", "error")
            raise typer.Exit(1)
        if not found.rows:
            say(errors, f"nothing could be verified{unchecked}", "error", "bold red")
            raise typer.Exit(1)
        sampled = f", {found.intervals} with intervals from the stored samples" * bool(
            found.intervals
        )
        say(console, f"{count(found.rows, 'row')} verified{sampled}{unchecked}.")
