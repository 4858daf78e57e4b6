"""What `solve` returns."""

from dataclasses import dataclass

from lochtorch.bounds import Bound
from lochtorch.circuits.scheme import Circuit
from lochtorch.errors import ComputationError
from lochtorch.optim.result import Result
from lochtorch.protocols.schemes import Scheme
from lochtorch.solving.rungs import Rung


@dataclass(frozen=True, repr=False)
class Answer:
    """The best protocol found, and how much better any other can be.

    Attributes:
        result: Of the protocols within 1e-7 of the best, the likeliest and then the simplest,
            simplified, with its value.
        scheme: The scheme of that protocol, before it was simplified.
        bound: The tightest bound that was worth its cost, or None if the task has none that fits.
        ladder: What more rounds bought. Each rung is above the one before, and the last is the
            result.
        interval: For measured states, the central 90 % of the result's value. The bound and the
            ladder are then those of the estimated states.
        searched_copies: How many copies the search among trees took, if it could not take all.
            Known protocols, circuits on perfect hardware and the bound may use more.
    """

    result: Result
    scheme: Scheme | Circuit
    bound: Bound | None
    ladder: tuple[Rung, ...]
    interval: tuple[float, float] | None = None
    searched_copies: int | None = None

    def __post_init__(self) -> None:
        value, bound = self.result.value, self.bound
        # A post-selected value is divided by its probability, and so is its rounding.
        rounding = 1e-8 * max(abs(value), 1) + 1e-13 / max(self.result.success_probability, 1e-300)
        if bound is not None and value > bound.value + rounding:
            raise ComputationError(
                f"a protocol has the value {value:.9g}, above the {bound.kind} bound of "
                f"{bound.value:.9g}: the bound is not one for this task, or one of them is wrong"
            )

    @property
    def gap(self) -> float | None:
        """The most that any LOCC protocol can gain over the result, if there is a bound."""
        return None if self.bound is None else max(self.bound.value - self.result.value, 0.0)

    def __repr__(self) -> str:
        result = self.result
        proof = "None" if self.bound is None else f"{self.bound.value:.9g}, gap={self.gap:.1e}"
        if self.interval is not None:
            proof += ", interval=({:.6g}, {:.6g})".format(*self.interval)
        return (
            f"Answer(value={result.value:.9g}, success_probability="
            f"{result.success_probability:.6g}, rounds={self.ladder[-1].rounds}, bound={proof})"
        )

    def __str__(self) -> str:
        lines = [
            f"{rung.value:.7f} with success probability {rung.probability:.6g}: {rung.scheme}"
            for rung in self.ladder
        ]
        if self.bound is not None:
            value, kind = self.bound.value, self.bound.kind
            lines.append(f"{value:.7f} is the {kind} bound, so the gap is {self.gap:.1e}")
        if self.searched_copies is not None:
            lines.append(f"The search among trees took {self.searched_copies} of the copies")
        if self.interval is not None:
            lines.append(
                "That holds for the estimated state. On the true one, the protocol gives "
                "{:.7f} to {:.7f} (90 % interval)".format(*self.interval)
            )
        return "\n".join(lines)
