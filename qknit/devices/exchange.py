"""What crosses to a real device and back: circuits as OpenQASM 3, and counts as Qiskit gives them.

Qiskit writes an outcome with bit 0 rightmost. Everywhere else in qknit, bit 0 comes first.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from qknit.circuit.instructions import Measure
from qknit.devices.interface import CircuitBatch
from qknit.errors import InputError
from qknit.formats.qasm.writer import HEADER, GateWriter
from qknit.simulation.counts import Counts
from qknit.wording import counted

# How often one circuit gave each outcome, by bit string with bit 0 rightmost.
Histogram: TypeAlias = dict[str, float]

_COUNT_LIMIT = 1e30
_PROBABILITY_TOLERANCE = 1e-6  # fractions that add up to 1 this closely are taken for probabilities
_LONGEST_QUOTED_OUTCOME = 60


def circuit_texts(batch: CircuitBatch) -> Iterator[str]:
    """Each circuit of a batch as an OpenQASM 3 program.

    A journal finds stored counts by a hash of this text. If it changes by a byte, users pay for their circuits again.
    """
    # One writer serves the whole batch, so that a gate outside the standard library is decomposed only once.
    gates = _gate_writer()
    for circuit in range(len(batch.rows)):
        yield _circuit_text(batch, circuit, gates)


def _gate_writer() -> GateWriter:
    """A writer that gives no gate the name of one of the two registers."""
    gates = GateWriter()
    gates.names.claim("q")
    gates.names.claim("c")
    return gates


def _circuit_text(batch: CircuitBatch, circuit: int, gates: GateWriter) -> str:
    """One circuit, after the definitions of all the gates that the writer has met so far."""
    qubit_count = batch.template.program.qubits
    qubit_names = [f"q[{qubit}]" for qubit in range(qubit_count)]
    statements = []
    for instruction in batch.instructions_of(circuit):
        if isinstance(instruction, Measure):
            statements.append(f"c[{instruction.bit}] = measure {qubit_names[instruction.qubit]};")
        else:
            statements.append(gates.statement(instruction, qubit_names))
    registers = [f"qubit[{qubit_count}] q;", f"bit[{batch.template.bit_count}] c;"]
    return "\n".join([*HEADER, *gates.definitions, *registers, *statements]) + "\n"


def checked_histogram(counts: object, bit_count: int, shots: int, source: object) -> Histogram:
    """One circuit's counts from outside, checked and sorted. ``source`` names them in an error.

    An outcome may be in hexadecimal, or have spaces between its registers. Probabilities are scaled up to the shots.

    >>> checked_histogram({"0x2": 0.75, "0 1": 0.25}, 2, 100, "example")
    {'01': 25.0, '10': 75.0}
    """
    if not isinstance(counts, Mapping):
        example = f'{{"{"0" * bit_count}": {shots}}}'
        raise InputError(f"{source}: counts are an object from bit string to number, such as {example}.")

    histogram: Histogram = {}
    for key, count in counts.items():
        outcome = _bit_string(key, bit_count, source)
        if not _is_count(count):
            raise InputError(f"{source}: the count of '{key}' is {count!r}; expected a number from 0 up.")
        histogram[outcome] = histogram.get(outcome, 0) + count

    total = sum(histogram.values())
    if total == 0:
        raise InputError(f"{source}: there are no counts, but the circuit was to run {counted(shots, 'time')}.")
    has_floats = any(isinstance(count, float) for count in counts.values())
    are_probabilities = has_floats and abs(total - 1) < _PROBABILITY_TOLERANCE
    scale = shots if are_probabilities else 1
    return {outcome: count * scale for outcome, count in sorted(histogram.items())}


def counts_from_histograms(histograms: Sequence[Mapping[str, float]], bit_count: int) -> Counts:
    """The checked histograms of a batch's circuits, as one table."""
    outcomes: list[str] = []
    times: list[float] = []
    for histogram in histograms:
        outcomes.extend(outcome[::-1] for outcome in histogram)
        times.extend(histogram.values())
    characters = np.frombuffer("".join(outcomes).encode(), np.uint8)
    lines_per_circuit = [len(histogram) for histogram in histograms]
    return Counts(
        circuit=np.repeat(np.arange(len(histograms)), lines_per_circuit),
        bits=characters.reshape(-1, bit_count) - ord("0"),
        times=np.array(times, float),
    )


def _bit_string(key: str, bit_count: int, source: object) -> str:
    """An outcome in plain zeros and ones."""
    outcome = key.replace(" ", "")
    if re.fullmatch(r"0x[0-9a-fA-F]+", key):
        outcome = format(int(key, 16), f"0{bit_count}b")
    if len(outcome) != bit_count or not set(outcome) <= {"0", "1"}:
        raise InputError(
            f"{source}: the outcome '{key[:_LONGEST_QUOTED_OUTCOME]}' does not fit the circuit, "
            f"which has {counted(bit_count, 'bit')}."
        )
    return outcome


def _is_count(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return 0 <= value < _COUNT_LIMIT  # which NaN and infinity fail too
