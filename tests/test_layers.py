"""Imports point up the list of layers, never down."""

import re
import subprocess
import sys
from pathlib import Path

import lochtorch

FOUNDATIONS = [
    "errors",
    "limits",
    "words",
    "hints",
    "archive",
    "manifold",
    "quantum",
    "readers",
    "states",
]
LIBRARY = [*FOUNDATIONS, "protocols", "tasks", "optim", "bounds", "circuits", "solving", "planning"]
LAYERS = [*LIBRARY, "config", "runs", "verification", "views", "cli"]
PACKAGE = Path(lochtorch.__file__).parent


def imports(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    text = "\n".join(path.read_text("utf-8") for path in paths)
    found = set(re.findall(r"^ *(?:from|import) (?:lochtorch\.)?(\w+)", text, re.M))
    for names in re.findall(r"^ *from lochtorch import (.*)", text, re.M):
        found.update(re.findall(r"\w+", names))
    return found


def test_every_part_of_the_package_has_its_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == {*LAYERS, "__init__", "__main__"}


def test_imports_point_up():
    for index, layer in enumerate(LAYERS):
        assert not imports(layer) & set(LAYERS[index + 1 :]), layer


def test_layers_keep_to_their_jobs():
    assert "optim" not in imports("bounds")
    assert "torch" not in imports("readers")
    for layer in LIBRARY:
        assert not imports(layer) & {"ruamel", "pydantic"}, layer
    for layer in LAYERS[: LAYERS.index("views")]:
        assert not imports(layer) & {"rich", "typer", "matplotlib"}, layer


def test_files_and_configs_are_read_without_torch():
    modules = "lochtorch.readers.state_files, lochtorch.config.sections"
    code = f"import sys, {modules}; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
