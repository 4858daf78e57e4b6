"""The samples of measured states. A run folder stores them, since other machines draw others."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lochtorch.archive import check_format, read_archive, write_archive
from lochtorch.errors import InputError

FORMAT = 1
PATTERN = f"inputs/samples-{'[0-9a-f]' * 16}.npz"
"""Matches their files within a run folder."""

_WHAT = "file of samples"


class Samples:
    """The samples of a config's states, each under the name of its file within a run folder.

    Attributes:
        folders: Where stored samples are looked for, in this order.
        required: Whether samples that are not stored are an error, and not drawn anew.
        arrays: Those that are in use.
    """

    def __init__(self) -> None:
        self.folders: list[Path] = []
        self.required = False
        self.arrays: dict[str, np.ndarray] = {}

    def get(self, key: bytes, size: int, draw: Callable[[], np.ndarray]) -> np.ndarray:
        """The samples of the state whose settings hash to ``key``, and which has this dimension."""
        if (name := _file_name(key)) not in self.arrays:
            paths = [folder / name for folder in self.folders]
            if path := next(filter(Path.is_file, paths), None):
                self.arrays[name] = read_samples(path, size)
            elif self.required:
                raise InputError(
                    f"the samples {paths[0]} are missing, or the counts have changed since the "
                    "run; run its config again"
                )
            else:
                self.arrays[name] = draw()
        return self.arrays[name]

    def digest(self, key: bytes) -> str:
        """What ties a row to the samples, now in use, on whose mean it was computed."""
        return hashlib.sha256(self.arrays[_file_name(key)].astype("<c16").tobytes()).hexdigest()

    def store(self, directory: Path) -> None:
        """Write those that the run folder lacks."""
        for name, samples in self.arrays.items():
            if not (directory / name).is_file():
                write_archive(directory / name, {"format": FORMAT}, {"samples": samples})


def _file_name(key: bytes) -> str:
    return f"inputs/samples-{key.hex()[:16]}.npz"


def read_samples(path: Path, size: int) -> np.ndarray:
    """Read a stack of density matrices of this dimension."""
    meta, arrays = read_archive(path, _WHAT)
    check_format(meta, FORMAT, path, _WHAT)
    samples = arrays.get("samples", np.zeros(0))
    valid = samples.dtype.kind == "c" and samples.shape[1:] == (size, size) and len(samples) > 1
    if valid and np.abs(samples).max() < 2:
        traces, least = np.einsum("sii->s", samples), np.linalg.eigvalsh(samples).min()
        asymmetry = np.abs(samples - samples.conj().mT).max()
        if max(np.abs(traces - 1).max(), -least, asymmetry) < 1e-10:
            return samples.astype(np.complex128)
    raise InputError(
        f"{path}: the {_WHAT} is damaged: it must hold density matrices of dimension {size}; "
        "delete it to draw them anew"
    )
