"""The inner loop of the annealing, compiled by Numba.

A skeleton is an array (gates, 2, FIELDS), with a row for each gate's control and its target. Its
state is the 4^registers numbers <P ⊗ P*>, the Fourier transform of the Bell weights. On those, a
bilocal Clifford gate is a permutation, and Pauli noise a factor. I, X, Y and Z are 0 to 3.
"""

import math
from typing import NamedTuple

import numpy as np

from lochtorch.optim.compiled.jit import compiled
from lochtorch.quantum.arrays import PAULI_ORDERS

REGISTER, FRAME, CHECK, REST, SKIP = range(FIELDS := 5)
"""Which qubit takes part, and in which of the FRAMES. In that frame: the Pauli that is measured
after the gate (X, Y, or I for none), and the one that lay along Z while the qubit waited for the
gate, less 1. Last, how many copies are passed over if the qubit is a fresh one."""

FRAMES = PAULI_ORDERS
"""The Pauli of the copies' own frame that each frame turns into I, X, Y and Z."""

_COMPOSED = np.array([[FRAMES.tolist().index(list(f[g])) for g in FRAMES] for f in FRAMES])
_CZ = np.array([(a ^ 3 * (b in (1, 2)), b ^ 3 * (a in (1, 2))) for a, b in np.ndindex(4, 4)])
_SMALLEST_ERROR = 1e-13
_FLOOR_PRICE = 3.0
# These two prices are in units of the temperature.
_GATE_PRICE = 0.5
_EXCESS_PRICE = 10.0
_DOUBLE_MOVES = 0.2
_PCG_HIGH, _PCG_LOW, _HALF = np.array([0x2360ED051FC65DA4, 0x4385DF649FCCF645, 2**32], np.uint64)


class Model(NamedTuple):
    """The twirled copies and noise.

    Attributes:
        copies: <P ⊗ P*> of each copy.
        gate: The factor of each of the 16 Paulis after a CZ.
        check: The weights of I and of the measured Pauli in the chance that a check passes.
        rates: The decay rates of both qubits together, across Z and along it.
        times: Those of a gate, a measurement and a refill.
        offsets: For each set of registers as a bit mask, the indices at which only they vary.
        sizes: How many of those there are.
        fields: Those of CHECK, REST and SKIP that can make a difference.
    """

    copies: np.ndarray
    gate: np.ndarray
    check: np.ndarray
    rates: np.ndarray
    times: np.ndarray
    offsets: np.ndarray
    sizes: np.ndarray
    fields: np.ndarray
    registers: int
    floor: float


class Archive(NamedTuple):
    """The best skeleton seen for each (whether it meets the floor, pairs, gates).

    Its scores are the fidelity, which is 0 while there is none, and the probability.
    """

    scores: np.ndarray
    skeletons: np.ndarray


