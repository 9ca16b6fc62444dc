"""From a program and a width to the program with its cuts written in."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import log10
from typing import NamedTuple

import numpy as np

from qknit.circuit.formulas import evaluate
from qknit.circuit.gates import GATES
from qknit.circuit.instructions import Instruction, Operation, WireCut
from qknit.circuit.program import Block, Program
from qknit.circuit.rewriting import rewritten
from qknit.cutting.canonical import canonical, pauli_weights
from qknit.cutting.finder.graph import CutGraph
from qknit.cutting.finder.heuristic import partition
from qknit.cutting.finder.merging import Joint, joints
from qknit.cutting.finder.proof import proved
from qknit.cutting.layout import DisjointSets, GateSides, PlacedInstruction
from qknit.cutting.overhead import WIRE_GAMMA, cheapest_rewriting, crosses, gammas_of
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.wording import counted

_SPLIT = {GATES["ccx"]: (0, 1, 2), GATES["ccz"]: (0, 1, 2), GATES["cswap"]: (0, 1, 1)}  # the node of each operand
_FREE = 1e-9  # a cost below which a gate joins nothing
_WIRE_AMONG_GATES = 1000.0  # when gates are counted, a wire is cut only where nothing else will do


class CutSearch(NamedTuple):
    width: int
    objective: str = "quasi"  # the method whose overhead is lowered, or "gates" for the number of cut gates
    seed: int = 0
    effort: float = 1.0
    ancilla: bool = False  # whether each fragment needs a qubit more, for Hadamard tests


def with_cuts(program: Program, search: CutSearch, params: Array, inputs: Array) -> tuple[Program, bool]:
    """The program's own blocks and cuts are replaced. Also says whether the cut is proved least."""
    plain = [operation._replace(cut=False) for operation in program.operations]
    groups = _connected(program.qubits, plain)
    if max(map(len, groups)) <= search.width:
        return replace(program, instructions=tuple(plain), blocks=_packed(groups, search.width), compiled={}), True
    width = search.width - search.ancilla
    chain = joints(list(_narrow_enough(program, plain, search, width)))
    graph, nodes = _graph(chain, search.objective, params, inputs)
    component_of, least = graph.components(graph.costs > _FREE), True
    wide = np.flatnonzero(graph.widths(component_of) > width)
    parts = component_of.copy()
    for component in wide:
        own, effort = graph.only(component_of == component), search.effort / len(wide) ** 0.5
        found, is_least = proved(own, partition(own, width, search.seed, effort), width, effort if least else 0)
        parts[component_of == component], least = parts.max() + 1 + found, least and is_least
    parts = graph.tidied(parts, width)
    operations = tuple(_written(chain, [parts[own].tolist() for own in nodes]))
    any_cut = any(isinstance(operation, WireCut) or operation.cut for operation in operations)
    blocks = () if any_cut else _packed(_connected(program.qubits, operations), search.width)
    return replace(program, instructions=operations, blocks=blocks, compiled={}), least


def _connected(qubits: int, operations: Sequence[Instruction]) -> list[list[int]]:
    groups, members = DisjointSets(qubits), dict[int, list[int]]()
    for operation in operations:
        for qubit in operation.qubits[1:]:
            groups.join(operation.qubits[0], qubit)
    for qubit in range(qubits):
        members.setdefault(groups.find(qubit), []).append(qubit)
    return list(members.values())


def _packed(groups: list[list[int]], width: int) -> tuple[Block, ...]:
    """Without a cut, only blocks can divide a program."""
    blocks: list[list[int]] = [[]]
    for group in groups:
        if len(blocks[-1]) + len(group) > width:
            blocks.append([])
        blocks[-1] += group
    return tuple(Block(f"part{k}", tuple(sorted(own))) for k, own in enumerate(blocks)) if len(blocks) > 1 else ()


def _narrow_enough(program: Program, operations: list[Operation], search: CutSearch, width: int) -> list[Operation]:
    if width < 1:
        raise InputError("method hadamard needs one more qubit in each fragment, so max_qubits must be at least 2.")
    for gate, qubits, _, _, line in operations:
        if len(qubits) > width and (len(qubits) > 3 or (search.objective == "shadows" and width < 2)):
            why = (
                "shadows cut only wires" if len(qubits) <= 3 else "a gate on four or more is cut by the wires around it"
            )
            raise InputError(
                f"{program.source}:{line}: no cut fits {counted(search.width, 'qubit')}: '{gate.name}' acts on "
                f"{len(qubits)}, and {why}, so one fragment must hold it whole. "
                f"Allow {len(qubits) + search.width - width}, or rewrite the gate."
            )
    return list(
        rewritten(
            operations,
            lambda op: (
                len(op.qubits) <= max(2, width) or (op.gate in _SPLIT and width > 1 and search.objective != "shadows")
            ),
        )
    )


