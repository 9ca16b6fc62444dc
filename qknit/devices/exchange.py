"""Circuits as OpenQASM 3, and counts as Qiskit gives them: what crosses to a real device and back."""

import re
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from qknit.circuit.instructions import Measure
from qknit.devices.interface import CircuitBatch
from qknit.errors import InputError
from qknit.formats.qasm_writer import HEADER, GateWriter
from qknit.simulation.counts import Counts
from qknit.wording import counted


def circuit_text(circuits: CircuitBatch, number: int, gates: GateWriter) -> str:
    """``gates`` may be shared by the circuits of one template, which then define their gates only once."""
    width = circuits.template.program.qubits
    names = [f"q[{qubit}]" for qubit in range(width)]
    body = [
        f"c[{op.bit}] = measure {names[op.qubits[0]]};" if isinstance(op, Measure) else gates.statement(op, names)
        for op in circuits.bound(number)
    ]
    return (
        "\n".join([*HEADER, *gates.definitions, f"qubit[{width}] q;", f"bit[{circuits.template.bits}] c;", *body])
        + "\n"
    )


def gate_writer() -> GateWriter:
    gates = GateWriter()
    for register in "qc":
        gates.names.claim(register)
    return gates


def checked_counts(counts: Any, bits: int, shots: int, source: object) -> dict[str, float]:
    """Keyed by bit strings with bit 0 rightmost. Probabilities are scaled up to the shots."""
    if not isinstance(counts, Mapping):
        raise InputError(
            f'{source}: counts are an object from bit string to number, such as {{"{"0" * bits}": {shots}}}.'
        )
    checked: dict[str, float] = {}
    for key, count in counts.items():
        text = format(int(key, 16), f"0{bits}b") if re.fullmatch(r"0x[0-9a-fA-F]+", key) else key.replace(" ", "")
        if set(text) - {"0", "1"} or len(text) != bits:
            raise InputError(
                f"{source}: the outcome '{key[:60]}' does not fit the circuit, which has {counted(bits, 'bit')}."
            )
        if isinstance(count, bool) or not isinstance(count, int | float) or not (0 <= count < 1e30 and isfinite(count)):
            raise InputError(f"{source}: the count of '{key}' is {count!r}; expected a number from 0 up.")
        checked[text] = checked.get(text, 0) + count
    if not (total := sum(checked.values())):
        raise InputError(f"{source}: there are no counts, but the circuit was to run {counted(shots, 'time')}.")
    scale = shots if abs(total - 1) < 1e-6 and any(isinstance(count, float) for count in counts.values()) else 1
    return {text: count * scale for text, count in sorted(checked.items())}


def as_counts(per_circuit: Sequence[Mapping[str, float]], bits: int) -> Counts:
    text = "".join(key[::-1] for counts in per_circuit for key in counts)
    return Counts(
        np.repeat(np.arange(len(per_circuit)), [len(counts) for counts in per_circuit]),
        np.frombuffer(text.encode(), np.uint8).reshape(-1, bits) - ord("0"),
        np.array([count for counts in per_circuit for count in counts.values()], float),
    )
