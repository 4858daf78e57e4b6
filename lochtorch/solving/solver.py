"""From a task to its best protocol and a proof."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import torch

from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.scheme import Circuit, usual_registers
from lochtorch.errors import ComputationError, InputError, TooLargeError
from lochtorch.optim.devices import resolve_device
from lochtorch.optim.result import Status
from lochtorch.optim.run import optimize
from lochtorch.optim.sizing import search_size
from lochtorch.protocols.broadcast import rounds_in
from lochtorch.protocols.schemes import IPS
from lochtorch.protocols.subsets import leaves_out, on_all
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import check_progress, random_seed, real_number, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving import proof
from lochtorch.solving.answer import Answer
from lochtorch.solving.climb import climb, expected_work
from lochtorch.solving.effort import Effort
from lochtorch.solving.ladder import Found, Ladder
from lochtorch.solving.rungs import Rung, describe, first_rungs, further_rungs, rounds_of
from lochtorch.solving.simplify import simplify_within
from lochtorch.solving.subsets import copies_that_fit, on_chosen, searched_copies
from lochtorch.tasks.inputs import is_measured
from lochtorch.tasks.task import Task, checked_task
from lochtorch.words import count

_MOST_EFFORT = 1000


@on_cpu
@torch.inference_mode(False)
def solve(
    task: Task,
    *,
    effort: float = 1.0,
    max_rounds: int | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
    progress: Callable[[float], None] | None = None,
    prove: proof.Prover | None = None,
    hardware: Hardware | None = None,
    registers: int | None = None,
) -> Answer:
    """Find the best protocol for ``task`` without being told a scheme, and bound all others.

    It starts from the known protocols, climbs from cheap schemes to rich ones, and then grows the
    best decision trees one outcome at a time. It stops when the bound is met, the effort is spent,
    or nothing gains any more. Of many copies, the search among trees takes the best that fit.

    Args:
        task: What is wanted of which states. With post-selection, ``success="best"`` leaves the
            most freedom. Any other rule is obeyed.
        effort: Scales the work that may be spent. It is counted in steps and not in seconds.
        max_rounds: The most rounds of measurement. With 0 the parties do not talk.
        seed: The same seed gives the same answer.
        device: Where to search: "cpu", "cuda" or "cuda:N".
        progress: Called now and then with the fraction of the work that is done.
        prove: Computes a bound from the task, its kind and its options, for a caller who keeps it.
            The bound is then computed in full, also where the gap to the protocol is wide.
        hardware: With this or ``registers``, the answer is a circuit on noisy hardware.
        registers: The qubits of each party for a circuit. By default, the copies, up to 3.

    Raises:
        InputError: An argument is wrong, or the problem is too large.
        ComputationError: No protocol was found that obeys the task's rule and meets its floor.

    >>> import lochtorch as lt
    >>> answer = solve(lt.Distillation([[0.8**0.5, 0, 0, 0.2**0.5]], "best", 0.5))
    >>> round(answer.result.value, 6), answer.gap < 1e-6, answer.ladder[-1].rounds
    (0.989898, True, 1)
    """
    began = time.perf_counter()
    circuit = circuit_for(task, hardware, registers)
    check_solvable(task, effort=effort, max_rounds=max_rounds, device=device, circuit=circuit)
    check_progress(progress)
    effort = float(effort)
    seed, device = random_seed(seed), resolve_device(device)
    proofs = proof.Proofs(task, effort, prove)
    apart = sum(plan.work for plan in proofs.planned)
    apart += expected_work(task, effort) if circuit is None else 0
    account = Effort(task, effort, apart, progress)
    if circuit is None:
        ladder = Ladder(task, account, max_rounds, seed, device)
        climb(ladder, lambda value, work: proofs.tighten(value, account, work))
        answer = best_of(ladder, proofs)
    else:
        answer = of_circuit(best_circuit(task, circuit, account, seed, device), proofs, account)
    result = replace(answer.result, seconds=time.perf_counter() - began)
    if progress is not None:
        progress(1.0)
    return concluded(replace(answer, result=result), task, proofs)


@on_cpu
def check_solvable(
    task: Task,
    *,
    effort: float = 1.0,
    max_rounds: int | None = None,
    device: str | torch.device = "cpu",
    circuit: Circuit | None = None,
) -> None:
    """Raise at once the ``InputError`` or ``TooLargeError`` that :func:`solve` would raise."""
    checked_task(task)
    real_number("effort", effort, 0, _MOST_EFFORT, above=True)
    most = math.inf if max_rounds is None else whole_number("max_rounds", max_rounds, 0)
    resolved = resolve_device(device)
    if circuit is not None:
        if not most:
            raise InputError("a circuit compares its outcomes in one round, but max_rounds is 0")
        return circuit.check(task)
    if chosen := copies_that_fit(task, effort):
        task = on_chosen(task, chosen)
    IPS(outcomes=1).layout(task)  # Even doing nothing may be too large.
    refusals = []
    for alternatives in (*first_rungs(task), *further_rungs(task, True, max_rounds)):
        for scheme, success, _ in alternatives:
            if rounds_of(scheme) <= most:
                try:
                    search_size(task.with_success(success, 1.0), scheme, resolved, restarts=1)
                except InputError as error:
                    refusals.append(error)
                else:
                    return
    for refused in refusals:
        if isinstance(refused, TooLargeError):
            raise refused
    limit = "" if max_rounds is None else f", and max_rounds is {max_rounds}"
    raise InputError(
        f"no scheme has the histories that success lists: each needs one outcome per round{limit}"
    )


def circuit_for(task: Task, hardware: Hardware | None, registers: int | None) -> Circuit | None:
    """The scheme that these arguments of :func:`solve` ask for, or None for an ideal protocol."""
    if hardware is None and registers is None:
        return None
    usual = usual_registers(len(getattr(task, "copies", ())))
    return Circuit(usual if registers is None else registers, hardware)


def best_circuit(
    task: Task, circuit: Circuit, account: Effort, seed: int, device: torch.device
) -> Found:
    """Spend the whole effort on a search for a circuit."""
    starts, report = math.ceil(8 * account.level), account.following(account.budget)
    result = optimize(task, circuit, seed=seed, device=device, restarts=starts, progress=report)
    return Found.of_circuit(result, circuit)


def of_circuit(found: Found, proofs: proof.Proofs, account: Effort) -> Answer:
    """A circuit under its bound."""
    proofs.tighten(found.result.value, account)
    return Answer(found.result, found.scheme, proofs.bound, (_rung(found),))


def concluded(answer: Answer, task: Task, proofs: proof.Proofs) -> Answer:
    """The answer with its final status, and its interval if the states were measured."""
    optimal = answer.result.value >= min(task.ceiling - proof.MET, proofs.aim)
    status = Status.CONVERGED if optimal else answer.result.status
    status = Status.COLLAPSED if answer.result.status == Status.COLLAPSED else status
    result = replace(answer.result, status=status, history=())
    interval = task.interval(result.protocol) if is_measured(task) else None
    return replace(answer, result=result, interval=interval)


def best_of(ladder: Ladder, proofs: proof.Proofs, readable: float = math.inf) -> Answer:
    """The best protocol of a filled ladder, simplified, with the rungs below it.

    One with more success histories than ``readable`` is only pruned.
    """
    task = ladder.task
    if not ladder.found:
        cause = f": {ladder.failure}" if ladder.failure else ""
        raise ComputationError(f"no protocol was found for this task{cause}")
    proofs.tighten(ladder.value, ladder.effort)
    *lower, top = ladder.rungs()
    result, rounds = top.result, top.rounds
    if isinstance(result.protocol, ProtocolTree):
        result = result.handing_out(_simplified(result.protocol, task, readable), task)
        rounds = min(rounds, rounds_in(result.protocol.to_data()))  # A turn may need no message.
        lower = [found for found in lower if found.rounds < rounds]
    result = replace(result, starts=max(ladder.starts, 1), agreed=max(result.agreed, 1))
    searched = searched_copies(task, ladder.effort.level)
    if searched and result.status != Status.COLLAPSED:
        result = replace(result, status=Status.BUDGET_EXHAUSTED)
    rungs = tuple(map(_rung, (*lower, Found(result, top.scheme, rounds))))
    return Answer(result, top.scheme, proofs.bound, rungs, searched_copies=searched)


def _simplified(protocol: ProtocolTree, task: Task, readable: float) -> ProtocolTree:
    """Simplified on the copies that it takes, and then written on all unless they are many."""
    protocol = simplify_within(protocol, task, readable)
    if protocol.copies is None or leaves_out(task):
        return protocol
    return ProtocolTree.from_data(on_all(protocol.to_data(), task.shared_states()))


def _rung(found: Found) -> Rung:
    result, scheme, rounds = found
    if isinstance(scheme, Circuit):
        gates = count(result.protocol.to_data().two_qubit_gates, "two-qubit gate")
        words = f"circuit with {gates} per party"
    else:
        words = describe(scheme) + ", some at once" * (rounds < rounds_of(scheme))
    return Rung(rounds, words, result.value, result.success_probability)
