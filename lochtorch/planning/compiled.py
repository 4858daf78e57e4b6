"""The inner loops of the planner: scoring a Clifford check, and annealing checks and codes.

A Pauli is two bits: X is 1, Z is 2 and Y is 3. A gate (a, b, P, Q) applies Q to register b where P
of register a is −1. So an error on a that anticommutes with P puts Q on b, and the other way round.
``noise`` holds the chance that a gate depolarizes, those of passing on equal and on unequal bits,
the rates at which a pair's coherence and population decay, and the times of a gate and a check.
From ``CHANNEL`` on, it may list the 16 errors after a controlled Z, which replace the depolarizing.
"""

import numpy as np

from lochtorch.optim.compiled.jit import compiled

RELABELLINGS = np.array(
    [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2], [0, 2, 1, 3], [0, 3, 2, 1], [0, 1, 3, 2]]
)
"""The six permutations of X, Z and Y."""

BLOCK = 4
"""The qubits whose part of a code changes at once."""

DRAWS = 6
"""The random numbers of one change of a circuit."""

GATE, EQUAL, UNEQUAL, COHERENCE, POPULATION, GATE_TIME, CHECK_TIME, CHANNEL = range(8)

_TINY = 1e-300


@compiled
def _waits(gates: np.ndarray, bases: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """How long a pair waits, and with which Pauli along Z: at its end, and before each gate."""
    pairs, clock = len(bases), 0.0
    times, axes = np.zeros(pairs + 2 * len(gates)), np.full(pairs + 2 * len(gates), 2)
    since, last = np.zeros(pairs), np.full(pairs, -1)
    for index in range(len(gates)):
        last[gates[index, 0]] = last[gates[index, 1]] = index
    for index in range(-1, len(gates)):
        if index >= 0:
            for side in range(2):
                register, row = gates[index, side], pairs + 2 * index + side
                times[row], axes[row] = clock - since[register], axes[register]
                since[register], axes[register] = clock + noise[GATE_TIME], gates[index, 2 + side]
            clock += noise[GATE_TIME]
        for register in range(pairs):
            if bases[register] and last[register] == index:
                times[register], axes[register] = clock - since[register], bases[register]
                clock += noise[CHECK_TIME]
    for register in range(pairs):
        if not bases[register]:
            times[register] = clock - since[register]
    return times, axes


@compiled
def _copy(effects: np.ndarray, row: int, register: int, along_z: int) -> None:
    """Note what X and Z do, in the frame of a register that has this Pauli along Z."""
    effects[row, 1] = effects[register, 2 if along_z == 1 else 1]
    effects[row, 2] = effects[register, along_z]


@compiled
def score(
    gates: np.ndarray, bases: np.ndarray, weights: np.ndarray, noise: np.ndarray, out: np.ndarray
) -> float:
    """The chance of passing. ``out`` gets the mean Bell weights, with each output's errors falling.

    ``bases`` has the Pauli that each register is measured in, and 0 for an output. ``out`` has a
    row for the mean, and then one for each output with its weights as they are.
    """
    pairs, checks, outputs = len(bases), 0, 0
    for register in range(pairs):
        checks += bases[register] > 0
    # What X and Z do, as bits: the checks that they flip, and then the errors of the outputs.
    # The rows are for the inputs, then for the waits, and from `singles` on two for each gate.
    times, axes = np.zeros(0), np.zeros(0, np.int64)
    if noise[COHERENCE]:
        times, axes = _waits(gates, bases, noise)
    singles = pairs + len(times)
    effects = np.zeros((singles + 2 * len(gates), 4), np.int64)
    for register in range(pairs):
        x, z, basis = 1 << checks + 2 * outputs, 2 << checks + 2 * outputs, bases[register]
        if basis:
            x, z = (basis >> 1) << register - outputs, (basis & 1) << register - outputs
        else:
            outputs += 1
        effects[register, 1], effects[register, 2], effects[register, 3] = x, z, x ^ z
        if len(times):
            _copy(effects, pairs + register, register, axes[register])
    for index in range(len(gates) - 1, -1, -1):
        a, b, p, q = gates[index, 0], gates[index, 1], gates[index, 2], gates[index, 3]
        on_a, on_b = effects[a, p], effects[b, q]
        _copy(effects, singles + 2 * index, a, p)
        _copy(effects, singles + 2 * index + 1, b, q)
        for error in range(1, 4):
            effects[a, error] ^= on_b * (error != p)
            effects[b, error] ^= on_a * (error != q)
        for side in range(2 if len(times) else 0):
            wait = pairs + 2 * index + side
            _copy(effects, pairs + wait, gates[index, side], axes[wait])
    size, low = 4 << checks, (1 << checks) - 1
    now, then, passes = np.empty(size), np.empty(size), np.ones(low + 1)
    for syndrome in range(low + 1):
        for bit in range(checks):
            passes[syndrome] *= noise[EQUAL + (syndrome >> bit & 1)]
    out[:], shifts = 0, np.zeros(8, np.uint64)
    probability = 0.0
    for output in range(outputs):
        now[:] = 0
        now[0] = 1
        for source in range(len(effects) if noise[GATE] else singles):
            x, z = effects[source, 1], effects[source, 2]
            u = np.uint64(x & low | (x >> 2 * output) & 3 << checks)
            v = np.uint64(z & low | (z >> 2 * output) & 3 << checks)
            w = u ^ v
            if source < singles:
                w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
                if source >= pairs:
                    time = times[source - pairs]
                    if not time:
                        continue
                    w1 = w3 = -np.expm1(-time * noise[POPULATION]) / 4
                    w2 = max(-np.expm1(-time * noise[COHERENCE]) / 2 - w1, 0)
                    w0 = 1 - w1 - w2 - w3
                for i in range(np.uint64(size)):
                    then[i] = w0 * now[i] + w1 * now[i ^ u] + w2 * now[i ^ v] + w3 * now[i ^ w]
                now, then = then, now
            elif len(noise) > CHANNEL:
                first = (source - singles) % 2 == 0
                row = 0 if first else 4
                shifts[row + 1], shifts[row + 2], shifts[row + 3] = u, v, w
                if not first:
                    then[:] = 0
                    for error in range(16):
                        shift = shifts[error >> 2] ^ shifts[4 + error % 4]
                        chance = noise[CHANNEL + error]
                        for i in range(np.uint64(size if chance else 0)):
                            then[i] += chance * now[i ^ shift]
                    now, then = then, now
            elif (source - singles) % 2 == 0:
                for i in range(np.uint64(size)):
                    then[i] = now[i] + now[i ^ u] + now[i ^ v] + now[i ^ w]
            else:
                stay, each = 1 - noise[GATE], noise[GATE] / 16
                for i in range(np.uint64(size)):
                    mixed = then[i] + then[i ^ u] + then[i ^ v] + then[i ^ w]
                    now[i] = stay * now[i] + each * mixed
        own = out[output + 1]
        for index in range(size):
            own[index >> checks] += now[index] * passes[index & low]
        probability = own[0] + own[1] + own[2] + own[3]
        share = 1 / (max(probability, _TINY) * outputs)
        out[0, 0] += own[0] * share
        out[0, 1] += max(own[1], own[2], own[3]) * share
        out[0, 2] += max(min(own[1], own[2]), min(max(own[1], own[2]), own[3])) * share
        out[0, 3] += min(own[1], own[2], own[3]) * share
    return probability


@compiled
def loss(probability: float, weights: np.ndarray, for_key: bool) -> float:
    """How bad an output is: by its entropy for a key, and otherwise by its infidelity."""
    if for_key:
        rate = 1.0
        for index in range(4):
            rate += weights[index] * np.log2(weights[index] + _TINY)
        return -8 * rate * (probability if rate > 0 else 1.0)
    infidelity = weights[1] + weights[2] + weights[3]
    return float(np.log(infidelity + _TINY) - np.log(probability + _TINY))


@compiled
def _change(gates: np.ndarray, count: int, bases: np.ndarray, draws: np.ndarray) -> int:
    """Change a circuit of ``count`` gates a little, and return how many it has then."""
    pairs, kind, place = len(bases), draws[0] % 16, draws[1] % count
    a, end = draws[2] % pairs, draws[4] % 2
    b = (a + 1 + draws[3] % (pairs - 1)) % pairs
    if kind < 2:
        gates[place, 2 + end] = 1 + (gates[place, 2 + end] + draws[5] % 2) % 3
    elif kind < 4:
        gates[place, end] = a if a != gates[place, 1 - end] else b
    elif kind < 8:  # A one-qubit gate, before or after this gate.
        a, labels = gates[place, end], RELABELLINGS[1 + draws[5] % 5]
        for index in range(place + draws[3] % 2):
            for side in range(2):
                if gates[index, side] == a:
                    gates[index, 2 + side] = labels[gates[index, 2 + side]]
    elif kind < 9:
        if bases[a]:
            bases[a] = 1 + (bases[a] + end) % 3
        else:
            bases[a], bases[b] = bases[b], 0
    elif kind < 11:  # The gate moves in time.
        other = draws[5] % count
        step = 1 if other > place else -1
        for index in range(place, other, step):
            for field in range(4):
                moved = gates[index, field]
                gates[index, field] = gates[index + step, field]
                gates[index + step, field] = moved
    elif kind < 12:  # Its two registers change roles from here on.
        a, b = gates[place, 0], gates[place, 1]
        bases[a], bases[b] = bases[b], bases[a]
        for index in range(place + 1, count):
            for side in range(2):
                if gates[index, side] == a or gates[index, side] == b:
                    gates[index, side] ^= a ^ b
    elif kind < 14 and count > 1:
        for index in range(place, count - 1):
            for field in range(4):
                gates[index, field] = gates[index + 1, field]
        return count - 1
    elif count < len(gates):
        place = draws[1] % (count + 1)
        for index in range(count, place, -1):
            for field in range(4):
                gates[index, field] = gates[index - 1, field]
        gates[place, 0], gates[place, 1] = a, b
        gates[place, 2], gates[place, 3] = 1 + draws[4] % 3, 1 + draws[5] % 3
        return count + 1
    return count


@compiled
def anneal_circuit(
    best: np.ndarray,
    count: int,
    best_bases: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray,
    for_key: bool,
    draws: np.ndarray,
    allowances: np.ndarray,
) -> int:
    """Improve the first ``count`` gates of ``best`` in place, and return their new number.

    A step is taken if it loses less than its allowance. A gate has a small price of its own.
    """
    gates, bases, out = best.copy(), best_bases.copy(), np.empty((len(best_bases) + 1, 4))
    least = current = np.inf
    best_count = count
    for step in range(len(draws)):
        tried, tried_bases = gates.copy(), bases.copy()
        length = _change(tried, count, tried_bases, draws[step]) if step else count
        probability = score(tried[:length], tried_bases, weights, noise, out)
        value = loss(probability, out[0], for_key) + 1e-4 * length
        if value < current + allowances[step]:
            gates, bases, count, current = tried, tried_bases, length, value
            if value < least:
                least, best_count = value, count
                for index in range(count):
                    for field in range(4):
                        best[index, field] = gates[index, field]
                for register in range(len(bases)):
                    best_bases[register] = bases[register]
    return best_count


@compiled
def anneal_code(
    syndromes: np.ndarray,
    checks: int,
    weights: np.ndarray,
    orders: np.ndarray,
    paulis: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """The code that misses the fewest errors, as the ``syndromes`` of I, X, Z, Y on each qubit.

    Each of the ``orders`` names a block of qubits first. The errors of the others are summed once.
    The block then takes quarter turns about ``paulis``, which keep the checks commuting. A turn
    stays if the missed errors grow by less than its factor.
    """
    size, patterns = 1 << checks, 4**BLOCK
    best, least = syndromes.copy(), np.inf
    now, then = np.empty(size), np.empty(size)
    chances, flips = np.ones(patterns), np.zeros(patterns, np.int64)
    turned, odd = np.zeros(patterns, np.int64), np.zeros(patterns, np.int64)
    for pattern in range(patterns):
        for place in range(BLOCK):
            chances[pattern] *= weights[pattern >> 2 * place & 3]
        odd[pattern] = odd[pattern >> 1] ^ pattern & 1
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    for sweep in range(len(orders)):
        order, clean = orders[sweep], 1.0
        now[:] = 0  # The chance of each syndrome, if there is any error.
        for qubit in order[BLOCK:]:
            u, v = np.uint64(syndromes[qubit, 1]), np.uint64(syndromes[qubit, 2])
            for i in range(np.uint64(size)):
                then[i] = w0 * now[i] + w1 * now[i ^ u] + w2 * now[i ^ v] + w3 * now[i ^ u ^ v]
            for error in range(1, 4):
                then[syndromes[qubit, error]] += clean * weights[error]
            now, then, clean = then, now, clean * w0
        alone = chances[0] * now[0]
        now[0] += clean
        current = alone
        for pattern in range(1, patterns):
            flips[pattern] = 0
            for place in range(BLOCK):
                flips[pattern] ^= syndromes[order[place], pattern >> 2 * place & 3]
            current += chances[pattern] * now[flips[pattern]]
        for step in range(paulis.shape[1]):
            pauli = paulis[sweep, step]
            dual, missed = (pauli & 0x55) << 1 | pauli >> 1 & 0x55, alone
            flip = flips[pauli]
            for pattern in range(1, patterns):
                turned[pattern] = flips[pattern] ^ flip * odd[np.uint64(pattern & dual)]
                missed += chances[pattern] * now[np.uint64(turned[pattern])]
            if missed <= current * factors[sweep, step]:
                flips, turned, current = turned, flips, missed
        for place in range(BLOCK):
            for error in range(1, 4):
                syndromes[order[place], error] = flips[error << 2 * place]
        if current < least:
            best, least = syndromes.copy(), current
    return best


@compiled
def is_beaten(rows: np.ndarray, row: np.ndarray) -> bool:
    """Whether any of the rows is nowhere above this one."""
    for index in range(len(rows) - 1, -1, -1):
        column = 0
        while column < len(row) and rows[index, column] <= row[column]:
            column += 1
        if column == len(row):
            return True
    return False
