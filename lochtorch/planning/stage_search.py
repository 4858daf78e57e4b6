"""The stages that may follow a chain: DEJMPS, the textbook checks, and checks that are searched.

A search is seeded by its chain, and learns only from those in no more memory, as `chains` needs.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from lochtorch.planning import compiled
from lochtorch.planning.chains import Draft
from lochtorch.planning.checks import Check, X, Y, of_code, textbook
from lochtorch.planning.compiled import CHANNEL, COHERENCE, GATE, GATE_TIME

Shape = tuple[int, int]
Record = Callable[[Draft], float]

MAX_PAIRS = 30
"""The effects of an error on a stage's checks and outputs must fit in one 64-bit number."""

_MOST_CHECKS = 11
# Circuits are annealed up to this size. Larger ones come from codes, in these memories.
_SMALL = 10
_SMALL_CHECKS = 5
_LEVELS = (12, 14, 16, 20, 24, 30, 40, 48, 64)
# The expected errors among a large stage's inputs, above which it passes too seldom.
_MOST_ERRORS = 0.7
# Known stages up to this size are tried even when the work is spent.
_ALWAYS = 4
_REMEMBERED = 3
_TURNS = 96
# The work for each memory, in steps of the innermost loops. Above _SMALL, only _LEVELS have it.
_WORK = 1.5e9
_LEVEL_WORK = 7e9
_OTHER_WORK = 3e8
_CALL = 3e4


class Textbook:
    """The textbook checks on up to ``pairs`` pairs. On two, there is only DEJMPS."""

    def __init__(self, rates: np.ndarray, pairs: int, *, coarse: bool = False) -> None:
        self._rates, self.coarseness = rates, 0.01 if coarse else 1e-3
        shapes = ((n, k) for n in range(2, pairs + 1) for k in range(1, n))
        self._shapes = [shape for shape in shapes if textbook(*shape)]

    def shapes(self, chain: Draft) -> list[Shape]:
        """The same after any chain."""
        return self._shapes

    def extend(self, chain: Draft, shape: Shape, record: Record) -> Iterator[Draft]:
        """The chain with each check of this shape."""
        return (_extended(chain, check, shape, self._rates) for check in textbook(*shape))


def _extended(chain: Draft, check: Check, shape: Shape, rates: np.ndarray) -> Draft:
    probability, out = check.run(chain.weights, rates)
    return chain.then(check, shape, probability, out[0].copy())


