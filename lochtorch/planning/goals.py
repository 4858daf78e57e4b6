"""What a plan is for: pairs of a fidelity, or the bits of a secret key."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.planning.answer import KEYS
from lochtorch.quantum.checks import choice, real_number

LEAST_INFIDELITY = 1e-100
# A state's file is rounded. So a target may be missed by the smaller of this and that share of it.
_SLACK = 1e-9
_SLACK_SHARE = 1e-6
_LEAST_BITS = 1e-12


def _entropy(*chances: float) -> float:
    return -sum(chance * math.log2(chance) for chance in chances if chance > 0)


def secret_bits(key: str, weights: np.ndarray) -> float:
    """Secret bits per pair with these Bell weights, without sifting. BB84 takes the best bases."""
    good, *errors = weights.tolist()
    if key == "six_state":
        rate = 1 - _entropy(good, *errors)
    else:
        wrong = [sum(errors) - error for error in errors]
        rate = 1 - sum(sorted(_entropy(chance, 1 - chance) for chance in wrong)[:2])
    return rate if rate > _LEAST_BITS else 0.0


def hashing_rate(infidelity: float) -> float:
    """The ebits that hashing gets from any pair of this infidelity, after twirling it."""
    return max(1 - _entropy(1 - infidelity, *[infidelity / 3] * 3), 0) if infidelity < 0.5 else 0.0


@dataclass(frozen=True)
class Goal:
    """Either the highest ``infidelity`` of a good pair, or a ``key``."""

    infidelity: float | None = None
    key: str | None = None

    def worth(self, weights: np.ndarray) -> float:
        """The good pairs, or secret bits, in one pair with these Bell weights."""
        if self.infidelity is None:
            return secret_bits(str(self.key), weights)
        slack = min(_SLACK, _SLACK_SHARE * self.infidelity)
        return float(weights[1] + weights[2] + weights[3] <= self.infidelity + slack)

    def rank(self, cost: float, weights: np.ndarray) -> tuple[float, float, float]:
        """First the raw pairs per good pair or bit, then the infidelity to about three digits."""
        worth, infidelity = self.worth(weights), float(weights[1] + weights[2] + weights[3])
        digits = round(math.log(max(infidelity, LEAST_INFIDELITY**2)), 3)
        return cost / worth if worth else math.inf, digits, cost


def checked_goal(target_fidelity: Any, target_infidelity: Any, key: Any) -> Goal:
    """The goal that exactly one of the arguments names."""
    given = {"target_fidelity": target_fidelity, "target_infidelity": target_infidelity, "key": key}
    names = [name for name, value in given.items() if value is not None]
    if len(names) != 1:
        got = " and ".join(names) or "none"
        raise InputError(f"give one of target_fidelity, target_infidelity and key, got {got}")
    if key is not None:
        return Goal(key=choice("key", key, tuple(KEYS)))
    if target_infidelity is not None:
        return Goal(real_number("target_infidelity", target_infidelity, LEAST_INFIDELITY, 1))
    fidelity = real_number("target_fidelity", target_fidelity, above=True)
    if fidelity >= 1:
        raise InputError(
            f"target_fidelity must be below 1, got {fidelity:g}: no chain of checks removes every "
            "error. For a target very near 1, give target_infidelity, such as 1e-12"
        )
    return Goal(1 - fidelity)
