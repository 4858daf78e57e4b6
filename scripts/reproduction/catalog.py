"""The runs behind each figure: its config, with changes as for `lochtorch run --set`."""

from typing import NamedTuple

Changes = tuple[str, ...]


class Recipe(NamedTuple):
    """``parts`` names each run and its changes. ``quick`` shrinks all parts, then single ones."""

    parts: dict[str, Changes]
    quick: Changes
    quick_parts: dict[str, Changes] = {}
    timed: bool = False


QUICK_SEARCH = ("optimizer.restarts=2", "optimizer.max_iterations=8", "optimizer.warm_starts=false")


def _locc(name: str, order: str, outcomes: int) -> str:
    settings = f"order: [{', '.join(order)}], outcomes: {outcomes}, response_rank: 0"
    return f"protocols.{name}={{kind: locc, {settings}}}"


_ONE_NOISE = ("sweep.gamma=[0.4]", "optimizer.neighbours=false")
_PPT_ALONE = ("protocols=null", "optimizer=null", "sweep.trial=null", "task.success=all")
_REVERSE = ("sweep.direction=[reverse]", "protocols.b_then_a=null", _locc("a_then_b", "AB", 4))
_BOTH_THERMAL = ("sweep.thermal=[0.05]", "sweep.other_thermal=[0.05]")
_ONE_COPY = (
    "task.copies=[{state: gadc, gamma: $gamma, thermal: $thermal}]",
    "sweep.thermal=[0, 0.05]",
    "sweep.other_thermal=null",
    _locc("a_then_b", "AB", 4),
)
_POST_SELECTED = ("task.success=zero", "protocols.one_round=null", "bounds=null")
_FEWER = ("sweep.sample.range=2000",)
# Without warm starts, the catalytic search knows nothing of the plain optimum.
_FEW_STARTS = "optimizer={restarts: 3, warm_starts: false}"
_ASSISTED = (*_FEWER, "task.entanglement_in=2", f"protocols.cmps.{_FEW_STARTS}")
_CATALYTIC = (*_FEWER, "task.entanglement_in=2", "task.entanglement_out=2", _FEW_STARTS)
_DAMPED_CIRCUITS = (
    "task.copies={state: ket, amplitudes: [1, 0, 0, 0.92+0.39i], repeat: $pairs, "
    "noise: {channel: amplitude_damping, gamma: 0.3, parties: B}}",
    "protocols={pumping: pumping, trained: {kind: circuit, registers: 3}, "
    "aligned: {kind: circuit, registers: 3, train: false}, "
    "clifford: {kind: circuit, registers: 3, train: false, align: false}}",
    "sweep.pairs=[2, 3, 4, 5, 6]",
)


def _textbook(kind: str, pairs: str) -> Changes:
    return f"protocols={{known: {kind}}}", f"sweep.pairs=[{pairs}]"


RECIPES = {
    "fig1_average_fidelity": Recipe({"main": ()}, ("sweep.gamma=[0.2]",)),
    "fig2_no_gain": Recipe({"main": ()}, ("sweep.gamma=[0.3]",)),
    "fig3_post_selection": Recipe(
        {
            "main": (),
            "floor": ("sweep.floor=[0.1]", "protocols.rank_1=null"),
            "trade_off": (
                "sweep.gamma=[0.3]",
                "sweep.floor=[0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, "
                "0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]",
                "protocols.rank_1=null",
                "bounds.ppt_paper={kind: ppt, failure_branch: false}",
            ),
        },
        ("sweep.gamma=[0.3]",),
        {"trade_off": ("sweep.floor=[0.1, 0.3]",)},
    ),
    "fig4_many_copies": Recipe(
        {
            "pairs": (),
            "ghz": ("sweep.parties=[3]", "sweep.copies=[2, 3, 4]"),
            "more_ghz": (*_ONE_NOISE, "sweep.parties=[3]", "sweep.copies=[5]"),
            "more_pairs": (*_ONE_NOISE, "sweep.copies=[7, 8, 9, 10]"),
        },
        ("sweep.gamma=[0.4]", "sweep.copies=[2]"),
        {"more_ghz": ("sweep.copies=[3]",), "more_pairs": ("sweep.copies=[3]",)},
    ),
    "fig5_running_time": Recipe(
        {
            "search": (),
            "reduced": (*_PPT_ALONE, "bounds={ppt: ppt}", "sweep.copies={range: [2, 21]}"),
            "reduced_damped": (*_PPT_ALONE, "bounds={ppt: ppt}", "sweep.noise=[amplitude_damping]"),
            "unreduced": (
                *_PPT_ALONE,
                "bounds={ppt: {kind: ppt, symmetry: false, solver: cvxopt}}",
                "sweep.copies=[2, 3]",
            ),
        },
        ("sweep.copies=[2]",),
        {"search": ("sweep.trial=[0, 1]",)},
        timed=True,
    ),
    "fig6_coherent_information": Recipe(
        {
            "forward": (),
            "reverse": _REVERSE,
            "forward_thermal": _BOTH_THERMAL,
            "reverse_thermal": (*_REVERSE, *_BOTH_THERMAL),
            "one_copy": (*_ONE_COPY, "sweep.direction=[forward, reverse, best]"),
            "one_copy_four_rounds": (
                *_ONE_COPY,
                "sweep.direction=[best]",
                _locc("a_then_b", "ABAB", 2),
                _locc("b_then_a", "BABA", 2),
            ),
        },
        ("sweep.gamma=[0.3]",),
    ),
    "fig7_merging": Recipe(
        {
            "average": (),
            "post_selected": _POST_SELECTED,
            "both_select": (*_FEWER, *_POST_SELECTED, "protocols={ips: {kind: ips}}"),
            "assisted_average": (
                *_ASSISTED,
                "protocols.one_round={kind: locc, order: A, outcomes: 4}",
            ),
            "assisted_post_selected": (*_ASSISTED, *_POST_SELECTED),
            # From random starts alone, CMPS ends below the plain optimum for a few states.
            "catalytic_average": (*_CATALYTIC, "protocols.cmps.optimizer={warm_starts: true}"),
            "catalytic_post_selected": (*_CATALYTIC, *_POST_SELECTED),
        },
        ("sweep.sample.range=3",),
    ),
    "fig8_circuits": Recipe(
        {
            "three": (),
            "four": ("protocols.found.registers=4", "sweep.pairs=[4, 5, 6, 8, 11, 18]"),
            "double": _textbook("double_selection", "3"),
            "nested": _textbook("nested_dejmps", "4, 8, 16"),
            "damped": _DAMPED_CIRCUITS,
        },
        ("sweep.pairs=[2]",),
        {"double": ("sweep.pairs=[3]",), "nested": ("sweep.pairs=[4]",)},
    ),
}
