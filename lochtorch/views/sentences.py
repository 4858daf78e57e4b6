"""The sentences with which ``lochtorch distill`` concludes. Each is true by itself."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lochtorch.config.distill import is_compared
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.tasks.references import falls_short
from lochtorch.verification import differences
from lochtorch.verification.conclusions import (
    OPTIMAL_GAP,
    Comparison,
    compare,
    never_succeeds,
    power_above,
    scientific,
)
from lochtorch.verification.differences import sampled_values
from lochtorch.views import ranking
from lochtorch.views.answer_table import ON_HARDWARE, is_on_hardware, own_words
from lochtorch.views.measured import HEAD, interval_text
from lochtorch.views.terms import Terms, gains, on_hardware, search_remarks, short_probability
from lochtorch.words import copy_numbers, count, fidelity_texts


def sentence(terms: Terms, *clauses: str) -> str:
    """Join clauses, and keep them to the estimate of a measured state."""
    text = ", ".join(filter(None, ["for the estimated state" * terms.measured, *clauses]))
    return f"{text[0].upper()}{text[1:]}."


def conclusions(
    run: RunFolder, terms: Terms, rows: list[Row], nothing: np.ndarray | None
) -> Iterator[str]:
    """What follows from the rows of one floor. ``nothing`` is doing nothing on each sample."""
    done = {row.name: row for row in rows if not row.failed and not never_succeeds(row)}
    if best := done.get("best"):
        yield from _of_the_best(
            terms, rows, best, compare(run, rows)["best"], "circuit" in run.names
        )
        for remark in search_remarks(run, best, terms.nouns[1]):
            yield f"{remark[0].upper()}{remark[1:]}."
    else:
        yield "The search for the best protocol failed, so the table may be far from the best."
    yield from _of_the_baseline(terms)
    ideal = "with ideal operations" * ("circuit" in run.names)
    yield from _at_a_lower_floor(terms, done.get("dejmps"), best, ideal)
    yield from _on_the_samples(run, terms, done, nothing, "best", "protocol", "dejmps")
    yield from _overtaken(terms, best, done.get("circuit"))
    yield from _at_a_lower_floor(
        terms, done.get("noisy_dejmps"), done.get("circuit"), "on your hardware"
    )
    yield from with_hardware(run, terms, rows)
    yield from _on_the_samples(run, terms, done, nothing, "circuit", "circuit", "noisy_dejmps")
    for row in rows:
        if is_compared(row.name) and not row.failed:
            yield from _of_your_own(run, terms, row, done)


def _of_your_own(run: RunFolder, terms: Terms, row: Row, done: dict[str, Row]) -> Iterator[str]:
    """What a file from ``--compare`` gives, beside no protocol and beside the search's best."""
    file, where = own_words(run, row)
    if never_succeeds(row):
        yield sentence(terms, where, f"{file} never succeeds")
        return
    value, baseline, often = row.value or 0.0, terms.baseline, ranking.reaches(row, terms.floor)
    start, end = fidelity_texts(baseline.value, value)
    versus = "above" if gains(row, baseline) else "no gain over"
    yield sentence(
        terms,
        where,
        f"{file} gives {end} with probability {short_probability(row.success_probability or 0)}",
        "which is less often than you ask" * (not often),
        f"and that is {versus} the {start} of {baseline.words}",
    )
    noisy = is_on_hardware(run, row)
    name, noun = ("circuit", "circuit") if noisy else ("best", "ideal protocol")
    if (rival := done.get(name)) and ranking.reaches(rival, terms.floor):
        gap = (rival.value or 0.0) - value
        if gap > OPTIMAL_GAP:
            yield sentence(terms, f"the best {noun} found is {scientific(gap)} above {file}")
        elif gap > -OPTIMAL_GAP:
            yield sentence(terms, f"the best {noun} found has the same fidelity as {file}")
        elif often:
            more = "more --registers or another --seed" if noisy else "a higher --effort"
            below = f"the best {noun} found is {scientific(-gap)} below {file}"
            yield sentence(terms, f"{below}: try {more}")
    if row.intervals:
        ends, odds = (interval_text(row.interval(of)) for of in ("value", "probability"))
        yield f"On the true state, {file} gives {ends}, with probability {odds} ({HEAD}s)."


