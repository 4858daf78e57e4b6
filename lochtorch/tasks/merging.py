"""One-shot state merging."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from math import prod, sqrt
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.routes import Branches, Route
from lochtorch.quantum.checks import whole_number
from lochtorch.quantum.linalg import factor_entropy
from lochtorch.quantum.state import State, as_state, check_dimension, wrap
from lochtorch.tasks.contraction import output_states
from lochtorch.tasks.task import Score, Task, conditional

_PURITY_TOLERANCE = 1e-6


class Merging(Task):
    """Move A's share of a pure state on R ⊗ A ⊗ B to B, keeping the correlations with R.

    The value is the fidelity of the success branches with ψ_RB'B'' ⊗ Φ_m. A's input is A ⊗ A_e and
    its output A_e'. B's input is B ⊗ B_e and its output B' ⊗ B'' ⊗ B_e', with A's share in B'.

    Args:
        input: The pure state. A measured one is mixed, and stands for a purification of what A
            and B hold. It may leave R out.
        entanglement_in: The Schmidt rank k of the maximally entangled state that they may use.
        entanglement_out: The Schmidt rank m of the one that they must hand back.
        success: As for distillation.
        min_success_probability: A floor on the probability of success.
        dims: The dimensions of R, A and B, unless they are qubits or the state carries them.

    >>> round(Merging([1, 0, 0, 0, 0, 0, 1, 0]).columns()["conditional_entropy"], 9)
    1.0
    """

    quantity = "merging fidelity"
    ceiling = 1.0
    sums_branches = True

    def __init__(
        self,
        input: Any,
        entanglement_in: int = 1,
        entanglement_out: int = 1,
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims: Sequence[int] | None = None,
    ) -> None:
        self.input = _purified(as_state("input", input, dims)).detached()
        if len(self.input.dims) != 3:
            raise InputError(
                f"input must be a state of the three systems R, A and B, "
                f"but its dimensions are {list(self.input.dims)}: give dims"
            )
        ket = self.ket.flatten()
        if (weight := torch.vdot(ket, self.input @ ket).real) < 1 - _PURITY_TOLERANCE:
            raise InputError(
                f"input must be a pure state, but its largest eigenvalue is {weight:.6g}"
            )
        self.entanglement_in = k = whole_number("entanglement_in", entanglement_in)
        self.entanglement_out = m = whole_number("entanglement_out", entanglement_out)
        _, a, b = self.input.dims
        check_dimension(a * b * max(k, m) ** 2)
        # As in the paper, CMPS measures all of A's input, and B's half of the entangled pair.
        work = (m * a * k, a * b * m * k)
        # Doing nothing leaves B's share in B'', and as much of the entangled pair as is wanted.
        pair = [divmod(level, m) for level in range(k)]
        resting = (
            tuple(kept * a * k + x * -(-k // m) + spare for x in range(a) for spare, kept in pair),
            tuple((y * m + kept) * k + spare for y in range(b) for spare, kept in pair),
        )
        super().__init__(
            (a * k, b * k),
            (m, a * b * m),
            success,
            min_success_probability,
            dims_work=work,
            resting=resting,
        )

    def _described(self) -> dict[str, Any]:
        pairs = {"entanglement_in": self.entanglement_in, "entanglement_out": self.entanglement_out}
        return {"dims": self.input.dims, **pairs}

    @cached_property
    def ket(self) -> Tensor:
        """The input, with an axis for each of R, A and B."""
        ket: Tensor = torch.linalg.eigh(self.input.detach())[1][:, -1]
        if self.input.requires_grad:  # The gradient of eigh fails at the equal eigenvalues 0.
            image = self.input @ ket
            ket = ket + (image - ket * torch.vdot(ket, image))
        return ket.reshape(self.input.dims).contiguous()

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """<target|input> with only R contracted, and the state that A and B hold."""
        k, m = self.entanglement_in, self.entanglement_out
        given, wanted = (torch.eye(n, dtype=self.ket.dtype)[None] / sqrt(n) for n in (k, m))
        source = torch.kron(self.ket, given)
        target = torch.kron(self.ket.flatten(1)[:, None], wanted).conj()
        overlap = torch.einsum("rij,rxy->ixjy", target, source).flatten(0, 1).flatten(1)
        marginal = source.flatten(1).mT @ source.flatten(1).conj()
        return overlap.contiguous(), marginal

    def shared_states(self) -> Sequence[State]:
        """What A and B hold, without R."""
        return [State(self.data[1], self.dims_in)]

    @property
    def structure(self) -> Hashable:
        return None

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        overlap, marginal = data
        first, second = (k.transpose(2, 3).flatten(3) for k in branches.operators)
        half = (first.flatten(1, 2) @ overlap).unflatten(1, first.shape[1:3])
        amplitudes = branches.per_branch(0, half) @ branches.per_branch(1, second).mT
        weight = torch.view_as_real(amplitudes).square().flatten(1).sum(1)
        if branches.complete:
            return Score(weight, torch.ones_like(weight))
        traced = branches.discarding_outputs()
        probability = output_states(traced, [self.dims_in], [marginal], summed=True)
        return conditional(weight, probability[:, 0, 0].real)

    def cost(self, route: Route) -> int:
        ranks = [size[2] for size in route.sizes]
        return route.count * (prod(ranks) + max(ranks) * self.dims_in[1] * self.dims_out[1])

    def columns(self) -> dict[str, float]:
        k, m = self.entanglement_in, self.entanglement_out
        pair = (k // m * m**2 + (k % m) ** 2) / (k * m)
        share = torch.einsum("rb,rab->a", self.ket[:, 0].conj(), self.ket).abs().square().sum()
        joint, receiver = (
            factor_entropy(self.ket.flatten(1)),
            factor_entropy(self.ket.flatten(0, 1)),
        )
        return {
            "doing_nothing": float(share) * pair,
            "conditional_entropy": float(joint - receiver),
        }


def _purified(state: State) -> State:
    """For a measured state, the purification √ρ_AB of its mean, with those of its samples."""
    if state.samples is None or len(state.dims) not in (2, 3):
        return state
    size = prod(state.dims[-2:])
    matrices = torch.cat([state.detach()[None], state.samples])
    split = matrices.view(len(matrices), len(state) // size, size, -1, size)
    weights, vectors = torch.linalg.eigh(torch.einsum("srarb->sab", split))
    kets = ((vectors * weights.clamp_min(0).sqrt()[:, None]) @ vectors.mH).mT.flatten(1)
    pure = (kets[:, :, None] * kets[:, None].conj()).numpy()
    return wrap(pure[0], (size, *state.dims[-2:]), samples=pure[1:])
