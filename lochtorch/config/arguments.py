"""What the configs of ``distill`` and ``plan`` both make of the command line."""

from typing import Any

from lochtorch.errors import InputError


def check_gate_options(hardware: dict[str, float]) -> None:
    """Refuse two options for the noise of one gate."""
    if {"gate_error", "gate_infidelity"} <= hardware.keys():
        raise InputError(
            "give --gate-error or --gate-infidelity, but not both: "
            "an average gate infidelity stands for a gate error 4/3 as large"
        )


def file_state(file: str, reading: dict[str, Any]) -> dict[str, Any]:
    """The state of a file that is named on the command line, where $ means nothing."""
    keys = {key: literal(v) if isinstance(v, str) else v for key, v in reading.items()}
    return {"state": "file", "path": literal(file), **keys}


def literal(text: str) -> str:
    """The text as a config has to write it, so that no $ names a sweep's variable."""
    return text.replace("$", "$$")
