import ast
import configparser
import os
import re
import subprocess
import sys
import venv
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [str(part) for part in command], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def requirements():
    """Those of each extra, and under None those of every installation."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lists = {None: setup["options"]["install_requires"], **setup["options.extras_require"]}
    return {extra: [Requirement(line) for line in text.split()] for extra, text in lists.items()}


def imports(path):
    """The top-level names that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_requirement_has_a_tested_version_in_its_range():
    pins = re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    tested = {canonicalize_name(name): version for name, version in pins}
    for requirement in sum(requirements().values(), []):
        assert tested[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("lochtorch", ["cluster", "qiskit"]), ("scripts", ["dev"]), ("tests", ["dev"])],
)
def test_everything_that_is_imported_is_declared(folder, extras):
    lists, providers = requirements(), packages_distributions()
    declared = {canonicalize_name(one.name) for extra in (None, *extras) for one in lists[extra]}
    known = {"lochtorch", *sys.stdlib_module_names}
    known |= {name for name in providers if declared & {*map(canonicalize_name, providers[name])}}
    if folder != "lochtorch":
        known |= {path.stem for path in (ROOT / folder).iterdir()}
    undeclared = {
        f"{name} in {path.relative_to(ROOT)}"
        for path in (ROOT / folder).rglob("*.py")
        for name in set(imports(path)) - known
    }
    assert not undeclared


@pytest.mark.slow
def test_the_starter_runs_when_installed_from_a_wheel_and_from_git(tmp_path):
    """Installs the committed tree, with only the dependencies that it declares."""
    run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    run(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as packed:
        assert "lochtorch/py.typed" in packed.namelist()
        assert all(name.startswith("lochtorch") for name in packed.namelist())

    venv.create(tmp_path / "venv", with_pip=True)
    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip = scripts / "python", "-m", "pip"
    for name, source in {"wheel": wheel, "git": f"git+{(tmp_path / 'clone').as_uri()}"}.items():
        work = tmp_path / name
        work.mkdir()
        run(*pip, "install", "--constraint", ROOT / "constraints.txt", source, cwd=work)
        (work / "a.yaml").write_text(run(scripts / "lochtorch", "init", cwd=work))
        assert "achieved" in run(scripts / "lochtorch", "run", "a.yaml", cwd=work)
        assert "verified" in run(scripts / "lochtorch", "verify", "runs/a", cwd=work)
        run(*pip, "uninstall", "--yes", "lochtorch", cwd=work)
