"""Which outcome histories count as success."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import torch

from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.quantum.checks import listed, refusal, whole_number

Success = str | tuple[tuple[int, ...], ...]

NEGLIGIBLE_PROBABILITY = 1e-13
"""A success probability up to this is rounding: the protocol never succeeds."""

_FLOOR_ROUNDING = 1e-10

_RULES = ("all", "zero", "agree", "best")
_REQUIREMENT = "all, zero, agree, best, or a list of outcome histories such as [[0, 0], [1, 1]]"


def meets_floor(probability: Any, floor: Any) -> Any:
    """Whether a probability, or each of many, is on or above a floor but for rounding."""
    return probability >= (0 if floor is None else floor) * (1 - _FLOOR_ROUNDING)


def success_rule(success: Any) -> Success:
    """``success`` as a rule's name, or as sorted histories."""
    if isinstance(success, str):
        if success.strip().lower() not in _RULES:
            raise refusal("success", _REQUIREMENT, success)
        return success.strip().lower()
    histories = set()
    for index, history in enumerate(listed("success", success, _REQUIREMENT)):
        name = f"success[{index}]"
        outcomes = listed(name, history, "a list of outcomes, such as [0, 1]")
        histories.add(tuple(whole_number(f"an outcome in {name}", one, 0) for one in outcomes))
    return tuple(sorted(histories))


def success_mask(success: Any, parties: Sequence[int], outcomes: Sequence[int]) -> np.ndarray:
    """One flag per full history, for steps by ``parties`` with so many ``outcomes``.

    ``success`` is a rule, a list of histories, or already such flags. A history has an entry for
    each step with more than one outcome. Under "best" any history may count, so all are flagged.

    >>> success_mask("agree", parties=(0, 1), outcomes=(2, 2)).tolist()
    [True, False, False, True]
    """
    total = prod(outcomes)
    if isinstance(success, torch.Tensor):
        success = success.cpu().numpy()
    if isinstance(success, np.ndarray) and success.dtype == bool:
        if success.shape != (total,):
            raise refusal("success", f"one flag for each of {total} histories", success.shape)
        return success.copy()
    rule = success_rule(success)
    measuring = [(party, n) for party, n in zip(parties, outcomes, strict=True) if n > 1]
    counts = [count for _, count in measuring]
    mask = np.full(counts, rule in ("all", "agree", "best"))
    if rule == "zero":
        mask.flat[0] = True
    elif rule == "agree":
        turns = [party for party, _ in measuring]
        first_reports: dict[int, np.ndarray] = {}
        for step, report in enumerate(np.indices(counts, sparse=True)):
            turn = turns[:step].count(turns[step])
            mask &= first_reports.setdefault(turn, report) == report
    elif not isinstance(rule, str):
        for history in rule:
            if len(history) != len(counts) or any(map(int.__ge__, history, counts)):
                raise InputError(
                    f"success has the history {list(history)}, but the protocol has "
                    f"{len(counts)} measurements, with {counts} outcomes counted from 0"
                )
            mask[history] = True
    return mask.reshape(total)


def histories_of(mask: np.ndarray, outcomes: Sequence[int]) -> Success:
    """The flagged histories, as a rule for steps with so many ``outcomes``.

    >>> histories_of(np.array([True, False, False, True]), (2, 1, 2))
    ((0, 0), (1, 1))
    """
    if mask.all():
        return "all"
    flags = mask.reshape([count for count in outcomes if count > 1])
    return tuple(map(tuple, np.argwhere(flags).tolist()))


def unless_given_up(outcomes: Sequence[int]) -> Success:
    """The histories in which the last measurement does not have its last outcome.

    >>> unless_given_up((2, 1, 2, 1))
    ((0, 0), (1, 0))
    """
    mask = np.ones([count for count in outcomes if count > 1], dtype=bool)
    if mask.ndim:
        mask[..., -1] = False
    return histories_of(mask.ravel(), outcomes)


def coin(chance: float, dim: int) -> np.ndarray:
    """The step that has outcome 0 with this chance, and leaves the state as it is."""
    amplitudes = np.sqrt([chance, 1 - chance]).reshape(1, 2, 1, 1, 1)
    return np.asarray(amplitudes * np.eye(dim, dtype=np.complex128))


def with_shares(data: ProtocolData, shares: np.ndarray) -> ProtocolData:
    """The protocol that keeps each history with this chance: 0, 1, or that of a coin of A's."""
    data = replace(data, success=shares == 1)
    if not (partial := set(shares[(shares > 0) & (shares < 1)].tolist())):
        return data
    (chance,) = partial
    own = [step for party, step in zip(data.parties, data.steps, strict=True) if party == 0]
    return replace(
        data,
        parties=(*data.parties, 0),
        steps=(*data.steps, coin(chance, own[-1].shape[3] if own else data.dims_in[0])),
        success=np.stack([shares > 0, shares == 1], 1).ravel(),
        fixed=(*data.fixed, len(data.steps)),
    )


def before_coin(data: ProtocolData) -> tuple[np.ndarray, ...]:
    """A protocol's steps without a last :func:`coin`."""
    return data.steps[:-1] if data.steps and is_coin(data.steps[-1]) else data.steps


def is_coin(step: np.ndarray) -> bool:
    """Whether a step's Kraus operators are those of a :func:`coin`."""
    dim = step.shape[-1]
    if step.shape != (1, 2, 1, dim, dim):
        return False
    chance = min(abs(step.flat[0]) ** 2, 1.0)
    return bool(np.allclose(step, coin(chance, dim), rtol=0, atol=1e-9))