@compiled
def evaluate(
    model: Model, genes: np.ndarray, length: int, known: np.ndarray, start: int, states: np.ndarray
) -> tuple[float, float, int]:
    """The fidelity, probability and pairs. It goes on from ``known[start]``, and fills ``states``.

    The probability is 0 if the skeleton cannot be run.
    """
    copies, offsets, times, rates = model.copies, model.offsets, model.times, model.rates
    pairs = 1
    for step in range(length):
        pairs = max(pairs, genes[step, 0, REGISTER] + 1, genes[step, 1, REGISTER] + 1)
    # The last row of each state is free for the factors of the two qubits, and for the clocks.
    before, after, since = states[-1, :8], states[-1, 8:16], states[-1, 16:]
    since[:] = 0
    live, used, clock, timed = 0, 0, 0.0, rates[0] > 0
    for step in range(length):
        was_live, checked = live, 0
        for side in range(2):
            register, frame = genes[step, side, REGISTER], genes[step, side, FRAME]
            bit, copy = 1 << register, register
            if not live & bit:
                refills = genes[step, side, SKIP] + (used >> register & 1)
                if refills:
                    pairs, clock = pairs + refills, clock + refills * times[2]
                    copy, since[register] = pairs - 1, clock
            for pauli in range(4):
                own = copies[copy % len(copies), FRAMES[frame, pauli]]
                before[4 * side + pauli] = 1.0 if live & bit else own
                after[4 * side + pauli] = 0.0 if genes[step, side, CHECK] else 1.0
            live, used = live | bit, used | bit
        for side in range(2):
            register = genes[step, side, REGISTER]
            if timed:
                across = math.exp(-rates[0] * (clock - since[register]))
                along = math.exp(-rates[1] * (clock - since[register]))
                for pauli in range(1, 4):
                    rests = pauli == genes[step, side, REST] + 1
                    before[4 * side + pauli] *= along if rests else across
                since[register] = clock + times[0]
            if genes[step, side, CHECK]:
                fading = math.exp(-rates[1] * times[1]) if checked and timed else 1.0
                after[4 * side] = model.check[0]
                after[4 * side + genes[step, side, CHECK]] = model.check[1] * fading
                live, checked = live ^ 1 << register, checked + 1
        clock += times[0] + checked * times[1]
        if step < start:
            continue
        old, new = known[step] if step == start else states[step], states[step + 1]
        i, j = genes[step, 0, REGISTER], genes[step, 1, REGISTER]
        f, g = genes[step, 0, FRAME], genes[step, 1, FRAME]
        rest = live & ~(1 << i | 1 << j)
        new[:] = 0
        for pauli in range(16):
            a, b, c, d = pauli >> 2, pauli & 3, _CZ[pauli, 0], _CZ[pauli, 1]
            factor = after[a] * after[4 + b] * model.gate[pauli] * before[c] * before[4 + d]
            if factor != 0:
                source = FRAMES[f, c] * (was_live >> i & 1) << 2 * i
                source += FRAMES[g, d] * (was_live >> j & 1) << 2 * j
                goal = FRAMES[f, a] * (live >> i & 1) << 2 * i
                goal += FRAMES[g, b] * (live >> j & 1) << 2 * j
                for index in range(model.sizes[rest]):
                    offset = offsets[rest, index]
                    new[np.uint64(goal + offset)] += factor * old[np.uint64(source + offset)]
    last = known[length] if start == length else states[length]
    if not live & 1 or last[0] < 1e-100:
        return 0.0, 0.0, pairs
    waited, strongest = clock - since[0], max(last[1], last[2], last[3])
    total = (last[1] + last[2] + last[3] - strongest) * math.exp(-rates[0] * waited)
    total += strongest * math.exp(-rates[1] * waited)
    return (1 + total / last[0]) / 4, last[0], pairs


@compiled
def _uniform(random: np.ndarray) -> float:
    """NumPy's PCG64. ``random`` has the high and low words of its state and of its increment."""
    a, b, c, d = random[1] // _HALF, random[1] % _HALF, _PCG_LOW // _HALF, _PCG_LOW % _HALF
    middle, low = a * d + b * d // _HALF, random[1] * _PCG_LOW + random[3]
    carry = a * c + middle // _HALF + (middle % _HALF + b * c) // _HALF + np.uint64(low < random[3])
    high = random[0] * _PCG_LOW + random[1] * _PCG_HIGH + random[2] + carry
    random[0], random[1], mixed, turn = high, low, high ^ low, high >> 58
    return ((mixed >> turn | mixed << (-turn & 63)) >> 11) * 2.0**-53


@compiled
def _below(random: np.ndarray, count: int) -> int:
    return int(_uniform(random) * count)


@compiled
def _move(genes: np.ndarray, source: int, goal: int) -> None:
    """Take one gate to another place."""
    flat, way = genes.reshape(-1, 2 * FIELDS), 1 if goal > source else -1
    for step in range(source, goal, way):
        for field in range(2 * FIELDS):
            flat[step, field], flat[step + way, field] = flat[step + way, field], flat[step, field]


