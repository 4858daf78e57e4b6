"""The terms of a conclusion: its target, its floor, and the baseline that a gain is over."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.arrays import marginal
from lochtorch.quantum.separability import has_positive_transpose, is_proved_separable
from lochtorch.runs.folder import STORE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.tasks import Conversion, Distillation
from lochtorch.tasks.references import Reference, falls_short, highest, references
from lochtorch.verification.conclusions import rounding
from lochtorch.views.columns import short_probability
from lochtorch.views.ranking import required
from lochtorch.words import copy_numbers, count, fidelity_texts, target_name

PRODUCT = "a product state"


class Baseline(NamedTuple):
    """What a gain is measured from."""

    words: str
    value: float


class Terms:
    """The words for one point of a run. With ``pairs``, a copy for two parties is a pair.

    Attributes:
        floor: The success probability that the task asks for.
        nothing: What doing nothing gives.
    """

    def __init__(self, run: RunFolder, row: Row, *, pairs: bool = False) -> None:
        self.task: Any = run.task(row)
        self.floor, self.nothing = required(run, row.point), row.columns.get("doing_nothing")
        self.measured = any(copy.samples is not None for copy in self._copies)
        self._settings = run.config.task_section.at_point(row.point)
        self._pairs, self.run = pairs, run
        self.nouns = ("pair", "pairs") if pairs and self.task.parties == 2 else ("copy", "copies")

    @property
    def _copies(self) -> list[Any]:
        """Each distinct copy once."""
        return list({id(copy): copy for copy in getattr(self.task, "copies", ())}.values())

    @property
    def target(self) -> str:
        """What distillation aims at. Every other task is given its target, or has none."""
        task = self.task
        return target_name(task.target_dim, task.parties) if isinstance(task, Distillation) else ""

    @property
    def succeeds(self) -> str:
        """The floor, as what a protocol does."""
        if self.floor == 1:
            return "always succeeds"
        return f"succeeds with probability at least {self.floor:.10g}"

    @property
    def often(self) -> str:
        """The floor, as a heading has it."""
        return f"success probability {'at least ' * (self.floor < 1)}{self.floor:.10g}"

    @cached_property
    def references(self) -> list[Reference]:
        """All that needs no protocol."""
        return references(self.task)

    @cached_property
    def rival(self) -> Reference | None:
        """The best of what needs no protocol, if that is more than doing nothing."""
        best = highest(self.references)
        if best is None or self.nothing is None or best.value < self.nothing + 10 * rounding(1.0):
            return None
        return None if best.task and (best.copies, best.turned) == ((0,), False) else best

    @property
    def baseline(self) -> Baseline:
        """The rival, or else doing nothing."""
        if self.rival:
            return Baseline(self.label(self.rival), self.rival.value)
        idle = self.copy_label(0, turned=False) if self._pairs else "doing nothing"
        return Baseline(idle, self.nothing or 0.0)

    def sampled_baseline(self, nothing: np.ndarray | None) -> np.ndarray | None:
        """The baseline on each sample of the measured states, given doing nothing on each."""
        if nothing is None or self.rival is None:
            return nothing
        return (
            self.rival.sampled() if self.rival.copies else np.full_like(nothing, self.rival.value)
        )

    def label(self, reference: Reference) -> str:
        """Such as "copy 2 alone"."""
        if not reference.copies:
            return PRODUCT
        if reference.task is None:
            return f"hashing only {copy_numbers(reference.copies)}"
        if len(reference.copies) > 1:
            return f"the {self.nouns[1]} after local unitaries"
        return self.copy_label(reference.copies[0], reference.turned)

    def copy_label(self, index: int, turned: bool) -> str:
        """One copy, which has a number only if the copies differ, and any that fill it up."""
        first, *others = self._copies
        alike = all(copy.dims == first.dims and copy.equal(first) for copy in others)
        which = f"one {self.nouns[0]}" if alike else copy_numbers([index], *self.nouns)
        if falls_short(self.task, self.task.copies[index]):
            if turned:
                return f"the {self.nouns[1]} with {which} turned"
            return f"the {self.nouns[1]} as they are" + f" with {which} first" * bool(index)
        plain = "as it is" if self._pairs else "alone"
        return f"{which} {'after local unitaries' if turned else plain}"

    def named(self, baseline: Baseline | None = None) -> str:
        """The brackets that end a conclusion."""
        parts = [f"target: {self.target}"] * bool(self.target)
        parts += [f"baseline: {baseline.words}"] if baseline else []
        return f" ({'; '.join(parts)})" if parts else ""

    def lack_of_entanglement(self) -> str:
        """Why nothing beats a product state, where that is proved."""
        if not self.rival or self.rival.copies or not isinstance(self.task, Conversion):
            return ""
        states = [(copy.numpy(), copy.dims) for copy in self._copies]
        subject = f"the {'estimated ' * self.measured}state{' is' if len(states) == 1 else 's are'}"
        if all(is_proved_separable(*state) for state in states):
            return f"{subject} not entangled"
        for party in range(self.task.parties) if self.target else ():
            if all(has_positive_transpose(*state, party) for state in states):
                return f"{subject} positive under a partial transpose, and cannot be distilled"
        return ""

    def target_hint(self, option: str) -> str:
        """Point to a smaller target, if none was chosen and the first copy barely fills its own."""
        if not self.target or vars(self._settings).get("target_dim") or self.task.target_dim == 2:
            return ""
        copy, dim = self.task.copies[0], self.task.target_dim
        shares = (marginal(copy.numpy(), copy.dims, party) for party in range(len(copy.dims)))
        weights = np.array([np.linalg.eigvalsh(share)[::-1][:dim].clip(0) for share in shares])
        evenness = np.sqrt(weights).cumsum(1) ** 2 / np.arange(1, dim + 1)
        levels = 2 + int(evenness.mean(0)[1:].argmax())
        chosen = f"The target has dimension {dim}, as the first {self.nouns[0]} has"
        if levels == dim:
            return f"{chosen}: for qubits instead, give {option} 2." * self._pairs
        share = np.floor(weights[:, :levels].sum(1).min() * 1000 + 1e-6) / 10
        return (
            f"{chosen}, but at least {share:g} % of each party's share lies in {levels} levels: "
            f"if the rest is leakage, give {option} {levels}."
        )


def known_terms(run: RunFolder, row: Row) -> Terms | None:
    """The terms, unless the run's folder has lost a file that its task needs."""
    with suppress(InputError):
        return Terms(run, row)
    return None


