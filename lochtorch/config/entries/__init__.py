"""The entries under ``protocols`` and ``bounds``, and the ``optimizer`` section."""

from lochtorch.config.entries.base import EntrySpec, OptimizerSpec
from lochtorch.config.entries.baselines import BASELINES, BaselineSpec
from lochtorch.config.entries.bounds import BoundSpec, OneWaySpec, PptSpec
from lochtorch.config.entries.searches import (
    AutoSpec,
    CircuitSpec,
    CmpsSpec,
    IpsSpec,
    LoccSpec,
    OptimizedSpec,
    PlanSpec,
    SearchSpec,
)

PROTOCOLS: dict[str, type[EntrySpec]] = {
    "locc": LoccSpec,
    "ips": IpsSpec,
    "cmps": CmpsSpec,
    "auto": AutoSpec,
    "circuit": CircuitSpec,
    "plan": PlanSpec,
    **BASELINES,
}
BOUNDS: dict[str, type[BoundSpec]] = {
    "ppt": PptSpec,
    "separable": BoundSpec,
    "one_way": OneWaySpec,
    "rains": BoundSpec,
    "relative_entropy": BoundSpec,
}