class Searched:
    """Checks that are annealed for the pairs that they get, from known ones and from codes."""

    coarseness = 0.01

    def __init__(self, rates: np.ndarray, for_key: bool, effort: float, seed: int) -> None:
        self._rates, self._for_key, self._effort, self._seed = rates, for_key, effort, seed
        self._learnt: dict[Shape, list[tuple[int, Check]]] = defaultdict(list)
        self._spent: dict[int, float] = defaultdict(float)

    def shapes(self, chain: Draft) -> Iterator[Shape]:
        """Any small stage, and large ones where the pairs and the gates are good enough."""
        error = chain.infidelity
        for pairs in range(2, MAX_PAIRS + 1):
            if pairs <= _SMALL:
                most = _SMALL_CHECKS
            elif pairs * error > _MOST_ERRORS:
                return
            elif chain.memory_with(pairs) in _LEVELS and self._codes_pay(chain, pairs):
                most = min(_MOST_CHECKS, pairs // 2)
            else:
                most = 2
            yield from ((pairs, pairs - checks) for checks in range(1, min(most + 1, pairs)))

    def _codes_pay(self, chain: Draft, pairs: int) -> bool:
        """Whether the many gates that measure a code add fewer errors than there are."""
        waits = pairs * self._rates[COHERENCE] * self._rates[GATE_TIME] / 2
        return bool(pairs * (self._rates[GATE] + waits) < chain.infidelity / 2)

    def extend(self, chain: Draft, shape: Shape, record: Record) -> Iterator[Draft]:
        """The chain with the known checks of this shape, and with better ones where that pays."""
        (pairs, outputs), memory = shape, chain.memory_with(shape[0])
        checks = pairs - outputs
        if pairs > _ALWAYS and not self._has_work(memory):
            return
        if pairs > _ALWAYS and self._is_hopeless(chain, shape, record):
            return
        learnt = [check for level, check in self._learnt[shape] if level <= memory]
        # The first that was learnt is for the raw pair, and so the least specialised.
        recalled = [*learnt[:1], *learnt[1:][-_REMEMBERED:]] if pairs <= _SMALL else learnt[-1:]
        known = [*textbook(*shape), *recalled]
        found = [_extended(chain, check, shape, self._rates) for check in known]
        self._spent[memory] += sum(self._work(check) + _CALL for check in known)
        if pairs > 2 and (pairs <= _SMALL or checks > 2) and self._has_work(memory):
            bits = np.append(chain.weights, chain.cost).astype(np.float32).view(np.uint32)
            random = np.random.default_rng([self._seed, *shape, *bits.tolist()])
            found += self._search(chain, shape, found, record, random)
        yield from sorted(found, key=self._loss)

    def _is_hopeless(self, chain: Draft, shape: Shape, record: Record) -> bool:
        """Whether cheaper chains already beat what such a stage gives at best, by a rough rule."""
        (pairs, outputs), error = shape, chain.infidelity
        # The checks split the errors of its largest kind evenly among their syndromes.
        largest, weight = float(chain.weights[1]), 1
        while math.comb(pairs, weight // 2) <= 2 ** (pairs - outputs) and weight <= pairs - outputs:
            weight += 1
        best = largest**weight + self._floor(outputs)
        passes = min(1.5 * (1 - error) ** pairs, 1)
        return record(chain.then(None, shape, passes, chain.weights)) < best

    def _has_work(self, memory: int) -> bool:
        work = _WORK if memory <= _SMALL else _LEVEL_WORK if memory in _LEVELS else _OTHER_WORK
        return self._spent[memory] < work * self._effort

    def _loss(self, chain: Draft) -> float:
        """It orders the stages of one shape after one chain, whose chances are as 1 / cost."""
        return float(compiled.loss(1 / chain.cost, chain.weights, self._for_key))

    def _floor(self, outputs: int) -> float:
        """About the least infidelity that depolarizing gates leave, as found by this search."""
        share = 0 if len(self._rates) > CHANNEL else 0.26 if outputs == 1 else 0.4
        return float(share * self._rates[GATE])

    def _search(
        self,
        chain: Draft,
        shape: Shape,
        known: list[Draft],
        record: Record,
        random: np.random.Generator,
    ) -> list[Draft]:
        """Try a code, and then anneal the best circuit, for as long as it nears its rivals."""
        pairs, outputs = shape
        found: list[Draft] = []

        def leader() -> Draft:
            return min(known + found, key=self._loss)

        def within(power: float) -> bool:
            best = leader()
            rival = record(best)
            return bool(rival**power > best.infidelity and rival > self._floor(outputs))

        def add(check: Check) -> None:
            self._spent[chain.memory_with(pairs)] += self._work(check) + _CALL
            if len(check.gates):
                found.append(_extended(chain, check, shape, self._rates))

        if pairs >= compiled.BLOCK and (not known or self._codes_pay(chain, pairs)):
            add(self._code(chain, shape, 2 * pairs, random))
            is_open = pairs - outputs > 2 and found
            if is_open and (within(0.85) if pairs > _SMALL else chain.before is None):
                add(self._code(chain, shape, 30 * pairs, random))
        if not known + found:
            return found
        for steps, power in (40 * pairs, 0.8), (300 * pairs, 0.98):
            if pairs <= _SMALL and within(power):
                add(self._circuit(leader(), steps, random))
        best = leader()
        if any(best is one for one in found) and isinstance(best.last, Check):
            self._learnt[shape].append((best.memory, best.last))
        return found

    def _scaled(self, steps: int) -> int:
        return max(round(steps * math.sqrt(self._effort)), 4)

    def _code(self, chain: Draft, shape: Shape, sweeps: int, random: np.random.Generator) -> Check:
        pairs, checks, sweeps = shape[0], shape[0] - shape[1], self._scaled(sweeps)
        syndromes = np.zeros((pairs, 4), np.int64)
        syndromes[:checks, X] = syndromes[:checks, Y] = 1 << np.arange(checks)
        orders = random.random((sweeps, pairs)).argsort(axis=1)
        paulis = random.integers(1, 4**compiled.BLOCK, (sweeps, _TURNS))
        heat = np.geomspace(0.5 / pairs, 0.05 / pairs, sweeps)[:, None]
        factors = np.exp(heat * random.exponential(size=paulis.shape))
        code = compiled.anneal_code(syndromes, checks, chain.weights, orders, paulis, factors)
        work = sweeps * (pairs * (2 << checks) + 2 * _TURNS * 4**compiled.BLOCK)
        self._spent[chain.memory_with(pairs)] += work + 20 * _CALL
        return of_code(code, checks)

    def _circuit(self, start: Draft, steps: int, random: np.random.Generator) -> Check:
        assert start.before is not None and isinstance(start.last, Check)
        bases, count, steps = start.last.bases.copy(), len(start.last.gates), self._scaled(steps)
        gates = np.zeros((count + len(bases), 4), np.int64)
        gates[:count] = start.last.gates
        draws = random.integers(2**30, size=(steps, compiled.DRAWS))
        allowances = np.geomspace(0.04, 0.002, steps) * random.exponential(size=steps)
        pairs = start.before.weights, self._rates, self._for_key
        count = compiled.anneal_circuit(gates, count, bases, *pairs, draws, allowances)
        check = Check(gates[:count], bases)
        self._spent[start.memory] += steps * self._work(check)
        return check

    def _work(self, check: Check) -> float:
        """The steps of scoring a check."""
        pairs, checks = len(check.bases), int(np.count_nonzero(check.bases))
        per_gate = 5 if len(self._rates) > CHANNEL else 2 * bool(self._rates[GATE])
        per_gate += 2 * bool(self._rates[COHERENCE])
        return 1e3 + (pairs - checks) * (pairs + per_gate * len(check.gates) + 2) * (6 << checks)
