import pytest
from folder_helpers import PAIRS, folder, printed

from lochtorch.views.report import print_report

BOUNDS = "{ppt: {kind: ppt}, a: {kind: one_way, sender: A}, b: {kind: one_way, sender: B}}"
TWO_ROUNDS = "{kind: locc, order: [A, B]}"


def report(tmp_path, protocol, value, bounds=BOUNDS, **others):
    results = {"mine": value, "ppt": 0.90294118, "a": 0.8972222, "b": 0.9023077, **others}
    config = f"{PAIRS}protocols: {{mine: {protocol}}}\nbounds: {bounds}"
    text = printed(print_report, folder(tmp_path, config, lambda name, _: results[name]))
    assert max(map(len, text.splitlines())) <= 80
    return text


def test_the_table_has_the_figures_and_the_conclusion(tmp_path):
    text = report(tmp_path, TWO_ROUNDS, 0.90294112)
    assert "mine 0.80000000 0.90294112 0.90294118 6.0e-8" in " ".join(text.split())
    assert "optimal to 1e-7; beats every one-round protocol by 6e-4" in text
    assert "converged, 3 of 8 starts agreed" in text


def test_one_sender_alone_is_named(tmp_path):
    text = report(tmp_path, TWO_ROUNDS, 0.902, "{ppt: {kind: ppt}, a: {kind: one_way, sender: A}}")
    assert "beats every one-round protocol from A by 4e-3" in text
    assert "a gap of 9.4e-4 to ppt remains" in text
    assert "optimal" not in text


def test_rounding_is_no_advantage(tmp_path):
    text = report(tmp_path, TWO_ROUNDS, 0.9023077 + 1e-10)
    assert "protocol by" not in text
    assert "among one-round" not in text


@pytest.mark.parametrize(
    ("protocol", "applies"),
    [
        ("{kind: locc, order: [A]}", True),
        ("{kind: locc, order: [A, A]}", True),
        ("{kind: locc, order: [A, B], response_rank: 0}", True),
        ("{kind: locc, order: [B, A], outcomes: [1, 2]}", True),
        ("{kind: ips}", True),
        ("{kind: locc, order: [B]}", False),
        ("{kind: locc, order: [B, A], response_rank: 0}", False),
        (TWO_ROUNDS, False),
    ],
)
def test_a_one_way_bound_applies_only_to_its_sender(tmp_path, protocol, applies):
    text = report(tmp_path, protocol, 0.8972222)
    assert ("among one-round protocols from A" in text) == applies
    assert "a gap of 5.7e-3 to ppt remains" in text or not applies


@pytest.mark.parametrize(("floor", "applies"), [(1.0, 0), (0.75, 0), (0.7, 1), (None, 1)])
def test_a_bound_applies_only_from_its_floor(tmp_path, floor, applies):
    text = report(tmp_path, "{kind: dejmps}", (0.95, 0.7), "{ppt: {kind: ppt}}", ppt=(0.96, floor))
    assert "0.700000" in text
    assert text.count("a gap of 1.0e-2") == applies
    assert text.count("no bound here applies") == 1 - applies


def test_a_value_above_a_bound_is_never_called_optimal(tmp_path):
    text = report(tmp_path, TWO_ROUNDS, 0.91)
    assert "ABOVE THE BOUND ppt" in text
    assert "optimal" not in text


def test_collapsed_and_failed_rows_say_so(tmp_path):
    text = report(
        tmp_path, "{kind: cmps}", (1.0, 2e-9, "collapsed"), "{ppt: {kind: ppt}}", ppt=None
    )
    assert "2.00e-9" in text
    assert "the success probability collapsed" in text
    assert "failed: out of memory" in text


def test_both_hashing_bounds_stand_beside_a_rate(tmp_path):
    columns = {"doing_nothing": 0.32, "hashing": 0.32, "reverse_hashing": 0.39}
    config = PAIRS.replace("distillation", "coherent_information") + "protocols: {a: {kind: ips}}"
    text = printed(print_report, folder(tmp_path, config, lambda *_: 0.35, lambda _: columns))
    assert "hashing 0.32000000; reverse hashing 0.39000000" in text
    assert "below reverse hashing by 4.0e-2" in text


def test_names_stay_text(tmp_path):
    config = PAIRS + 'title: "[/x]"\nprotocols: {"[bold]:smile:": {kind: ips}}'
    text = printed(print_report, folder(tmp_path, config, lambda *_: 0.9))
    assert "[bold]:smile:" in text
    assert "[/x]" in text


@pytest.mark.slow
def test_a_large_run_is_summarised(tmp_path):
    config = f"{PAIRS}protocols: {{mine: {{kind: ips}}}}\nbounds: {{ppt: {{kind: ppt}}}}\n"
    config += "optimizer: {seed: $n}\nsweep: {n: {range: 1000}}"

    def result(name, variables):
        return 0.9 if name == "ppt" else [0.9, 0.85, 0.8, None][variables["n"] % 4]

    text = printed(print_report, folder(tmp_path, config, result))
    assert len(text.splitlines()) < 12
    assert "mine 0.80000000 0.85000000 0.90000000 5.0e-2 1.0e-1" in " ".join(text.split())
    assert "optimal to 1e-6 at 250 points" in text
    assert "failed at 250 points" in text
