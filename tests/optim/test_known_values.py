"""With default settings, the search reaches the values that independent programs have found."""

import pytest
from dense import damped_and_depolarized, rotated

import lochtorch as lt

slow = pytest.mark.slow

MIXED = {
    0.1: (0.94934165, 0.94934211, 0.95114130, 0.95236486),
    0.2: (0.89721360, 0.89722222, 0.90230769, 0.90294118),
    0.3: (0.84333001, 0.84338235, 0.85116379, 0.85120968),
    0.5: (0.72855339, 0.72916667, 0.73660714, 0.73660714),
    0.7: (0.59886128, 0.60288462, 0.60070122, 0.60714286),
    0.9: (0.50625000, 0.50625000, 0.43311388, 0.52777778),
}


def reach(tasks, scheme, floors, slack=1e-6, **options):
    results = lt.optimize_batch(tasks, scheme, **options)
    for result, floor in zip(results, floors, strict=True):
        assert result.value > floor - slack
    return results


@pytest.mark.parametrize(
    ("column", "scheme", "seed"),
    [(0, lt.IPS(), 0), (1, lt.LOCC("A"), 0), (2, lt.LOCC("B"), 0), (3, lt.LOCC("AB"), 0)]
    + [pytest.param(3, lt.LOCC("AB"), seed, marks=slow) for seed in range(1, 5)],
)
def test_damped_and_depolarized(column, scheme, seed):
    tasks = [lt.Distillation(damped_and_depolarized(gamma)) for gamma in MIXED]
    results = reach(tasks, scheme, [row[column] for row in MIXED.values()], 1e-8, seed=seed)
    assert all(r.value < row[3] + 1e-8 for r, row in zip(results, MIXED.values(), strict=True))


def test_local_rotations_change_nothing():
    task = lt.Distillation([rotated(s, seed) for seed, s in enumerate(damped_and_depolarized(0.2))])
    assert lt.optimize(task, lt.LOCC("AB")).value == pytest.approx(0.90294118, abs=1e-8)
    assert lt.bounds.ppt(task).value == pytest.approx(0.90294118, abs=1e-7)


@pytest.mark.parametrize(
    ("scheme", "floors"),
    [
        (lt.LOCC("A"), (0.94999819, 0.84980546, 0.74805442)),
        (lt.LOCC("B"), (0.95443471, 0.87812294, 0.79669473)),
        (lt.LOCC("AB"), (0.96242925, 0.88532809, 0.79920212)),
        pytest.param(lt.LOCC("B", 4, 1, 2), (0.95453348, 0.88281353, 0.81011711), marks=slow),
        pytest.param(lt.LOCC("BA", 4), (0.96502168, 0.89723578), marks=slow),
    ],
)
def test_damped_twice(scheme, floors):
    tasks = [lt.Distillation([lt.states.amplitude_damping(g)] * 2) for g in (0.1, 0.3, 0.5)]
    reach(tasks[: len(floors)], scheme, floors)


def test_the_trade_off():
    floors = (0.01, 0.1, 0.3, 0.3)
    copies = [damped_and_depolarized(0.3)] * 3 + [[lt.states.depolarizing(0.4)] * 2]
    tasks = [lt.Distillation(own, "zero", p) for own, p in zip(copies, floors, strict=True)]
    results = reach(tasks, lt.CMPS(2), (0.99785, 0.97944, 0.94285, 0.735294))
    assert all(r.success_probability >= p for r, p in zip(results, floors, strict=True))


# For pairs, but for six copies, these are the Clifford optima of Jansen et al., arXiv:2103.03669.
@slow
@pytest.mark.parametrize(
    ("parties", "copies", "rank", "fidelity"),
    [
        (2, 5, 1, 0.919130435),
        (2, 4, 4, 0.863636364),
        (3, 2, 1, 0.81730769),
        (3, 3, 1, 0.84337349),
        (3, 4, 1, 0.9035),
        (2, 6, 1, 0.92841842),
        (2, 7, 1, 0.945287423),
        (2, 8, 1, 0.956448346),
    ],
)
def test_many_copies(parties, copies, rank, fidelity):
    task = lt.Distillation([lt.states.depolarizing(0.4, parties=parties)] * copies, "zero")
    reach([task], lt.CMPS(rank), [fidelity], 1e-8)