def _at_a_lower_floor(
    terms: Terms, dejmps: Row | None, best: Row | None, where: str
) -> Iterator[str]:
    """Say so if DEJMPS is above the best row only because it misses the floor."""
    rival = max(best.value or 0 if best else 0, terms.baseline.value)
    if dejmps is None or ranking.reaches(dejmps, terms.floor):
        return
    if (dejmps.value or 0) > rival + OPTIMAL_GAP:
        yield sentence(
            terms,
            where,
            f"DEJMPS reaches {fidelity_texts(dejmps.value or 0, rival)[0]}",
            f"but only with probability {_digits_below(dejmps.success_probability or 0)}: "
            "for that, lower --min-probability",
        )


def _overtaken(terms: Terms, best: Row | None, circuit: Row | None) -> Iterator[str]:
    """Ideal operations can imitate noise, so a circuit above them shows a search too short."""
    if best is None or circuit is None or not ranking.reaches(circuit, terms.floor):
        return
    if (circuit.value or 0) > (best.value or 0) + OPTIMAL_GAP:
        noisy, ideal = fidelity_texts(circuit.value or 0, best.value or 0)
        yield sentence(
            terms,
            f"the ideal protocol, at {ideal}, is not the best, since the circuit has {noisy} "
            "even with noise: raise --effort",
        )


def _of_the_best(
    terms: Terms, rows: list[Row], row: Row, best: Comparison, hardware: bool
) -> Iterator[str]:
    """The gain of the best protocol, and what the bound leaves open."""
    if best.exceeded:
        yield "The protocol is ABOVE THE BOUND, which is a fault: run lochtorch verify."
        return
    baseline, bound, ideal = terms.baseline, best.overall, "with ideal operations" * hardware
    start, end = fidelity_texts(baseline.value, best.value)
    copies = count(len(terms.task.copies), "copy", "copies")
    rivals = f"no LOCC protocol on {copies} that {terms.succeeds}"
    if gains(row, baseline):
        proof = _left_open(best, rivals, "on it") or f"it {terms.succeeds}"
        proof = f"that is optimal: {proof}" if bound and best.met else proof
        claim = f"the best protocol raises the fidelity from {start} to {end}, and {proof}"
        yield sentence(terms, ideal, claim + terms.named(baseline))
    else:
        start = fidelity_texts(baseline.value)[0]
        claim = f"nothing was found that beats {baseline.words}, at fidelity {start}"
        yield sentence(terms, ideal, claim, f"among protocols with {terms.often}{terms.named()}")
        best = replace(best, value=max(best.value, baseline.value))
        if proof := _left_open(best, rivals, f"over {baseline.words}"):
            yield sentence(terms, proof, "so that is optimal" * bool(best.met))
    failed = [other for other in rows if other.kind == "upper_bound" and other.failed]
    if bound is None and not terms.lack_of_entanglement():
        causes = [f"The {other.name} bound failed ({other.message})" for other in failed]
        yield f"{(causes or ['No bound fits this problem'])[0]}, so a better protocol may exist."


def _left_open(found: Comparison, rivals: str, over: str) -> str:
    """The most that any protocol can gain on a value, if there is a bound."""
    if (bound := found.overall) is None:
        return ""
    if found.met is not None:
        within = power_above(found.distance(bound))
        return f"{rivals} gains more than {within} {over}"
    gap = scientific(two_digits_above(found.distance(bound)))
    return f"{rivals} can gain more than {gap} {over}"


