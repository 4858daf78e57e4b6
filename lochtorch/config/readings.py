"""The line that tells a user how a state file was understood."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lochtorch.quantum.alignment import fidelities
from lochtorch.quantum.parties import party_name

if TYPE_CHECKING:
    from lochtorch.quantum.state import State
    from lochtorch.readers.contents import Table


def described(table: Table, state: State, split_given: bool) -> str:
    """Say what was read and how, who holds what, and the state's purity and fidelity with Φ."""
    size, matrix = len(table.values), state.numpy()
    kind = f"ket of {size} amplitudes" if table.values.ndim == 1 else f"{size} x {size} matrix"
    notes = [*table.remarks, *table.doubts]
    stated = table.dims if len(table.dims or ()) > 1 else None
    if stated and split_given and stated != state.dims:
        notes.append(f"the file states dims {list(stated)}")
    if table.values.ndim == 1 and abs((norm := np.linalg.norm(table.values)) - 1) > 0.01:
        notes.append(f"normalised from length {norm:.4g}")
    facts = [kind + (f" ({'; '.join(notes)})" if notes else ""), f"dims {list(state.dims)}"]
    if not split_given:
        order = " ⊗ ".join(map(party_name, range(len(state.dims))))
        facts[1] += f" {'as stated' if stated else 'assumed'}, as {order}"
    facts.append(f"purity {np.vdot(matrix, matrix).real:.4f}")
    if sum(dim > 1 for dim in state.dims) > 1:
        before, after = (max(value, 0.0) for value in fidelities(matrix, state.dims))
        facts.append(f"fidelity {before:.4f} as it is and {after:.4f} after local unitaries")
    return ", ".join(facts)
