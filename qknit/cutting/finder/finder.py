"""From a program and a device's width to the program with its cuts written in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Block, Program
from qknit.circuit.rewriting import rewrite_until
from qknit.cutting.finder.graph import CutGraph, Partition
from qknit.cutting.finder.heuristic import good_partition
from qknit.cutting.finder.merging import merge_neighbours
from qknit.cutting.finder.placing import with_cuts_placed
from qknit.cutting.finder.pricing import CUTTABLE_THREE_QUBIT_GATES, priced_graph
from qknit.cutting.finder.proof import prove_or_improve
from qknit.cutting.layout import DisjointSets
from qknit.cutting.objective import CutObjective
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import counted, option_name, option_setting

_FREE_CUT = 1e-9  # a gate that costs less to cut is a product of one-qubit gates, and holds nothing together
_WIDEST_REWRITTEN = 3  # qubits; a wider gate would take too many cuts


class CutSearch(NamedTuple):
    """What the finder is asked for."""

    width: int  # the device's qubits
    objective: CutObjective = CutObjective.QUASI_OVERHEAD
    seed: int = 0
    effort: float = 1.0  # scales the work of the annealing and of the proof
    ancilla: bool = False  # whether each fragment needs a qubit more, for Hadamard tests

    @property
    def usable_width(self) -> int:
        """The most qubits of the circuit that a fragment may have."""
        if self.ancilla:
            return self.width - 1
        return self.width

    @property
    def cuts_gates(self) -> bool:
        """Whether gates may be cut, as well as wires."""
        return self.objective is not CutObjective.SHADOW_WIRES


class FoundCuts(NamedTuple):
    """The finder's answer."""

    program: Program
    is_least: bool  # whether it is proved that no other cuts cost less


def find_cuts(program: Program, search: CutSearch, params: Array, inputs: Array) -> FoundCuts:
    """The program with its own blocks and cuts replaced by the cheapest that are found to fit.

    A gate's cost depends on its angles. They are taken at ``params``, which is flat, and at the one row of ``inputs``.
    """
    uncut = [operation._replace(cut=False) for operation in program.operations]
    qubit_sets = _connected_qubits(program.qubits, uncut)
    if max(map(len, qubit_sets)) <= search.width:  # without cuts there is no ancilla either
        blocks = _packed_into_blocks(qubit_sets, search.width)
        return FoundCuts(replace(program, instructions=tuple(uncut), blocks=blocks, stored_plan={}), is_least=True)

    # The gates inside a wide rotation or excitation offer cheaper cuts than the wires around it do.
    uncut = list(rewrite_until(uncut, lambda operation: len(operation.qubits) <= 2 or not operation.angles))
    _check_cuts_can_fit(replace(program, instructions=tuple(uncut)), search)
    groups = merge_neighbours(_without_oversized_gates(uncut, search))
    graph, nodes_of_groups = priced_graph(groups, search.objective, params, inputs)
    part_of, is_least = _best_partition(graph, search)
    parts_of_groups = [part_of[nodes].tolist() for nodes in nodes_of_groups]
    instructions = with_cuts_placed(groups, parts_of_groups)

    blocks = ()
    if not any(isinstance(instruction, WireCut) or instruction.cut for instruction in instructions):
        # Merging has shown that the gates between the parts cancel.
        blocks = _packed_into_blocks(_connected_qubits(program.qubits, instructions), search.width)
    return FoundCuts(replace(program, instructions=tuple(instructions), blocks=blocks, stored_plan={}), is_least)


def _best_partition(graph: CutGraph, search: CutSearch) -> Partition:
    """Divide each connected component that is too wide, on its own."""
    width = search.usable_width
    component_of = graph.components(graph.costs > _FREE_CUT)
    too_wide = np.flatnonzero(graph.widths(component_of) > width)

    part_of = component_of.copy()
    is_least = True
    for component in too_wide:
        in_component = component_of == component
        subgraph = graph.subgraph(in_component)
        effort = search.effort / len(too_wide) ** 0.5
        guess = good_partition(subgraph, width, search.seed, effort)

        # Once one component is without a proof the whole is, so no more work goes into proofs.
        best = prove_or_improve(subgraph, guess, width, effort if is_least else 0)
        first_unused_part = part_of.max() + 1
        part_of[in_component] = first_unused_part + best.part_of
        is_least = is_least and best.is_least
    return Partition(graph.join_parts_that_fit(part_of, width), is_least)


def _check_cuts_can_fit(program: Program, search: CutSearch) -> None:
    """Raise an error if no cuts at all can make the fragments narrow enough."""
    if search.usable_width < 1:
        raise InputError(
            f"{option_setting('method', 'hadamard')} needs one more qubit in each fragment, "
            f"so {option_name('max_qubits')} must be at least 2."
        )
    for operation in program.operations:
        gate_width = len(operation.qubits)
        if gate_width <= search.usable_width:
            continue
        if gate_width > _WIDEST_REWRITTEN:
            reason = "a gate on four or more is cut by the wires around it"
        elif not search.cuts_gates and search.usable_width < 2:
            reason = "shadows cut only wires"
        else:
            continue
        width_needed = gate_width + search.width - search.usable_width
        raise InputError(
            f"{program.source}:{operation.line}: no cut fits {counted(search.width, 'qubit')}: "
            f"'{operation.gate.name}' acts on {gate_width}, and {reason}, so one fragment must hold it whole. "
            f"Allow {width_needed}, or rewrite the gate."
        )


def _without_oversized_gates(operations: Sequence[Operation], search: CutSearch) -> list[Operation]:
    """Each gate on three qubits is rewritten, unless a fragment can hold it or the graph has a way to cut it."""

    def can_stay(operation: Operation) -> bool:
        if len(operation.qubits) <= max(2, search.usable_width):
            return True
        return operation.gate in CUTTABLE_THREE_QUBIT_GATES and search.usable_width > 1 and search.cuts_gates

    return list(rewrite_until(operations, can_stay))


def _connected_qubits(qubit_count: int, instructions: Sequence[Instruction]) -> list[list[int]]:
    """The sets of qubits that gates join."""
    joined = DisjointSets(qubit_count)
    for instruction in instructions:
        for qubit in instruction.qubits[1:]:
            joined.join(instruction.qubits[0], qubit)

    members: dict[int, list[int]] = {}
    for qubit in range(qubit_count):
        members.setdefault(joined.find(qubit), []).append(qubit)
    return list(members.values())


def _packed_into_blocks(qubit_sets: list[list[int]], width: int) -> tuple[Block, ...]:
    """Blocks that each hold as many of the sets as fit. Without a cut, only blocks can divide a program."""
    packed: list[list[int]] = [[]]
    for qubits in qubit_sets:
        if len(packed[-1]) + len(qubits) > width:
            packed.append([])
        packed[-1] += qubits
    if len(packed) == 1:
        return ()
    return tuple(Block(f"part{number}", tuple(sorted(qubits))) for number, qubits in enumerate(packed))
