"""The entries under ``bounds``."""

from typing import Annotated, Any

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.entries.base import EntrySpec
from lochtorch.config.fields import Flag, OptionalCount


class BoundSpec(EntrySpec):
    """A function of ``lochtorch.bounds``, whose keyword arguments are this model's keys."""

    row_kind = "upper_bound"
    solver: Annotated[str | None, PlainValidator(lambda value: fields.text(value).lower())] = None
    symmetry: Flag = True
    max_iterations: OptionalCount = None
    tolerance: Annotated[float | None, PlainValidator(fields.between(0, 1, above=True))] = None

    def options(self) -> dict[str, Any]:
        """Give the keyword arguments."""
        return {key: value for key, value in self if key != "kind"}


class PptSpec(BoundSpec):
    """The bound over PPT operations."""

    failure_branch: Flag = True


class OneWaySpec(BoundSpec):
    """The bound on protocols in which only ``sender`` speaks."""

    sender: Annotated[str, PlainValidator(fields.party)]
