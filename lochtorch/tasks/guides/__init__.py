"""Each task's guide: its alignment, its smaller problems and other hints for a search."""

from typing import Any

from lochtorch import tasks
from lochtorch.tasks.guides.base import Guide
from lochtorch.tasks.guides.coherent_information import CoherentInformationGuide
from lochtorch.tasks.guides.conversion import ConversionGuide, DistillationGuide
from lochtorch.tasks.guides.others import BestHistoriesGuide, DiscriminationGuide, MergingGuide
from lochtorch.tasks.history_choice import WithBestHistories

GUIDES: dict[type, type[Guide[Any]]] = {
    tasks.Distillation: DistillationGuide,
    tasks.Conversion: ConversionGuide,
    tasks.CoherentInformation: CoherentInformationGuide,
    tasks.Merging: MergingGuide,
    tasks.Discrimination: DiscriminationGuide,
    tasks.Task: Guide,
}


def guide_for(task: tasks.Task) -> Guide[Any]:
    """The guide of a task's class, or of its nearest base that has one."""
    if isinstance(task, WithBestHistories):
        return BestHistoriesGuide(guide_for(task.task))
    return next(GUIDES[base] for base in type(task).__mro__ if base in GUIDES)(task)
