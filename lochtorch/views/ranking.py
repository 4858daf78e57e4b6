"""Which of a run's rows do what their task asks, and which is the best."""

from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import never_succeeds

SOUND, COLLAPSED, RARE, NEVER, BOUND, FAILED = range(6)
"""A row's standing. A protocol is rare if it succeeds less often than its task asks."""


def floor_at(run: RunFolder, point: int) -> float:
    """The task's ``min_success_probability``, or 0."""
    with run.config.explaining(point):
        settings = run.config.task_section.at_point(point)
    return getattr(settings, "min_success_probability", None) or 0.0


def required(run: RunFolder, point: int) -> float:
    """The success probability that the task asks for, which is 1 without post-selection."""
    floor = floor_at(run, point)
    always = getattr(run.config.task_section.at_point(point), "success", "all") == "all"
    return 1.0 if always else floor


def reaches(row: Row, floor: float) -> bool:
    """Whether a protocol succeeds this often, up to rounding."""
    return row.success_probability is None or row.success_probability >= floor * (1 - 1e-9)


def standing(run: RunFolder, row: Row) -> int:
    """The row's class. Values are compared only within one."""
    if row.value is None:
        return FAILED
    if row.kind == "upper_bound":
        return BOUND
    if never_succeeds(row):
        return NEVER
    if not reaches(row, required(run, row.point)):
        return RARE
    return COLLAPSED if row.status == "collapsed" else SOUND


def rank(run: RunFolder, row: Row) -> tuple[float, ...]:
    """A key that sorts the best row first. Of equal values, the likelier success wins."""
    value, probability = round(row.value or 0, 8), round(row.success_probability or 0, 6)
    order = row.point, run.names.index(row.name)
    return standing(run, row), -value, -probability, not row.file, *order
