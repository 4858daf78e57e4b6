"""Every task of the package is registered everywhere. A failure names what a new one lacks."""

import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import lochtorch as lt
from lochtorch import tasks
from lochtorch.bounds import check_program
from lochtorch.bounds.request import KINDS
from lochtorch.config.inputs import Inputs
from lochtorch.config.starters import STARTERS
from lochtorch.config.sweep import Sweep, substitute
from lochtorch.config.tasks import TASKS, parse_task
from lochtorch.verification.simulator import FORMULAS

DOCS = Path(__file__).parents[1] / "docs"

# The base, the task whose objective no config can hold, and stand-ins that only a search sees.
UNREGISTERED = {"Task", "CustomTask", "WithBestHistories", "_WithFixedAnswers", "_InOwnBases"}


def package_tasks():
    modules = pkgutil.walk_packages(tasks.__path__, "lochtorch.tasks.")
    found = {
        item
        for module in modules
        for item in vars(import_module(module.name)).values()
        if inspect.isclass(item) and issubclass(item, lt.Task)
    }
    concrete = [item for item in found if item.__name__ not in UNREGISTERED]
    return sorted(concrete, key=lambda item: item.__name__)


def starter_task(kind):
    if kind not in STARTERS or not STARTERS[kind].is_file():
        return None
    config = YAML(typ="safe").load(STARTERS[kind].read_text("utf-8"))
    variables = Sweep(config.get("sweep", {})).variables(0)
    return parse_task(substitute(config["task"], variables)).build(Inputs(DOCS))


def has_bound(task):
    for kind in KINDS:
        try:
            check_program(task, kind)
        except lt.InputError:
            continue
        return True
    return False


def lacking(task_class):
    name = task_class.__name__
    kind = re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
    example = starter_task(kind)
    parts = {
        "an export in tasks/__init__.py": name in tasks.__all__,
        "an export in lochtorch/__init__.py": name in lt.__all__,
        "a class in TASKS of config/tasks.py": kind in TASKS,
        f"a starter config/starters/{kind}.yaml": type(example) is task_class,
        "a line in FORMULAS of verification/simulator.py": any(
            base in FORMULAS for base in task_class.__mro__
        ),
        "a bound in bounds/request.py for its starter": example is not None and has_bound(example),
        "a section in docs/tasks.md": f"lt.{name}(" in (DOCS / "tasks.md").read_text("utf-8"),
        "its keys in docs/config.md": f"`{kind}`" in (DOCS / "config.md").read_text("utf-8"),
    }
    return [part for part, present in parts.items() if not present]


@pytest.mark.parametrize("task_class", package_tasks(), ids=lambda item: item.__name__)
def test_a_task_lacks_nothing(task_class):
    missing = lacking(task_class)
    assert not missing, f"{task_class.__name__} lacks " + "; ".join(missing)


def test_every_task_of_a_config_is_looked_at():
    assert len(package_tasks()) == len(TASKS.keys() - {"supply"})


def test_supply_has_what_applies_to_it():
    """No single protocol is scored on it, so it is no Task, and its plans bring their bound."""
    assert starter_task("supply").goal == {"target_fidelity": 0.99}
    assert "`supply`" in (DOCS / "config.md").read_text("utf-8")


def test_a_task_that_is_registered_nowhere_lacks_everything():
    missing = lacking(type("NewIdea", (lt.Task,), {}))
    assert len(missing) == 8
    assert "a starter config/starters/new_idea.yaml" in missing
