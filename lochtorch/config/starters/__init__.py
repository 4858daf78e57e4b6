"""The commented configs that ``lochtorch init`` prints: one YAML file here for each task."""

from importlib import resources

from lochtorch.config.fields import word
from lochtorch.config.tasks import TASKS
from lochtorch.errors import InputError

STARTERS = {kind: resources.files(__name__) / f"{kind}.yaml" for kind in TASKS}


def starter(task: str) -> str:
    """Give the starter config of a task."""
    try:
        return STARTERS[word(*STARTERS)(task)].read_text("utf-8")
    except InputError as error:
        raise InputError(f"TASK: {error}") from error
