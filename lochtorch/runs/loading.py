"""From a config file and its overrides to the resolved config of a run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from lochtorch.config import document
from lochtorch.config.faults import ConfigError
from lochtorch.config.inputs import Inputs
from lochtorch.config.sections import Config, check_outline
from lochtorch.errors import LochtorchWarning
from lochtorch.runs import folder


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read a config and check its values at every point, without importing torch.

    The config.yaml of a run folder reads that folder's copies of its files.
    """
    if path.name == folder.CONFIG and os.path.isfile(path.parent / folder.STORE):
        inputs = folder.folder_inputs(path.parent, folder.read_manifest(path.parent))
        read = document.read(path, slack=folder.RESOLVED_SLACK)
    else:
        inputs, read = Inputs(path.parent), document.read(path)
    if isinstance(read.data, dict):
        for assignment in overrides:
            read.override(assignment)
    try:
        check_outline(read.data)
    except ConfigError as error:
        raise read.explain(error) from error
    if read.data.get("optimizer") is None:
        read.data["optimizer"] = {}
    if isinstance(read.data["optimizer"], dict):
        read.data["optimizer"].setdefault("seed", 0)
    config = Config(read, inputs)

    sections = config.sections()
    for point in range(len(config.sweep)):
        with config.explaining(point):
            for section in sections:
                section.at_point(point)
        sections = [section for section in sections if section.mentions]
    for name in sorted(config.sweep.values.keys() - set(config.mentions())):
        message = f"sweep.{name}: nothing mentions ${name}, so it changes no result"
        warnings.warn(message, LochtorchWarning, stacklevel=2)
    return config
