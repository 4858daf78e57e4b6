"""The file of a plan."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lochtorch.archive import StrPath, read_archive, read_content, write_archive
from lochtorch.circuits.file_format import (
    circuit_entries,
    hardware_entries,
    stored_circuit,
    stored_hardware,
)
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.errors import InputError
from lochtorch.planning.answer import KEYS, Chain, Plan, Stage
from lochtorch.quantum.devices import on_cpu
from lochtorch.words import printable

FORMAT = 1
CONTENT = "plan"

_WHAT = "plan file"
_ROUNDING = 1e-8


def is_plan_file(path: StrPath) -> bool:
    """Whether a file of ours holds a plan. What is no such file at all does not."""
    try:
        return read_archive(path, _WHAT)[0].get("content") == CONTENT
    except InputError:
        return False


def write_plan(plan: Plan, path: StrPath) -> None:
    """Write a plan to exactly `path`."""
    settings, arrays = hardware_entries(plan.hardware)
    arrays |= {"state": np.asarray(plan.state, complex), "sigma": np.asarray(plan.sigma, complex)}
    interval = {name: _stored(ends) for name, ends in (plan.interval or {}).items()}
    meta = {
        "content": CONTENT,
        "format": FORMAT,
        "hardware": settings,
        "goal": {"key": plan.key} if plan.key else {"target_infidelity": plan.target_infidelity},
        "max_memory": int(plan.max_memory),
        "bound": _stored([plan.bound])[0],
        "limit": plan.limit,
        "notes": plan.notes,
        "chain": _chain_entry(plan, "chain", arrays),
        "dejmps": None if plan.dejmps is None else _chain_entry(plan.dejmps, "dejmps", arrays),
        "frontier": [*map(_stored, plan.frontier)],
        "dejmps_frontier": [*map(_stored, plan.dejmps_frontier)],
        "interval": interval or None,
    }
    write_archive(path, meta, arrays)


def _stored(numbers: Sequence[float] | np.ndarray) -> list[float | None]:
    return [None if number == math.inf else float(number) for number in numbers]


def _chain_entry(chain: Chain, name: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    stages = []
    for number, stage in enumerate(chain.stages, start=1):
        entry, arrays[f"{name}_{number}"] = circuit_entries(stage.circuit.to_data())
        figures = {"probability": float(stage.probability), "weights": _stored(stage.weights)}
        stages.append(entry | figures)
    return {
        "stages": stages,
        "weights": _stored(chain.weights),
        "worth": float(chain.worth),
        "reached": bool(chain.reached),
        "rate": chain.rate,
        "memory": chain.memory,
    }


@on_cpu
def read_plan(path: StrPath) -> Plan:
    """Read a plan's file. Its figures are taken as they stand, and `verify` recomputes them."""
    meta, arrays = read_content(path, _WHAT, CONTENT, FORMAT)
    try:
        return _plan(meta, arrays)
    except InputError as error:
        raise type(error)(f"{path}: the {_WHAT} is damaged: {error}") from None


def _plan(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> Plan:
    hardware = stored_hardware(meta.get("hardware"), arrays)
    goal: dict[str, Any]
    match _entry(meta, "goal", dict):
        case {"key": str(key), **rest} if key in KEYS and not rest:
            goal = {"key": key}
        case {"target_infidelity": target, **rest} if not rest:
            goal = {"target_infidelity": _number("target_infidelity", target, 1)}
        case other:
            raise InputError(f"`goal` must be a target_infidelity or a known key: {other!r:.60}")
    state = _matrix(arrays, "state")
    flaws = abs(state - state.conj().T).max(), -np.linalg.eigvalsh(state)[0], abs(state.trace() - 1)
    if max(flaws) > _ROUNDING:
        raise InputError("`state` is no density matrix")
    chain = _chain(_entry(meta, "chain", dict), "chain", arrays, hardware)
    dejmps, interval = (_entry(meta, name, dict, type(None)) for name in ("dejmps", "interval"))
    frontier, dejmps_frontier = (
        tuple(_two(name, point) for point in _entry(meta, name, list))
        for name in ("frontier", "dejmps_frontier")
    )
    return Plan(
        **vars(chain),
        **goal,
        state=state,
        hardware=hardware,
        max_memory=_entry(meta, "max_memory", int),
        bound=_number("bound", _entry(meta, "bound", float, int, type(None))),
        sigma=_matrix(arrays, "sigma"),
        limit=printable(_entry(meta, "limit", str)),
        dejmps=None if dejmps is None else _chain(dejmps, "dejmps", arrays, hardware),
        frontier=frontier,
        dejmps_frontier=dejmps_frontier,
        interval=interval and {printable(k): _two("interval", v) for k, v in interval.items()},
        notes=tuple(printable(str(note)) for note in _entry(meta, "notes", list)),
    )


def _chain(entry: Any, name: str, arrays: dict[str, np.ndarray], hardware: Hardware) -> Chain:
    stages = []
    for number, one in enumerate(_entry(entry, "stages", list), start=1):
        try:
            probability = _number("probability", _entry(one, "probability", float, int), 1)
            data = stored_circuit(one, arrays.get(f"{name}_{number}"), hardware)
            stages.append(Stage(CircuitProtocol(data), probability, _weights(one)))
        except InputError as error:
            raise type(error)(f"stage {number} of `{name}`: {error}") from None
    worth = _number("worth", entry.get("worth"), 1)
    chain = Chain(tuple(stages), _weights(entry), worth, _entry(entry, "reached", bool))
    for figure in "rate", "memory":
        stated, own = _number(figure, entry.get(figure)), getattr(chain, figure)
        if not math.isclose(stated, own, rel_tol=1e-12):
            raise InputError(
                f"`{name}` states the {figure} {stated:g}, but its stages give {own:g}"
            )
    return chain


def _entry(meta: Any, name: str, *kinds: type) -> Any:
    if not isinstance(meta, dict) or name not in meta:
        raise InputError(f"`{name}` is missing")
    if type(meta[name]) not in kinds:
        raise InputError(f"`{name}` cannot be {meta[name]!r:.40}")
    return meta[name]


def _number(name: str, value: Any, most: float = math.inf) -> float:
    """A number from 0 to `most`. JSON's null stands for infinity."""
    if value is None and most == math.inf:
        return math.inf
    if type(value) not in (int, float) or not 0 <= value <= min(most + _ROUNDING, 1e308):
        raise InputError(f"`{name}` must be a number from 0 to {most:g}, but it is {value!r:.40}")
    return float(value)


def _two(name: str, values: Any) -> tuple[float, float]:
    if not isinstance(values, list) or len(values) != 2:
        raise InputError(f"each entry of `{name}` must be two numbers, but one is {values!r:.40}")
    return _number(name, values[0]), _number(name, values[1])


def _weights(entry: dict[str, Any]) -> np.ndarray:
    weights = np.array([_number("weights", one, 1) for one in _entry(entry, "weights", list)])
    if len(weights) != 4 or abs(weights.sum() - 1) > _ROUNDING:
        raise InputError("`weights` must be four numbers that sum to 1")
    return weights


def _matrix(arrays: dict[str, np.ndarray], name: str) -> np.ndarray:
    matrix = arrays.get(name, np.zeros(0))
    if matrix.shape != (4, 4) or matrix.dtype.kind not in "iufc" or not abs(matrix).max() <= 2:
        raise InputError(f"it needs the array `{name}`, of 4 x 4 numbers with a trace near 1")
    return matrix.astype(complex)
