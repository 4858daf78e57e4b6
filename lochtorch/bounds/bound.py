"""A bound, and the certificate file that proves it."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lochtorch.archive import StrPath, read_content, write_archive
from lochtorch.bounds.dual import DualPoint
from lochtorch.bounds.solvers.first_order import Iterate
from lochtorch.bounds.symmetry.reduction import (
    BLOCK_FORMS,
    DIAGONAL_FORMS,
    CopySymmetry,
    Symmetry,
)
from lochtorch.bounds.witness import PREFIX
from lochtorch.errors import InputError

FORMAT = 1
STATUSES = ("certified", "sufficient", "loose", "trivial")

_WHAT = "certificate"


@dataclass(frozen=True)
class Proof:
    """The claimed symmetry and a dual point per program. A trivial bound has no points.

    Without `use_floor`, the program is the one that holds for every success probability. A
    separable bound may be `borrowed` from the PPT program, and has a `witness` if it is small. A
    relative-entropy bound has nothing but `sigmas`, one for each copy.

    The solver's `estimate` of the optimum and its last `iterate` serve to go on, and are not saved.
    """

    task: str
    use_floor: bool
    symmetry: Symmetry
    points: tuple[DualPoint, ...]
    borrowed: bool
    witness: Mapping[str, np.ndarray]
    sigmas: tuple[np.ndarray, ...] = ()
    estimate: float = -math.inf
    iterate: Iterate | None = None


@dataclass(frozen=True)
class Bound:
    """A value that no protocol can beat.

    Attributes:
        value: The bound, proved by a checked certificate.
        status: "certified" if it is within 1e-6 of the solver's estimate of the relaxation's
            optimum, "loose" if it is further above, and "trivial" if it is the fidelity 1. A bound
            from `solve` is "sufficient" if going on could narrow its gap by only a few per cent.
        kind: "ppt", "separable", "one_way", "rains" or "relative_entropy".
        sender: The party that sends, for a one-way bound.
        failure_branch: Whether a post-selected bound constrains the failure branch.
        success_probability: The least success probability for which it holds: 1 for a
            deterministic task, and None if it holds for every probability.
        solver: The back end that found the dual point.
        seconds: The time taken to find it, or to check it if it was read from a file.
    """

    value: float
    status: str
    kind: str
    sender: str | None
    failure_branch: bool
    success_probability: float | None
    solver: str
    seconds: float = field(compare=False)
    _proof: Proof = field(repr=False, compare=False)

    @property
    def sigmas(self) -> tuple[np.ndarray, ...]:
        """For a relative-entropy bound, the σ of each copy. Other kinds have none."""
        return tuple(sigma.copy() for sigma in self._proof.sigmas)

    def save(self, path: StrPath) -> None:
        """Write the certificate, an .npz file that `check_certificate` checks without a solver."""
        proof = self._proof
        meta = {
            "format": FORMAT,
            "content": _WHAT,
            "task": proof.task,
            "use_floor": proof.use_floor,
            "kind": self.kind,
            "sender": self.sender,
            "failure_branch": self.failure_branch,
            "success_probability": self.success_probability,
            "value": self.value,
            "status": self.status,
            "solver": self.solver,
            "real": proof.symmetry.real,
            "copies": [
                {"like": c.like, "form": c.form, "links": c.links, "bases": len(c.bases)}
                for c in proof.symmetry.copies
            ],
            "margins": [point.margin for point in proof.points],
        }
        if proof.borrowed:
            meta["program"] = "ppt"
        arrays = {**proof.witness} | {
            f"basis_{index}_{party}": basis.astype(complex)
            for index, claim in enumerate(proof.symmetry.copies)
            for party, basis in enumerate(claim.bases)
        }
        for index, point in enumerate(proof.points):
            arrays[f"factors_{index}"] = point.factors
            arrays[f"multipliers_{index}"] = point.multipliers
        if proof.sigmas:
            firsts: dict[int, int] = {}
            meta["sigmas"] = [firsts.setdefault(id(s), i) for i, s in enumerate(proof.sigmas)]
            arrays |= {f"sigma_{i}": proof.sigmas[i] for i in firsts.values()}
        write_archive(path, {**meta, "digest": digest(meta, arrays)}, arrays)


def digest(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    """A checksum of all else in the file. It detects damage; the proof does not rest on it."""
    fields = {key: value for key, value in meta.items() if key != "digest"}
    checksum = hashlib.sha256(json.dumps(fields, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        checksum.update(f"{name} {array.dtype.str} {array.shape}".encode())
        checksum.update(array.tobytes())
    return checksum.hexdigest()


def read_claim(path: StrPath) -> Bound:
    """What a certificate file claims. Nothing about it has been proved yet."""
    meta, arrays = read_content(path, _WHAT, _WHAT, FORMAT)
    if meta.get("digest") != digest(meta, arrays):
        raise InputError(f"{path}: the certificate is damaged: it was changed after it was written")
    try:
        return _parse(meta, arrays)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:120]
        raise InputError(f"{path}: the certificate is damaged: {reason}") from None


def _parse(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Bound:
    def array(name: str, kind: type, axes: int) -> np.ndarray:
        found = arrays[name]
        if found.dtype.type is not kind or found.ndim != axes or not np.isfinite(found).all():
            raise ValueError(f"{name} must be a finite {kind.__name__} array with {axes} axes")
        return np.ascontiguousarray(found, dtype=kind)

    claims = tuple(
        CopySymmetry(
            int(claim["like"]),
            _choice(claim, "form", DIAGONAL_FORMS + BLOCK_FORMS),
            tuple((int(first), int(second)) for first, second in claim["links"]),
            tuple(array(f"basis_{index}_{p}", np.complex128, 2) for p in range(claim["bases"])),
        )
        for index, claim in enumerate(meta["copies"])
    )
    points = tuple(
        DualPoint(
            array(f"factors_{index}", np.float64, 1),
            array(f"multipliers_{index}", np.float64, 1),
            float(margin),
        )
        for index, margin in enumerate(meta["margins"])
    )
    symmetry = Symmetry(bool(meta["real"]), claims)
    if not math.isfinite(value := float(meta["value"])):
        raise ValueError(f"value must be finite, but it is {value}")
    borrowed = meta["kind"] == "separable" and meta.get("program") == "ppt"
    witness = {name: array for name, array in arrays.items() if name.startswith(PREFIX)}
    numbers = meta.get("sigmas", ())
    stored = {number: array(f"sigma_{number}", np.complex128, 2) for number in set(numbers)}
    parts = symmetry, points, borrowed, witness, tuple(stored[number] for number in numbers)
    return Bound(
        value,
        _choice(meta, "status", STATUSES),
        meta["kind"],
        meta["sender"],
        meta["failure_branch"],
        meta["success_probability"],
        str(meta["solver"]),
        0.0,
        Proof(str(meta["task"]), bool(meta["use_floor"]), *parts),
    )


def _choice(fields: Mapping[str, Any], key: str, choices: tuple[str, ...]) -> str:
    if fields[key] not in choices:
        raise ValueError(f"{key} must be one of {', '.join(choices)}, but it is {fields[key]!r}")
    return fields[key]
