"""Exact samples from a circuit of any width, drawn a few qubits at a time from conditional distributions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit import progress
from qknit.circuit.expressions import Symbol
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.engine.contraction import Work
from qknit.engine.graph.nodes import Node
from qknit.engine.jit import jit
from qknit.engine.paths.planner import Planner
from qknit.network.braket import MeasurementOperator
from qknit.network.feed import Feed
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Simulation
from qknit.simulation.settings import Settings

_STAGE_QUBITS = 8
_ALWAYS_AT_ONCE = 8  # qubits
_NEVER_AT_ONCE = 29
_CHANCES_AT_ONCE = 1 << 21
_SECONDS_PER_CHANCE = 3e-8  # of drawing


class Counts(NamedTuple):
    """Outcomes, one line each, in order of circuit."""

    circuit: Array
    bits: Array  # of shape (lines, bits), 0 or 1
    times: Array


# From some lines and their next stage's distributions, to each new line's parent, outcome and count.
Choose: TypeAlias = Callable[[Counts, Array], tuple[Array, Array, Array]]


class ExactSampler:
    """Each stage gives the distribution of its qubits, with one row for each outcome of the earlier ones so far.

    It is planned for about ``circuits`` rows of inputs, with ``shots`` shots each.
    """

    def __init__(self, program: Program, qubits: Sequence[int], circuits: int, shots: int, settings: Settings):
        self._program, self._qubits, self._circuits, self._shots, self._settings = (
            program,
            qubits,
            circuits,
            shots,
            settings,
        )
        count = len(qubits)
        widths = [max(1, count)] * (
            count < _NEVER_AT_ONCE and (count <= _ALWAYS_AT_ONCE or circuits == 1 or 2**count <= 256 * shots)
        )
        if not widths or (count > _ALWAYS_AT_ONCE and 2**count > 4 * shots):
            widths.append(_STAGE_QUBITS if shots >= 64 else _STAGE_QUBITS // 2)
        with progress.task("planning"):
            options = [self._stages(width) for width in widths]
        memory = settings.resources.memory
        self._chosen = min(options, key=lambda own: ((work := self._work(own)).memory_bytes > memory, work.seconds))

    def work(self) -> Work:
        """At most: shots that agree so far share a row."""
        return self._work(self._chosen)

    @property
    def setup_seconds(self) -> float:
        return sum(evaluator.setup_seconds for _, evaluator in self._chosen)

    def draw(self, params: Array, rows: Array, shots: Array, generator: np.random.Generator) -> Counts:
        def choose(lines: Counts, chances: Array) -> tuple[Array, Array, Array]:
            drawn = generator.multinomial(lines.times, chances)
            parent, outcome = np.nonzero(drawn)
            return parent, outcome, drawn[parent, outcome]

        return self._walk(params, rows, shots, choose)

    def draw_one_each(self, params: Array, rows: Array, uniforms: Array) -> Counts:
        """Bit k of row r follows from ``uniforms[r, k]``, so an outcome does not depend on the rows around it."""

        def choose(lines: Counts, chances: Array) -> tuple[Array, Array, Array]:
            outcomes = _bit_by_bit(chances, np.ascontiguousarray(uniforms[lines.circuit, lines.bits.shape[1] :]))
            return np.arange(len(chances)), outcomes, lines.times

        return self._walk(params, rows, np.ones(len(rows), np.int64), choose)

    def likeliest(self, params: Array, row: Array, beam: int) -> Counts:
        """A beam search, with probabilities in place of counts. It is exhaustive if there is one stage."""

        def choose(lines: Counts, chances: Array) -> tuple[Array, Array, Array]:
            joint = (lines.times[:, None] * chances).ravel()
            best = np.argpartition(-joint, min(beam, len(joint)) - 1)[:beam]
            best = best[joint[best] > 0]
            return best // chances.shape[1], best % chances.shape[1], joint[best]

        return self._walk(params, row[None], np.ones(1), choose)

    def _walk(self, params: Array, rows: Array, shots: Array, choose: Choose) -> Counts:
        lines = Counts(np.arange(len(rows)), np.zeros((len(rows), 0), np.uint8), shots)
        sizes = np.zeros((len(rows), 0))  # of each projector; they carry 1 / chance, which keeps results near 1
        with progress.task("sampling", len(self._chosen)) as advance:
            for places, evaluator in self._chosen:
                width, parts = len(places), []
                step = max(1, _CHANCES_AT_ONCE // (2**width + rows.shape[1] + 2 * places.start))
                for start in range(0, len(sizes), step):
                    some, own = Counts(*(column[start : start + step] for column in lines)), sizes[start : start + step]
                    projectors = np.stack([own * (1 - some.bits), own * some.bits], axis=2).reshape(len(own), -1)
                    chances = np.maximum(evaluator(params, np.hstack([rows[some.circuit], projectors])).real, 0)
                    chances /= chances.sum(axis=1, keepdims=True)
                    parent, outcome, count = choose(some, chances)
                    bits = (outcome[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)
                    size = np.repeat(chances[parent, outcome, None] ** (-1 / width), width, axis=1)
                    parts.append(
                        (
                            some.circuit[parent],
                            np.hstack([some.bits[parent], bits]),
                            count,
                            np.hstack([own[parent], size]),
                        )
                    )
                circuit, bits, count, sizes = map(np.concatenate, zip(*parts, strict=True))
                lines = Counts(circuit, bits, count)
                advance(1)
        return lines

    def _stages(self, width: int) -> list[tuple[range, Evaluator]]:
        stages = []
        for start in range(0, len(self._qubits), width):
            places, rows = range(start, min(start + width, len(self._qubits))), self._rows(start)
            settings = replace(self._settings, batched=rows > 1, runs=rows * self._settings.calls)
            stages.append((places, Evaluator(partial(self._build, places), settings, self._program.source)))
        return stages

    def _build(self, places: range, planner: Planner, feed: Feed) -> list[Node]:
        first = self._program.width(per_row=True)
        projectors = {
            qubit: feed.variable([Symbol("", (), first + 2 * place + bit, True) for bit in (0, 1)], (2,))
            for place, qubit in enumerate(self._qubits[: places.start])
        }
        probe = MeasurementOperator(projectors, tuple(self._qubits[places.start : places.stop]))
        return Simulation(self._program, self._settings.method, planner, feed).measure([probe])

    def _rows(self, earlier_qubits: int) -> int:
        return self._circuits * min(self._shots, 1 << earlier_qubits)

    def _work(self, stages: Sequence[tuple[range, Evaluator]]) -> Work:
        parts = []
        for places, evaluator in stages:
            rows = self._rows(places.start)
            whole, piece = evaluator.work(rows), evaluator.work(min(rows, max(1, _CHANCES_AT_ONCE >> len(places))))
            seconds = whole.seconds + _SECONDS_PER_CHANCE * rows * 2 ** len(places)
            parts.append(whole._replace(seconds=seconds, memory_bytes=piece.memory_bytes + 20 * rows * places.start))
        return Work.in_turn(parts)


def bit_strings(bits: Array) -> list[str]:
    return [line.tobytes().decode() for line in bits.astype(np.uint8) + ord("0")]


@jit
def _bit_by_bit(chances: Array, uniforms: Array) -> Array:
    outcomes = np.zeros(len(chances), np.int64)
    for row in range(len(chances)):
        start, half, place = 0, chances.shape[1] // 2, 0
        while half:
            low, high = 0.0, 0.0
            for k in range(start, start + half):
                low, high = low + chances[row, k], high + chances[row, k + half]
            start += half * (uniforms[row, place] * (low + high) >= low)
            half, place = half // 2, place + 1
        outcomes[row] = start
    return outcomes
