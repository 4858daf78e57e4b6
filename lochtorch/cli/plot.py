"""``lochtorch plot``."""

from lochtorch.cli.shell import Folder, command
from lochtorch.views.messages import say


def plot(directory: Folder) -> None:
    """Draw a run's plot again from its results.csv."""
    with command() as (console, _):
        from lochtorch.views.plots import plot_run

        say(console, str(plot_run(directory)))