@compiled
def _mutate(model: Model, genes: np.ndarray, length: int, random: np.ndarray) -> int:
    """Change a skeleton at random, and give its new length."""
    kind = _below(random, 10) if length else 0
    step, side = _below(random, length), _below(random, 2)
    register = genes[step, side, REGISTER]
    other = (register + 1 + _below(random, model.registers - 1)) % model.registers
    if kind <= 3:  # Insert a gate, delete one, do both, or do both in one place.
        if kind > 0:
            length -= 1
            _move(genes, step, length)
        if kind != 1 and length < len(genes):
            genes[length] = 0
            register = _below(random, model.registers)
            other = (register + 1 + _below(random, model.registers - 1)) % model.registers
            genes[length, 0, REGISTER], genes[length, 1, REGISTER] = register, other
            for end in range(2):
                genes[length, end, FRAME] = _below(random, 6)
                genes[length, end, REST] = _below(random, 3)
            genes[length, side, CHECK] = _below(random, 3)
            _move(genes, length, step if kind == 3 else _below(random, length + 1))
            length += 1
    elif kind == 4:
        genes[step, side, FRAME] = _below(random, 6)
    elif kind == 5:
        field = model.fields[_below(random, len(model.fields))]
        genes[step, side, field] = (genes[step, side, field] + 1 + _below(random, 2)) % 3
    elif kind == 6:
        _move(genes, step, min(max(step + (2 * side - 1) * (1 + _below(random, 3)), 0), length - 1))
    elif kind == 7:  # Turn a qubit, from here until it is measured.
        turn = 1 + _below(random, 5)
        for index in range(2 * step, 2 * length):
            gene = genes[index >> 1, index & 1]
            if gene[REGISTER] == register:
                gene[FRAME] = _COMPOSED[turn, gene[FRAME]]
                if gene[CHECK]:
                    break
    elif kind == 8:  # Exchange two registers, up to here.
        for index in range(2 * (step + _below(random, 2))):
            gene = genes[index >> 1, index & 1]
            if gene[REGISTER] == register or gene[REGISTER] == other:
                gene[REGISTER] = register + other - gene[REGISTER]
    else:
        if genes[step, 1 - side, REGISTER] == other:
            genes[step, 1 - side, REGISTER] = register
        genes[step, side, REGISTER] = other
    return length


@compiled
def walk(
    model: Model,
    genes: np.ndarray,
    length: int,
    temperature: float,
    steps: int,
    archive: Archive,
    random: np.ndarray,
) -> tuple[int, float]:
    """Take Metropolis steps on log(1 − F), in place. Gives the last length and the last energy."""
    known = np.zeros((len(genes) + 2, max(4**model.registers, 32)))
    known[0, 0] = 1
    states, trial = known.copy(), genes.copy()
    flat, flat_trial = genes.reshape(-1), trial.reshape(-1)
    scores, skeletons, budget = archive.scores, archive.skeletons, len(model.copies)
    energy, size, start, width = np.inf, length, 0, 0
    for attempt in range(steps):
        if attempt:
            for index in range(length * 2 * FIELDS):
                flat_trial[index] = flat[index]
            size = _mutate(model, trial, length, random)
            if _uniform(random) < _DOUBLE_MOVES:
                size = _mutate(model, trial, size, random)
            start = 0
            while start < min(size, length) * 2 * FIELDS and flat[start] == flat_trial[start]:
                start += 1
            start //= 2 * FIELDS
        highest = 0
        for step in range(size):
            highest = max(highest, trial[step, 0, REGISTER], trial[step, 1, REGISTER])
        start *= highest == width  # The registers in use decide which copy a refill brings.
        fidelity, probability, pairs = evaluate(model, trial, size, known, start, states)
        if probability == 0:
            continue
        meets = int(probability >= model.floor)
        if pairs <= budget and fidelity > scores[meets, pairs, size, 0]:
            scores[meets, pairs, size, 0], scores[meets, pairs, size, 1] = fidelity, probability
            for index in range(size * 2 * FIELDS):
                skeletons[meets, pairs, size, index] = flat_trial[index]
        proposed = math.log(max(1 - fidelity, _SMALLEST_ERROR))
        proposed += temperature * (_GATE_PRICE * size + _EXCESS_PRICE * max(pairs - budget, 0) ** 2)
        if not meets:
            proposed += _FLOOR_PRICE * math.log(model.floor / probability)
        if proposed - energy < -temperature * math.log(_uniform(random)):
            energy, length, width = proposed, size, highest
            for index in range(size * 2 * FIELDS):
                flat[index] = flat_trial[index]
            for step in range(start + 1, size + 1):
                for index in range(known.shape[1]):
                    known[step, index] = states[step, index]
    return length, energy
