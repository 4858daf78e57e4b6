"""Refuse a program by its size, before any of it is built."""

import math
from dataclasses import dataclass

from lochtorch import limits
from lochtorch.bounds.programs.base import Outline
from lochtorch.errors import TooLargeError

_LARGEST_SIDE = 1024
_MOST_PARTIES = 8


@dataclass(frozen=True)
class Size:
    """Estimates of a program's real unknowns, its largest block and its cone's dimension.

    `entries` are the elements of its blocks once these are split, and `density` the coefficients
    in each of them. It is `scattered` if symmetry leaves it many blocks of like size.
    """

    unknowns: int
    block: int
    rows: int
    entries: int
    density: int
    real: bool
    scattered: bool


def rounded(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"about 10^{math.log10(number):.0f}"


def check_side(side: int, what: str) -> None:
    """Refuse a single factor that is too large to search for symmetry."""
    if side > _LARGEST_SIDE:
        raise TooLargeError(
            f"the bound needs matrices on {what}, which have {side:,} rows; the limit is "
            f"{_LARGEST_SIDE:,}. Smaller dimensions would make it fit"
        )


def check_counts(copies: int, parties: int) -> None:
    if copies > limits.MAX_BOUND_COPIES:
        raise TooLargeError(
            f"the bound is asked for {copies:,} copies; the limit is {limits.MAX_BOUND_COPIES}, "
            "which only alike copies with much symmetry (such as isotropic ones) reach. "
            "Fewer copies would make it fit"
        )
    if parties > _MOST_PARTIES:
        raise TooLargeError(
            f"the bound needs a constraint for each of the {rounded(2 ** (parties - 1) - 1)} cuts "
            f"of {parties} parties. At most {_MOST_PARTIES} parties would make it fit"
        )


def measure(outline: Outline, *, real: bool) -> Size:
    """The size of a program. Raises `TooLargeError`, without advice, if it is past a limit."""
    space = outline.product.space()
    each = (space.entries + space.diagonal_entries) // 2 if real else space.entries
    unknowns = each * math.ceil(2 * outline.operators) // (7 if outline.symmetric else 2)
    _limit(unknowns, limits.MAX_FIRST_ORDER_UNKNOWNS, "real unknowns")
    spaces = [space, *(outline.product.space(cut) for cut in outline.cuts)]
    block = max(part.largest_block for part in spaces)
    _limit(block, limits.MAX_BOUND_BLOCK, "rows in its largest block")
    width, density = 1 if real else 2, min(outline.product.density, max(unknowns, 1))
    if outline.symmetric:  # Its blocks come split, and all but the last have half of their rows.
        entries = round(outline.operators * space.entries * (0.3 * len(outline.cuts) + 1))
        rows = width * entries
        coefficients = 2 * rows * density
    else:
        cones = math.ceil(outline.operators + 0.5)
        entries = cones * sum(part.entries for part in spaces)
        rows = cones * width * sum(part.rows for part in spaces)
        coefficients = 2 * (rows + (rows - cones * width * space.rows) * (density - 1))
    _limit(coefficients, limits.MAX_BOUND_COEFFICIENTS, "coefficients")
    return Size(
        unknowns, block, rows, entries, density, real, 2 * space.largest_block**2 < space.rows
    )


def _limit(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise TooLargeError(
            f"the bound's program has {rounded(found)} {what}; the limit is {limit:,}"
        )
