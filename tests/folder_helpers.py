"""Run folders whose tables are written by the test, so that no search is needed."""

import csv
import io
import json

from rich.console import Console

from lochtorch.runs import table
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.store import Record

PAIRS = "task: {kind: distillation, copies: [{state: gadc, gamma: 0.3, repeat: 2}]}\n"


def folder(directory, config, result, columns=lambda variables: {"doing_nothing": 0.8}):
    """`result(name, variables)` gives a value, or (value, probability[, status]), or None."""
    directory.mkdir(exist_ok=True)
    manifest = {"program": "lochtorch", "format": 1, "inputs": {}, "runs": []}
    manifest |= {"finished": True, "quantity": "fidelity"}
    (directory / "run.json").write_text(json.dumps(manifest))
    (directory / "config.yaml").write_text(config, encoding="utf-8")
    run = RunFolder(directory)
    with open(directory / "results.csv", "w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(table.header(run.variables, list(columns(run.config.sweep.variables(0)))))
        for point in range(len(run.config.sweep)):
            variables = run.config.sweep.variables(point)
            for name in run.names:
                kind = run.config.entry(point, name).row_kind
                record = _record(kind, result(name, variables))
                own = list(columns(variables).values())
                writer.writerow(table.cells(variables, name, kind, record, own))
    return directory


def _record(kind, found):
    if found is None:
        return Record(None, None, "failed", 0.0, message="out of memory")
    value, probability, *status = found if isinstance(found, tuple) else (found, 1.0)
    usual = {"achieved": "converged", "baseline": "exact", "upper_bound": "certified"}[kind]
    starts = (8, 3) if kind == "achieved" else ()
    return Record(value, probability, *(status or [usual]), 0.0, *starts)


def printed(function, path, width=80):
    console = Console(file=io.StringIO(), width=width)
    function(path, console)
    return console.file.getvalue()
