"""The order in which a `sweep` measures the qubits, and the gates that it applies before each.

A qubit can be measured once all the gates in its *past* are done: its own, and those that they must wait for. Two gates
need not wait for each other on a qubit on which both are diagonal. A qubit is *live* from its first gate until it is
measured, and a step costs 2^(live qubits). So the order should keep that number low, which is the problem of a graph's
pathwidth. A beam search finds a good one.

Sets of qubits are masks: integers with a 1 in the bit of each member.
"""

from collections.abc import Iterator, Sequence
from heapq import nsmallest
from typing import NamedTuple

from qknit.network.fused_gates import FusedGate

_STARTS_TRIED = 8  # of the qubits that are not live, by a beam of width 1; a wider beam tries more


class SweepOrder(NamedTuple):
    """An order, with what it costs."""

    qubits: list[int]  # as they are measured
    live_counts: list[int]  # just before each of those measurements


class _Partial(NamedTuple):
    """The start of an order."""

    cost: int  # Σ 2^(live qubits) over its steps
    measured: int
    reached: int  # the qubits that are live or measured
    qubit: int  # the last that it measures
    before: "_Partial | None"


def pasts_of(gates: Sequence[FusedGate], qubits: Sequence[int]) -> dict[int, int]:
    """For each qubit, the mask of those on which the gates of its past act."""
    of_every_gate = {qubit: 1 << qubit for qubit in qubits}  # by qubit: the past of all its gates so far
    of_last_flip = dict(of_every_gate)  # and that of the last one which is not diagonal on it
    for gate in gates:
        past = 0
        for qubit, is_diagonal in zip(gate.qubits, gate.diagonal, strict=True):
            past |= of_last_flip[qubit] if is_diagonal else of_every_gate[qubit]
        for qubit, is_diagonal in zip(gate.qubits, gate.diagonal, strict=True):
            of_every_gate[qubit] |= past
            if not is_diagonal:
                of_last_flip[qubit] = past
    return of_every_gate


def find_order(pasts: dict[int, int], beam: int, most_live: int) -> SweepOrder | None:
    """The cheapest order that a beam of this width finds; None if each needs more than so many live qubits."""
    by_size_of_past = sorted(pasts, key=lambda qubit: pasts[qubit].bit_count())
    first_unmeasured = 0  # no earlier one of that list is unmeasured in any partial order
    partials = [_Partial(cost=0, measured=0, reached=0, qubit=-1, before=None)]
    for _ in pasts:
        while all(partial.measured >> by_size_of_past[first_unmeasured] & 1 for partial in partials):
            first_unmeasured += 1
        starts = by_size_of_past[first_unmeasured : first_unmeasured + _STARTS_TRIED * beam]

        longer: dict[int, _Partial] = {}  # the cheapest for each set of measured qubits
        for partial in partials:
            for candidate in _continuations(partial, pasts, starts, most_live):
                if candidate.measured not in longer or candidate.cost < longer[candidate.measured].cost:
                    longer[candidate.measured] = candidate
        partials = nsmallest(beam, longer.values(), key=lambda partial: _expected_cost(partial, pasts))
        if not partials:
            return None
    return _traced_back(partials[0])


def gates_by_step(gates: Sequence[FusedGate], order: Sequence[int]) -> list[list[FusedGate]]:
    """For each qubit of the order, the gates to apply just before it is measured. Each comes as late as it can."""
    # By qubit, the step by which an earlier gate on it must be done: one that is diagonal on it, and one that is not.
    due_if_diagonal = {qubit: step for step, qubit in enumerate(order)}
    due_otherwise = dict(due_if_diagonal)
    by_step: list[list[FusedGate]] = [[] for _ in order]
    for gate in reversed(gates):
        operands = list(zip(gate.qubits, gate.diagonal, strict=True))
        step = min(due_if_diagonal[qubit] if is_diagonal else due_otherwise[qubit] for qubit, is_diagonal in operands)
        by_step[step].append(gate)
        for qubit, is_diagonal in operands:
            due_otherwise[qubit] = min(due_otherwise[qubit], step)
            if not is_diagonal:
                due_if_diagonal[qubit] = step
    return [its_gates[::-1] for its_gates in by_step]


def _continuations(
    partial: _Partial, pasts: dict[int, int], starts: Sequence[int], most_live: int
) -> Iterator[_Partial]:
    """With one more qubit measured: a live one, or if there is none, one of ``starts``."""
    live = list(_members(partial.reached & ~partial.measured))
    finished = [qubit for qubit in live if not pasts[qubit] & ~partial.reached]
    # A qubit that brings no other to life can only help, and so leaves nothing to choose.
    candidates = finished[:1] or live or [qubit for qubit in starts if not partial.measured >> qubit & 1]
    for qubit in candidates:
        reached = partial.reached | pasts[qubit]
        live_count = (reached & ~partial.measured).bit_count()
        if live_count <= most_live:
            cost = partial.cost + (1 << live_count)
            yield _Partial(cost, partial.measured | 1 << qubit, reached, qubit, partial)


def _expected_cost(partial: _Partial, pasts: dict[int, int]) -> tuple[int, int]:
    """Lower is better. The cost with that of a few more steps counts first, and then the live qubits' neighbours."""
    live = partial.reached & ~partial.measured
    next_to_live = 0
    for qubit in _members(live):
        next_to_live |= pasts[qubit]
    return partial.cost + (4 << live.bit_count()), (next_to_live & ~partial.reached).bit_count()


def _members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _traced_back(last: _Partial) -> SweepOrder:
    order = SweepOrder([], [])
    while last.before is not None:
        order.qubits.append(last.qubit)
        order.live_counts.append((last.reached & ~last.before.measured).bit_count())
        last = last.before
    return SweepOrder(order.qubits[::-1], order.live_counts[::-1])
