"""The costliest steps of an exact method's contraction, and the part of the program that each works on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import log10, prod
from typing import Any

from qknit.cutting.layout import lay_out
from qknit.engine.graph.nodes import Kind
from qknit.methods.exact import ExactMethod
from qknit.methods.figures import Figures
from qknit.methods.table import DEFAULT_METHOD, method_named
from qknit.report.place_text import fragments_text, lines_text, qubits_text
from qknit.report.provenance import StepKind, places_of

_KINDS_LISTED = 10
_NO_LINE = 0  # that of a gate which was not read from a text


def method_of_steps(asked_for: str) -> str:
    """The method whose steps a report lists. One that takes shots has no one contraction, so `exact` stands in."""
    if issubclass(method_named(asked_for), ExactMethod):
        return asked_for
    return DEFAULT_METHOD


def costliest_steps(method: ExactMethod, rows: int) -> list[Figures]:
    """The figures of the costliest kinds of step, costliest first. Steps are of one kind if their sizes are equal.

    Each kind has these keys:

    ``log10_flops``, ``share``
        The multiply-adds of all its steps, and their share of the whole contraction's.
    ``log10_times``
        How often such a step runs, over all rows and slices.
    ``log2_sizes``
        The entries of the two operands, and of the result.
    ``routine``
        Empty for a product of two tensors. Otherwise what the step does, such as "gates on a state vector".
    ``qubits``, ``lines``
        The qubits and the program's lines that the operands of its steps cover.
    ``added_qubits``, ``added_lines``
        The same for just the operand that is made of fewer tensors, which is what a step adds to the other.
    ``qubits_text``, ``added_qubits_text``
        Those qubits by their names in the program, in a few words.
    ``fragments``
        The names of the fragments that the operands cover. It is empty if the method ignores the cuts.
    """
    times_of = _times_by_kind(method, rows)
    flops_of = {kind: kind.multiply_adds * times for kind, times in times_of.items()}
    total_flops = sum(flops_of.values())
    costliest = sorted(flops_of, key=flops_of.__getitem__, reverse=True)[:_KINDS_LISTED]
    places = places_of(method, set(costliest))

    program = method.task.program
    fragments = lay_out(program).fragments if method.keeps_cuts else []
    steps = []
    for kind in costliest:
        sizes = (kind.larger_size, kind.smaller_size, kind.result_size)
        whole = places[kind].whole
        added = places[kind].added
        steps.append(
            {
                "log10_flops": log10(flops_of[kind]),
                "share": flops_of[kind] / total_flops,
                "log10_times": log10(times_of[kind]),
                "log2_sizes": [log10(size) / log10(2) for size in sizes],
                "routine": kind.routine,
                "qubits": sorted(whole.qubits),
                "lines": sorted(whole.lines - {_NO_LINE}),
                "added_qubits": sorted(added.qubits),
                "added_lines": sorted(added.lines - {_NO_LINE}),
                "qubits_text": qubits_text(program, sorted(whole.qubits)),
                "added_qubits_text": qubits_text(program, sorted(added.qubits)),
                "fragments": [fragment.name for number, fragment in enumerate(fragments) if number in whole.fragments],
            }
        )
    return steps


def step_sizes_text(step: Mapping[str, Any]) -> str:
    """The entries of a step's operands and result.

    >>> step_sizes_text({"log2_sizes": [10, 4, 10]})
    '2^10 × 2^4 → 2^10'
    """
    larger, smaller, result = step["log2_sizes"]
    if step.get("routine"):
        return f"{step['routine']} of 2^{larger:.3g}" if larger else str(step["routine"])
    return f"2^{larger:.3g} × 2^{smaller:.3g} → 2^{result:.3g}"


def step_place_text(step: Mapping[str, Any]) -> str:
    """The part of the program that a step works on: its fragments, qubits and lines.

    What the step adds is named too, where that narrows the place down.

    >>> step = {"fragments": ["left"], "lines": [4, 5, 6], "added_lines": [6]}
    >>> step |= {"qubits": [0, 1], "added_qubits": [0, 1], "qubits_text": "q[0]–q[1]", "added_qubits_text": "q[0]–q[1]"}
    >>> step_place_text(step)
    'fragment left; q[0]–q[1]; lines 4–6 (adds line 6)'
    """
    qubits = step["qubits_text"]
    if _narrows_down(step["added_qubits"], step["qubits"]):
        qubits += f" (adds {step['added_qubits_text']})"
    lines = lines_text(step["lines"])
    if _narrows_down(step["added_lines"], step["lines"]):
        lines += f" (adds {lines_text(step['added_lines'])})"
    parts = [fragments_text(step["fragments"]), qubits, lines]
    return "; ".join(part for part in parts if part)


def _narrows_down(added: Sequence[int], covered: Sequence[int]) -> bool:
    """Whether something is added, and it is at most half of all that is covered."""
    return 0 < len(added) <= len(covered) / 2


def _times_by_kind(method: ExactMethod, rows: int) -> Counter[StepKind]:
    """How often each kind of step runs in one call. A node runs once, however many places it stands for."""
    times_of: Counter[StepKind] = Counter()
    for executor in method.evaluator.planned.compiled.executors:
        tape = executor.tape
        row_times = rows * prod(tape.slices)
        for node in tape.nodes:
            if node.kind is Kind.PRODUCT:
                times_of[StepKind.of(node)] += row_times if node.per_row else 1
            elif node.kind is Kind.ROUTINE:
                kind = StepKind.of_routine(node, executor.resources.float_bytes)
                if kind.multiply_adds:
                    times_of[kind] += row_times if node.per_row else 1
    return times_of