def _graph(chain: list[Joint], objective: str, params: Array, inputs: Array) -> tuple[CutGraph, list[list[int]]]:
    """And the node of each operand of each joint."""
    costs = iter(_pair_costs([joint for joint in chain if len(joint.qubits) == 2], objective, params, inputs))
    qubits: list[int] = []
    edges: list[tuple[int, int, float, bool]] = []
    triangles, surcharges, nodes, latest = [], [], [], dict[int, int]()
    wire = _WIRE_AMONG_GATES if objective == "gates" else 2 * log10(WIRE_GAMMA)
    for joint in chain:
        gate, count = joint.operations[0].gate, len(joint.qubits)
        split = (0,) * count if objective == "shadows" else (0, 1) if count == 2 else _SPLIT.get(gate, (0,) * count)
        nodes.append([len(qubits) + node for node in split] if count > 1 else [])
        qubits += np.bincount(split).tolist() if count > 1 else []
        for qubit, node in zip(joint.qubits, nodes[-1], strict=False):
            edges += [(latest[qubit], node, wire, True)] if qubit in latest else []
            latest[qubit] = node
        pairs = list(combinations(sorted(set(nodes[-1])), 2))
        if not pairs:
            continue
        cost = (
            next(costs) if count == 2 else _rewriting_cost(joint, ((0,), (1, 2)), objective) / (1 + (len(pairs) == 3))
        )
        if len(pairs) == 3:
            triangles.append(len(edges) + np.arange(3))
            surcharges.append(max(0, _rewriting_cost(joint, ((0,), (1,), (2,)), objective) - 3 * cost))
        edges += [(a, b, cost, False) for a, b in pairs]
    table = np.array(edges, float).reshape(-1, 4)
    sides = np.array(triangles, np.int64).reshape(-1, 3)
    return CutGraph(
        np.array(qubits), table[:, :2].astype(np.int64), table[:, 2], table[:, 3] > 0, sides, np.array(surcharges)
    ), nodes


def _pair_costs(pairs: list[Joint], objective: str, params: Array, inputs: Array) -> list[float]:
    if objective in ("gates", "shadows"):
        return [1.0] * len(pairs)
    gates = [joint.as_one_gate() for joint in pairs]
    if objective == "hadamard":
        angles = evaluate([angle for gate in gates for angle in canonical(gate).angles], params, inputs).reshape(-1, 3)
        gammas = np.abs(pauli_weights(angles.T)).sum(axis=0) ** 2
    else:
        gammas = evaluate([gammas_of(PlacedInstruction(gate, ()))[0] for gate in gates], params, inputs)[:, 0]
    if not np.isfinite(gammas).all():
        raise InputError(
            f"line {gates[np.argmin(np.isfinite(gammas))].line}: an angle is not a finite number at these values."
        )
    costs: list[float] = np.maximum(0, 2 * np.log10(gammas)).tolist()
    return costs


def _rewriting_cost(joint: Joint, parts: GateSides, objective: str) -> float:
    crossing = [
        Joint([part]) for part in cheapest_rewriting(joint.operations[0].gate, parts) or () if crosses(part, parts)
    ]
    return sum(_pair_costs(crossing, objective, np.empty(0), np.empty((1, 0))))


def _written(chain: list[Joint], parts: list[list[int]]) -> list[Operation | WireCut]:
    operations: list[Operation | WireCut] = []
    part_of: dict[int, int] = {}
    for joint, own in zip(chain, parts, strict=True):
        first = joint.operations[0]
        for qubit, part in zip(joint.qubits, own, strict=False):
            operations += [WireCut(qubit, line=first.line)] * (part_of.setdefault(qubit, part) != part)
            part_of[qubit] = part
        if len(set(own)) < 2:
            operations += joint.operations
            continue
        pieces = joint.for_cutting()
        if len(own) == 3:  # written out, because a marked gate would no longer join the operands that stay together
            sides = tuple(tuple(k for k in range(3) if own[k] == part) for part in dict.fromkeys(own))
            rewriting = cheapest_rewriting(first.gate, sides) or ()
            pieces = [
                op._replace(qubits=tuple(first.qubits[k] for k in op.qubits), line=first.line) for op in rewriting
            ]
        operations += [op._replace(cut=len({part_of[qubit] for qubit in op.qubits}) > 1) for op in pieces]
    return operations
