"""The steps from another framework's gates to a program, where they are the same for every framework."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program, Register, Variable
from qknit.circuit.rewriting import controlled, named_operation

GateOrCut: TypeAlias = Operation | WireCut


def at_line(instruction: GateOrCut, line: int) -> GateOrCut:
    """The instruction with the number by which messages refer to it: its place in the foreign circuit, from 1."""
    if isinstance(instruction, WireCut):
        return replace(instruction, line=line)
    return instruction._replace(line=line)


def controlled_on_bits(
    operations: Iterable[Operation], controls: tuple[int, ...], bits: Sequence[int]
) -> list[Operation]:
    """The operations, applied only where each control has its bit. A control on 0 is flipped before and after."""
    flips = [named_operation("x", [control]) for control, bit in zip(controls, bits, strict=True) if not bit]
    result = list(flips)
    for operation in operations:
        result += controlled(operation, controls)
    return result + flips


def make_program(
    qubits: int, instructions: Iterable[GateOrCut], source: str, variables: Iterable[Variable] = ()
) -> Program:
    """A program with the one register ``q``. ``source`` says in messages where it came from."""
    return Program(
        registers=(Register("q", range(qubits)),),
        instructions=tuple(instructions),
        variables=tuple(variables),
        source=f"<{source}>",
    )


def with_observables(program: Program, observables: Iterable[Observable]) -> Program:
    """The program with these observables, which a plan gives in the same order."""
    named = tuple((f"o{column}", observable) for column, observable in enumerate(observables))
    return replace(program, named_observables=named)
