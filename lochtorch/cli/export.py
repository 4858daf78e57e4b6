"""``lochtorch export``."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from lochtorch.cli.shell import command
from lochtorch.cli.show import ProtocolFile, Simplify, Stage
from lochtorch.errors import InputError
from lochtorch.views.messages import say

if TYPE_CHECKING:
    from lochtorch.views.show.source import Source

_SUFFIXES = (".qasm", ".qasm3")


def export(
    file: ProtocolFile,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE.qasm", help="Where to write, if not the screen."),
    ] = None,
    simplify: Simplify = False,
    experiment: Annotated[
        str | None,
        typer.Option(
            metavar="ZZ", help="Also prepare the copies, and measure the output in these bases."
        ),
    ] = None,
    read_once: Annotated[
        bool, typer.Option("--read-once", help="Read no outcome twice, with nested `if` blocks.")
    ] = False,
    stage: Stage = None,
) -> None:
    """Write a circuit, a stage of a plan, or a protocol on qubits, as OpenQASM 3."""
    with command() as (console, errors):
        if out is not None and os.path.exists(out) and out.suffix.lower() not in _SUFFIXES:
            raise InputError(f"{out} exists and is no .qasm file: give --out another name")
        if out is not None and os.path.realpath(out) == os.path.realpath(file):
            raise InputError(f"{out} is the file to export: give --out another name")
        from lochtorch.archive import replacing
        from lochtorch.circuits.export import qasm_text, to_qiskit
        from lochtorch.views.supply.sources import stage_source

        compiled = partial(to_qiskit, experiment=experiment, read_once=read_once)
        source, circuit = _cheapest(stage_source(file, stage), compiled, simplify, errors)
        origin = f"Row: {source.row}." if source.row else "Value: not known outside a run folder."
        origin = source.reading if stage else origin
        text = qasm_text(circuit, [f"File: {file.name}", origin])
        if out is None:
            typer.echo(text, nl=False)
            return
        with replacing(out) as stream:
            stream.write(text.encode("utf-8"))
        from lochtorch.circuits.export.experiment import IN_AER

        advice = [IN_AER] * (experiment is not None)
        say(console, "\n".join([*circuit.metadata["costs"], *advice, f"Written to {out}"]))


def _cheapest(
    source: Source, compiled: Callable[..., Any], simplify: bool, errors: Console
) -> tuple[Source, Any]:
    """Unasked, a protocol is simplified only if that saves gates and keeps the success rule."""
    from lochtorch.protocols.file_format import ProtocolData

    source = source.simplified() if simplify else source
    circuit = compiled(source.protocol(), source.task)
    if simplify or source.task is None or not isinstance(source.data, ProtocolData):
        return source, circuit
    simple = source.simplified()
    other = compiled(simple.protocol(), simple.task)
    gates, fewer = (sum(one.metadata["two_qubit_gates"].values()) for one in (circuit, other))
    if fewer < gates:
        if _outcomes(simple.data) == _outcomes(source.data):
            return simple, other
        say(errors, f"with --simplify, the {gates} two-qubit gates become {fewer}", "note")
    return source, circuit


def _outcomes(data: Any) -> object:
    """Who measures, and what each history means."""
    measured = [pair for pair in zip(data.parties, data.outcomes, strict=True) if pair[1] > 1]
    return measured, data.success.tobytes(), data.labels
