"""The floor on the success probability as a term of a loss, for a loop of one's own."""

import warnings

from torch import Tensor

from lochtorch.errors import LochtorchWarning

_SLOPE = 1.5
_KNEE = 0.02
_RARE = 0.1


def penalised(value: Tensor, probability: Tensor, floor: float) -> Tensor:
    """−value, plus 37.5 s² for a shortfall s = log(floor / p) up to 0.02, and linear past it.

    A fidelity gains at most s from the shortfall, so the least loss is within 1.4 % of the floor.
    A value past 1 scales the penalty. A steeper penalty would stall Adam, which remembers a large
    gradient for thousands of steps. For that reason, below a tenth of the floor the shortfall goes
    on linearly in √p, and the value fades with √p: their gradients stay bounded as p goes to 0.
    """
    known = probability.detach()
    if not known.is_meta and known == 0:
        warnings.warn(
            "the protocol never succeeds, so no gradient leads to the floor: start from another, "
            "such as scheme.build(task)",
            LochtorchWarning,
            stacklevel=2,
        )
    positive = known.abs().clamp_min(1e-30) + (probability - known)  # Rounding can be negative.
    share = positive / floor
    fading = (share / _RARE).sqrt().clamp_max(1)
    shortfall = 2 * (1 - fading) - share.clamp(_RARE, 1).log()
    near = shortfall.clamp_max(_KNEE)
    penalty = _SLOPE * (near.square() / (2 * _KNEE) + shortfall - near)
    return penalty * value.detach().abs().clamp_min(1) - value * fading
