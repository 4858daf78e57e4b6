"""Where a plot may go, and writing it there whole or not at all."""

import errno
import os
import warnings
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from lochtorch.archive import replacing
from lochtorch.errors import InputError
from lochtorch.runs.folder import DATA_FOLDERS, MANIFEST


def check_destination(path: Path) -> None:
    """Refuse a name that gives no format, and a place among any run's data.

    The data files at the top of a run folder are safe by their suffixes.
    """
    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if os.path.isdir(path):
        raise InputError(f"--out must be a file such as plot.pdf, but {path} is a folder")
    if _format(path) not in formats:
        found = f"ends in {path.suffix}" if path.suffix else "has no suffix"
        raise InputError(f"--out must end in one of .{', .'.join(formats)}, but {path} {found}")
    for parent in (Path(os.path.realpath(path.parent)) / path.name).parents:
        if parent.name.lower() in DATA_FOLDERS and os.path.isfile(parent.parent / MANIFEST):
            raise InputError(f"{parent} holds a run's data: give --out another place")
        if os.path.lexists(parent) and not os.path.isdir(parent):
            raise InputError(f"cannot write {path}: {parent} is not a folder")


def save(figure: Figure, path: Path) -> None:
    """Write the figure in the format that the suffix names."""
    try:
        with warnings.catch_warnings(), replacing(path) as stream:
            warnings.filterwarnings("ignore", message="Glyph .* missing")
            figure.savefig(stream, format=_format(path), dpi=150)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    except MemoryError:
        raise
    except Exception as error:  # A format may need LaTeX or a codec, and each fails its own way.
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"matplotlib cannot write {path}: {reason}") from error


def _format(path: Path) -> str:
    return path.suffix[1:].lower()
