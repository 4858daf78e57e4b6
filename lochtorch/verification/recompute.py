"""Recomputing one row from its protocol, circuit or certificate."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lochtorch import bounds
from lochtorch.circuits.file_format import CircuitData, is_circuit_file, read_circuit
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.config.entries import (
    AutoSpec,
    BaselineSpec,
    BoundSpec,
    CircuitSpec,
    EntrySpec,
    OptimizedSpec,
    SearchSpec,
)
from lochtorch.protocols.file_format import ProtocolData, read_protocol
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY, is_coin, success_mask
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.tomography.posterior import central
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import COST_COLUMNS, INTERVAL_COLUMNS, Row
from lochtorch.tasks import Task
from lochtorch.tasks.inputs import on_samples
from lochtorch.verification import relative_entropy, separable, simulator
from lochtorch.verification.circuit_simulator import simulate_circuit
from lochtorch.verification.conclusions import rounding
from lochtorch.verification.differences import sampled_values

_COMPLETENESS = 1e-10
_BOUND_TOLERANCE = 1e-6
_PROBABILITY_TOLERANCE = 1e-9


def differs(
    name: str, stated: float | None, found: float | None, tolerance: float
) -> Iterator[str]:
    """Give a sentence if a stated number is not the recomputed one."""
    close = stated is not None and found is not None and abs(stated - found) <= tolerance
    if not close and stated is not found:
        yield f"{name} is {written(stated)}, but recomputing gives {written(found)}"


def written(value: object) -> str:
    """Quote a cell of the table."""
    return "empty" if value is None or value == "" else repr(value)


def check_result(run: RunFolder, row: Row, task: Task) -> Iterator[str]:
    """Give a sentence for each way in which a row differs from what its file gives."""
    entry, path = run.entry(row), run.path(row)
    if row.kind != entry.row_kind:
        yield f"kind is {row.kind}, but a {entry.kind} entry gives {entry.row_kind}"
    if row.failed and row.value is not None:
        yield "the row has failed, and yet it has a value"
    if path is None:
        return
    if isinstance(entry, BoundSpec):
        yield from _check_certificate(row, task, entry, path)
    elif isinstance(entry, CircuitSpec) or is_circuit_file(path):
        yield from _check_circuit(run, row, task, circuit := read_circuit(path))
        yield from _check_intervals(
            run, row, (simulate_circuit(own, circuit)[:2] for own in on_samples(task))
        )
    else:
        yield from _check_tree(run, row, task, data := read_protocol(path))
        if row.intervals:  # A baseline has no labels, and takes the guesses for the estimate.
            data = replace(data, labels=data.labels or task.labels(ProtocolTree.from_data(data)))
        found = (simulator.simulate(own, data) for own in on_samples(task))
        yield from _check_intervals(
            run, row, ((x.value_as_labelled, x.success_probability) for x in found)
        )


def _check_intervals(
    run: RunFolder, row: Row, scores: Iterable[tuple[float, float]]
) -> Iterator[str]:
    """Compare a row with its value and its probability on each sample, if the task has any."""
    found = np.nan_to_num(np.array(list(scores)).reshape(-1, 2))
    tolerance = rounding(found[:, 1].min(initial=1.0, where=found[:, 1] > 0))
    ends = [*central(found[:, 0]), *central(found[:, 1])] if len(found) else [None] * 4
    for key, end in zip(INTERVAL_COLUMNS, ends, strict=True):
        yield from differs(key, row.intervals.get(key), end, tolerance)
    stored = sampled_values(run, row)
    if stored is not None and (
        len(stored) != len(found) or abs(stored - found[:, 0]).max() > tolerance
    ):
        yield "the values that the run stored for the samples are not those of this protocol"


def _check_score(
    row: Row, task: Task, entry: EntrySpec, value: float, probability: float
) -> Iterator[str]:
    if math.isnan(value) and isinstance(entry, BaselineSpec):  # It never succeeds.
        yield from differs("value", row.value, 0.0, 0.0)
        slack = NEGLIGIBLE_PROBABILITY
    else:
        yield from differs("value", row.value, value, rounding(probability))
        slack = 1e-14 + _PROBABILITY_TOLERANCE * abs(probability)
    yield from differs("success_probability", row.success_probability, probability, slack)
    floor = task.min_success_probability
    if isinstance(entry, OptimizedSpec) and floor is not None and probability < floor - slack:
        yield f"the protocol succeeds with {probability!r}, below the floor of {floor!r}"


def _check_tree(run: RunFolder, row: Row, task: Task, data: ProtocolData) -> Iterator[str]:
    entry, found = run.entry(row), simulator.simulate(task, data)
    tolerance = rounding(found.success_probability)
    yield from _check_score(row, task, entry, found.value, found.success_probability)
    if isinstance(entry, BaselineSpec):
        named = entry.protocol(task, run.config.inputs).to_data()
        if not isinstance(named, ProtocolData):
            yield f"{row.file} is an ideal protocol, but the {entry.kind} baseline is a circuit"
            return
        # A stored copy may have the rounded operators of the user's file.
        value = simulator.simulate(task, named).value
        if abs(value - simulator.simulate(task, data.exact()).value) > tolerance:
            yield f"{row.file} is not the {entry.kind} baseline, which gives {value!r}"
        return
    data.check(_COMPLETENESS)
    if isinstance(entry, SearchSpec):
        yield from _check_scheme(data, task, entry)
    if task.success != "best":
        mask = success_mask(task.success, data.parties, data.outcomes)
        if not np.array_equal(data.success, mask):
            yield "the protocol's success set is not the task's"
    if not abs(found.value_as_labelled - found.value) <= tolerance:
        yield f"following the protocol's labels gives only {found.value_as_labelled!r}"


def _check_circuit(run: RunFolder, row: Row, task: Task, data: CircuitData) -> Iterator[str]:
    entry = run.entry(row)
    value, probability, *costs = simulate_circuit(task, data)
    yield from _check_score(row, task, entry, value, probability)
    for key, cost in zip(COST_COLUMNS, costs, strict=True):
        found = cost if math.isfinite(cost) else None
        if row.costs or not isinstance(entry, AutoSpec):  # A table may lack the columns for it.
            yield from differs(key, row.costs.get(key), found, cost * rounding(probability))
    if isinstance(entry, AutoSpec):
        hardware = Hardware()
    elif isinstance(entry, CircuitSpec):
        hardware = entry.device_model(run.config.inputs) or Hardware()
        if data.registers > entry.registers:
            yield f"the circuit has {data.registers} registers, and the config {entry.registers}"
    else:
        given = entry.protocol(task, run.config.inputs) if isinstance(entry, BaselineSpec) else None
        if not isinstance(given, CircuitProtocol):
            yield f"{row.file} is a circuit, but a {entry.kind} entry gives none"
            return
        hardware, named = given.hardware, simulate_circuit(task, given.to_data()).value
        if abs(named - value) > rounding(probability):
            yield f"{row.file} is not the {entry.kind} baseline, which gives {named!r}"
    if data.hardware != hardware:
        yield f"the circuit's hardware has {data.hardware}, but the config's has {hardware}"


def _check_scheme(data: ProtocolData, task: Task, entry: SearchSpec) -> Iterator[str]:
    layout = entry.scheme().layout(task)
    if task.success == "best" and len(data.steps) > len(layout.steps) and is_coin(data.steps[-1]):
        data = replace(data, parties=data.parties[:-1], steps=data.steps[:-1])
    if data.parties != layout.parties:
        yield f"its steps are by parties {data.parties}, but the scheme's by {layout.parties}"
        return
    for index, (step, allowed) in enumerate(zip(data.steps, layout.steps, strict=True)):
        if step.shape != allowed.array:
            yield f"step_{index} has shape {step.shape}, but the scheme allows {allowed.array}"
            return
        fixed = layout.fixed.get(index)
        if fixed is not None and not np.allclose(step, fixed.numpy(), rtol=0, atol=_COMPLETENESS):
            yield f"step_{index} is not the one that the scheme fixes"


def _check_certificate(row: Row, task: Task, entry: BoundSpec, path: Path) -> Iterator[str]:
    bound = bounds.check_certificate(task, path)
    floor = bound.success_probability
    yield from differs(
        "value", row.value, bound.value, min(1e-9 + 1e-12 / (floor or 1), _BOUND_TOLERANCE)
    )
    yield from differs("success_probability", row.success_probability, floor, 0.0)
    full = separable.check_separable(task, path)
    if full is not None and not full <= bound.value + separable.TOLERANCE:
        yield f"in the full space, the certificate proves only {full!r}"
    plain = relative_entropy.check_relative_entropy(task, path)
    if plain is not None and not plain <= bound.value + relative_entropy.TOLERANCE:
        yield f"by its definition, the certificate's sigma proves only {plain!r}"
    settings = {"kind": entry.kind, **entry.options()}
    for key in ("kind", "sender", "failure_branch"):
        if key in settings and settings[key] != getattr(bound, key):
            yield f"the certificate has {key} {getattr(bound, key)}, and the config {settings[key]}"
