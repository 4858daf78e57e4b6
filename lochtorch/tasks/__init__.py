"""Tasks: what is wanted of which states."""

from lochtorch.tasks.coherent_information import CoherentInformation
from lochtorch.tasks.conversion import Conversion
from lochtorch.tasks.custom import CustomTask
from lochtorch.tasks.discrimination import Discrimination
from lochtorch.tasks.distillation import Distillation
from lochtorch.tasks.merging import Merging
from lochtorch.tasks.task import Task

__all__ = [
    "CoherentInformation",
    "Conversion",
    "CustomTask",
    "Discrimination",
    "Distillation",
    "Merging",
    "Task",
]