def _of_the_baseline(terms: Terms) -> Iterator[str]:
    """Say why the baseline is above the first line of the table, if no unitary is the cause."""
    if (rival := terms.rival) is None or rival.copies == (0,):
        return
    before, after = fidelity_texts(terms.nothing or 0, rival.value)
    if rival.copies and falls_short(terms.task, terms.task.copies[rival.copies[0]]):
        return
    if rival.copies:
        other, first = (copy_numbers(x, *terms.nouns) for x in (rival.copies, [0]))
        turned = ", with local unitaries," * rival.turned
        step = (
            f"the step from {before} to {after} is from taking {other}{turned} instead of {first}"
        )
        yield sentence(terms, step, "and is no distillation")
        return
    product = f"a product state, which needs no {terms.nouns[0]}, has fidelity {after}"
    text = ", and ".join(filter(None, [terms.lack_of_entanglement(), product]))
    yield f"{text[0].upper()}{text[1:]} with {terms.target}."


def with_hardware(run: RunFolder, terms: Terms, rows: list[Row]) -> Iterator[str]:
    """What the user's hardware can do, if any was given."""
    if not (noisy := [row for row in rows if is_on_hardware(run, row)]):
        return
    best = min(noisy, key=lambda row: (ranking.rank(run, row)[:3], row.name != "circuit"))
    failed = any(row.failed and row.name == "circuit" for row in noisy)
    if ranking.standing(run, best) == ranking.SOUND and (gains(best, terms.baseline) or not failed):
        subject = "the best circuit" if best.name == "circuit" else "DEJMPS"
        subject = own_words(run, best)[0] if is_compared(best.name) else subject
        yield sentence(terms, "on your hardware", on_hardware(terms, best, subject))
    elif not failed:
        yield sentence(terms, "on your hardware", f"no circuit was found that {terms.succeeds}")
    if failed:
        yield "The search for a circuit failed, so the best that your hardware can do is not known."


def _on_the_samples(
    run: RunFolder,
    terms: Terms,
    rows: dict[str, Row],
    nothing: np.ndarray | None,
    name: str,
    noun: str,
    textbook: str,
) -> Iterator[str]:
    """What the best protocol or circuit gives on the true state, and beside its rivals."""
    if name not in rows or (values := sampled_values(run, rows[name])) is None:
        return
    ends, odds = (interval_text(rows[name].interval(of)) for of in ("value", "probability"))
    yield f"On the true state, the {noun} gives {ends}, with probability {odds} ({HEAD}s)."
    rivals = {terms.baseline.words: terms.sampled_baseline(nothing)}
    if other := rows.get(textbook):
        rare = " (which succeeds less often than you ask)" * (
            not ranking.reaches(other, terms.floor)
        )
        where = " on your hardware" * (textbook in ON_HARDWARE)
        rivals[f"DEJMPS{where}{rare}"] = sampled_values(run, other)
    for words, others in rivals.items():
        if (found := differences.gain(values, others)) is None:
            continue
        low, high = found.ends
        if max(-low, high) < OPTIMAL_GAP:
            yield f"On every sample, it gives the same as {words}."
        elif not found.clear:
            noise = ", as much as a fit to the noise gives" * (low > 0)
            difference = interval_text((low, high), "+")
            yield f"The data cannot tell it from {words}: it gains {difference}{noise}."
        elif low < 0:
            yield f"On the same samples, it is {interval_text((-high, -low))} below {words}."
        else:
            yield f"On the same samples, it gains {interval_text((low, high))} over {words}."


def two_digits_above(gap: float) -> float:
    """Round a gap up, so that "no more than" stays true."""
    unit = 10.0 ** (math.floor(math.log10(gap)) - 1)
    return math.ceil(gap / unit) * unit


def _digits_below(probability: float) -> str:
    """Round a probability down, so that it can serve as a floor and is never written as 1."""
    unit = 10.0 ** (math.floor(math.log10(probability)) - 3)
    return f"{math.floor(probability / unit + 1e-9) * unit:.4g}"
