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
from qknit.formats.qasm.writer import HEADER, GateWriter, PortableGateWriter
from qknit.simulation.counts import Counts
from qknit.wording import counted

# How often one circuit gave each outcome, by bit string with bit 0 rightmost.
Histogram: TypeAlias = dict[str, float]

_COUNT_LIMIT = 1e30
_LARGEST_SUM_OF_PROBABILITIES = 1.5  # rounding moves their sum away from 1, but whole shots never give a fraction
_LONGEST_QUOTED_OUTCOME = 60


def circuit_texts(batch: CircuitBatch) -> Iterator[str]:
    """Each circuit of a batch as an OpenQASM 3 program, by whose hash a journal finds its counts.

    If this text changes by a byte, users pay for their circuits again.
    """
    return _texts(batch, GateWriter())


def exported_texts(batch: CircuitBatch) -> Iterator[str]:
    """Each circuit of a batch as an OpenQASM 3 program that any tool should read."""
    return _texts(batch, PortableGateWriter())


def _texts(batch: CircuitBatch, gates: GateWriter) -> Iterator[str]:
    """One writer serves the whole batch, so that a gate outside the standard library is decomposed only once."""
    for register in ("q", "c"):
        gates.names.claim(register)
    for circuit in range(len(batch.rows)):
        yield _circuit_text(batch, circuit, gates)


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

    An outcome may start with ``0x`` or ``0b``, or have spaces between its registers.

    >>> checked_histogram({"0x2": 75, "0 1": 20, "0b1": 5}, 2, 100, "example")
    {'01': 25, '10': 75}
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

    if sum(histogram.values()) == 0:
        raise InputError(f"{source}: there are no counts, but the circuit was to run {counted(shots, 'time')}.")
    return dict(sorted(histogram.items()))


def holds_probabilities(histogram: Histogram) -> bool:
    """Whether these are shares of the shots, however coarsely rounded, and not numbers of them.

    >>> holds_probabilities({"0": 0.33, "1": 0.66}), holds_probabilities({"0": 1.0}), holds_probabilities({"0": 1})
    (True, True, False)
    """
    has_floats = any(isinstance(count, float) for count in histogram.values())
    return has_floats and sum(histogram.values()) < _LARGEST_SUM_OF_PROBABILITIES


def scaled_to(histogram: Histogram, shots: int, whole: bool) -> Histogram:
    """Probabilities as counts that add up to the shots. If they must be whole, the largest remainders are rounded up.

    >>> scaled_to({"0": 0.33, "1": 0.66}, 10, whole=True)
    {'0': 3.0, '1': 7.0}
    """
    probabilities = np.array(list(histogram.values()), float)
    counts = probabilities * shots / probabilities.sum()
    if whole:
        remainders = counts % 1
        counts = np.floor(counts)
        counts[np.argsort(-remainders, kind="stable")[: shots - int(counts.sum())]] += 1
    return dict(zip(histogram, counts.tolist(), strict=True))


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
    if re.fullmatch(r"0x[0-9a-f]+|0b[01]+", outcome, re.IGNORECASE):  # numbers, which have no leading zeros
        outcome = format(int(outcome, 0), f"0{bit_count}b")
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
