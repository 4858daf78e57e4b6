"""Certified upper bounds: what no protocol can beat."""

from lochtorch.bounds.bound import Bound
from lochtorch.bounds.check import check_certificate
from lochtorch.bounds.compute import (
    check_program,
    cost,
    one_way,
    ppt,
    rains,
    relative_entropy,
    separable,
)
from lochtorch.bounds.picos_model import picos_problem
from lochtorch.bounds.request import kinds_for
from lochtorch.bounds.solvers import SOLVERS

__all__ = [
    "SOLVERS",
    "Bound",
    "check_certificate",
    "check_program",
    "cost",
    "kinds_for",
    "one_way",
    "picos_problem",
    "ppt",
    "rains",
    "relative_entropy",
    "separable",
]