@slow
@pytest.mark.parametrize(
    ("copies", "fidelity", "probability"),
    [(2, 0.735294118, 0.68), (3, 0.785714286, 0.448), (4, 0.863636364, 0.2816)],
)
def test_agreement_gives_the_clifford_probability_too(copies, fidelity, probability):
    result = lt.optimize(
        lt.Distillation([lt.states.depolarizing(0.4)] * copies, "agree"), lt.CMPS()
    )
    assert (result.value, result.success_probability) == pytest.approx((fidelity, probability))


@slow
@pytest.mark.parametrize(
    ("direction", "order", "copies", "floors"),
    [
        ("forward", "BA", 1, (0.345437, 0.175277, 0.296462, 0.093252)),
        ("reverse", "AB", 1, (0.390160, 0.207519, 0.333550, 0.107696)),
        ("best", "AB", 1, (0.390160, 0.207519, 0.333550, 0.107696)),
        ("forward", "BA", 2, (0.353639, 0.187907, 0.309370, 0.127635)),
        ("reverse", "AB", 2, (0.391737, 0.208862, 0.334997, 0.140176)),
    ],
)
def test_coherent_information(direction, order, copies, floors):
    noises = [(0.3, 0), (0.5, 0), (0.3, 0.05), (0.5, 0.05)][: len(floors)]
    tasks = [lt.CoherentInformation([lt.states.gadc(*n)] * copies, direction) for n in noises]
    reach(tasks, lt.LOCC(order, 2 * copies, response_rank=0), floors)


@slow
@pytest.mark.parametrize(
    ("copies", "scheme"), [(2, lt.LOCC("BABA", 2, 1, 0)), (3, lt.LOCC("BA", 2, 1, 0))]
)
def test_more_copies_can_repeat_what_one_does(copies, scheme):
    task = lt.CoherentInformation([rotated(lt.states.gadc(0.5), seed) for seed in range(copies)])
    reach([task], scheme, [0.175277 if copies == 2 else 0.175277 / 3], restarts=4)


@pytest.mark.parametrize(
    ("scheme", "values"),
    [
        (lt.CMPS("full"), (0.5, 0.64760301, 0.25, 0.60343625)),
        (lt.LOCC("A", response_rank="full"), (1, 0.86982524, 0.5, 0.84728069)),
    ],
)
def test_merging(scheme, values):
    kets = [
        [1, 0, 0, 0, 0, 0, 0, 1],
        [0, 1, 1, 0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 1, 0],
        [3, 1j, 0, 1, 1, -1, 2 + 1j, 1j],
    ]
    results = lt.optimize_batch([lt.Merging(ket) for ket in kets], scheme)
    assert [result.value for result in results] == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("count", [3, pytest.param(200, marks=slow)])
@pytest.mark.parametrize(
    ("success", "scheme"), [("zero", lt.CMPS("full")), ("all", lt.LOCC("A", 4))]
)
def test_one_ebit_merges_any_qubit(count, success, scheme):
    tasks = [lt.Merging(lt.states.haar(seed, (2, 2, 2)), 2, 1, success) for seed in range(count)]
    reach(tasks, scheme, [1] * count)


def test_discrimination():
    bell = [lt.states.bell_diagonal([int(index == i) for i in range(4)]) for index in range(4)]
    assert lt.optimize(lt.Discrimination(bell), lt.LOCC("AB")).value == pytest.approx(0.5)
    tasks = []
    for gamma in 0.3, 0.6:
        noise = lt.channels.amplitude_damping(gamma)
        damped = lt.channels.apply_local(lt.channels.apply_local(bell[2], noise, "A"), noise, "B")
        tasks.append(lt.Discrimination([bell[0], damped]))
    # As printed in QuAIRKit's LOCCNet tutorial.
    results = reach(tasks, lt.LOCC("AB"), (0.931564, 0.880789))
    assert set(results[0].protocol.labels) == {"guess 0", "guess 1"}