def gains(row: Row, baseline: Baseline) -> bool:
    """Whether the row is above the baseline by more than rounding."""
    return (row.value or 0.0) > baseline.value + 10 * rounding(row.success_probability)


def on_hardware(terms: Terms, row: Row, subject: str, quantity: str = "fidelity") -> str:
    """What the best row under noise does, as a clause. ``subject`` is what to call it."""
    baseline, probability = terms.baseline, row.success_probability or 0.0
    start, end = fidelity_texts(baseline.value, row.value or 0.0)
    if not gains(row, baseline):
        floor = f" with {terms.often}" * bool(terms.floor)
        return (
            f"no circuit was found to help: none beats {baseline.words}, at {quantity} {start}, "
            f"of those searched{floor}{terms.named()}"
        )
    asked = f", where {terms.floor:.10g} is asked for" * bool(terms.floor)
    return (
        f"{subject} raises the {quantity} from {start} to {end}, with success probability "
        f"{short_probability(probability)}{asked}{terms.named(baseline)}"
    )


def searched_copies(run: RunFolder, row: Row) -> int | None:
    """How many copies the search among trees took, if that is fewer than the task has."""
    if row.failed or run.entry(row).kind != "auto" or not (run.directory / STORE).is_file():
        return None
    with suppress(InputError):
        record = run.stored(row)
        taken = (record.details or {}).get("searched_copies") if record else None
        return taken if type(taken) is int else None
    return None


def search_remarks(run: RunFolder, row: Row, plural: str = "copies") -> list[str]:
    """Say so if the search among trees left copies out."""
    if (taken := searched_copies(run, row)) is None:
        return []
    given = count(len(getattr(run.task(row), "copies", ())), plural, plural)
    return [f"the ideal search among trees used only {taken} of the {given}"]
