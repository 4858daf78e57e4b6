"""On three pairs at low noise, the search beats every bilocal Clifford protocol."""

from itertools import combinations, product

import pytest

import lochtorch as lt

PAULIS = list(product(range(4), repeat=3))


def commute(first, second):
    return sum(a != b and a * b > 0 for a, b in zip(first, second, strict=True)) % 2 == 0


def best_clifford(gamma):
    """Try every pair of parity checks. An error passes if it commutes with both."""

    def chance(errors):
        weights = [3 - error.count(0) for error in errors]
        return sum((gamma / 4) ** w * (1 - 3 * gamma / 4) ** (3 - w) for w in weights)

    return max(
        chance([PAULIS[0], g, h, tuple(a ^ b for a, b in zip(g, h, strict=True))])
        / chance([error for error in PAULIS if commute(error, g) and commute(error, h)])
        for g, h in combinations(PAULIS[1:], 2)
        if commute(g, h)
    )


def test_the_enumeration_gives_the_published_optimum():
    assert best_clifford(0.4) == pytest.approx(0.785714286)  # Jansen et al., arXiv:2103.03669.


def test_three_pairs():
    low, high = (lt.Distillation([lt.states.depolarizing(g)] * 3, "zero") for g in (0.05, 0.1))
    found = lt.optimize(low, lt.CMPS())
    assert found.value > best_clifford(0.05) + 1.1e-3
    followed = lt.optimize(high, lt.CMPS(), starts=[found.protocol])
    assert followed.value > best_clifford(0.1) + 2.6e-4


@pytest.mark.parametrize(("seed", "floor"), [(0, None), (1, None), (2, 0.1)])
@pytest.mark.slow
def test_a_narrow_basin_at_a_lower_probability_is_found_unaided(seed, floor):
    task = lt.Distillation([lt.states.depolarizing(0.1)] * 3, "zero", floor)
    assert lt.optimize(task, lt.CMPS(), seed=seed).value == pytest.approx(0.969745, abs=5e-7)
