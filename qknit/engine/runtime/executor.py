"""Runs one tape: the shared steps once, then jobs of rows and slices on threads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Kind, Node
from qknit.engine.jit import jit
from qknit.engine.runtime.code import Code
from qknit.engine.runtime.kernel import VECTOR_BYTES
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.rows import Cotangent, Pullback, RowSource
from qknit.engine.runtime.schedule import Resources, Schedule, Scheduler
from qknit.engine.runtime.tape import Stage, Tape
from qknit.engine.threads import in_order

_KEPT_BYTES = 1 << 26  # a smaller memory is kept between calls, because fresh pages are slow

__all__ = ["Cotangent", "Pullback", "RowSource"]  # TRANSITIONAL: runtime.executor -> runtime.rows
__all__ += ["FlopMeter"]  # TRANSITIONAL: runtime.executor.FlopMeter -> runtime.meter.FlopMeter


class _Outcome(NamedTuple):
    rows: slice
    values: Array
    flops: int
    border: Array | None = None
    deliver: Callable[[], None] | None = None


class Executor:
    """Holds no state of a call, so several threads may call it at once."""

    def __init__(self, tape: Tape, resources: Resources, host_bytes_per_row: int):
        self.tape, self.resources, self._threads = tape, resources, resources.threads
        self.schedule = Scheduler(tape, resources, host_bytes_per_row).best
        self._real = np.dtype(f"f{resources.unit_bytes}")
        self.slices = prod(tape.slices)
        self._codes: dict[tuple[int, int], Code] = {}
        self._spare: dict[tuple[int, ...], list[Array]] = {}
        self._wiring: _Wiring | None = None

    def run(
        self,
        shared_feed: Array,
        rows: RowSource,
        out: Array,
        cotangent: Cotangent | None,
        meter: FlopMeter,
        columns: range | None = None,
    ) -> Array:
        """Add the outputs to ``out``. Returns the gradient of the shared feed, if the tape has one.

        A column is one slice of one row; ``columns`` chooses some, where others are done elsewhere.
        """
        wiring = self._wiring = self._wiring or _Wiring(self.tape)
        schedule = self.schedule(len(rows))
        gradient = np.zeros(len(shared_feed))
        with self._memory((1, self.tape.units[False])) as shared:
            feed = np.concatenate([shared_feed[wiring.read[False]], wiring.constants], dtype=self._real)
            gauges = self._run_shared(self.tape.setup, shared, feed, meter)
            first, total = (0, len(rows) * self.slices) if columns is None else (columns.start, columns.stop)
            jobs = (range(at, min(at + schedule.columns, total)) for at in range(first, total, schedule.columns))
            border = np.zeros(wiring.border_units)
            alone = meter if schedule.workers == 1 and schedule.columns == 1 else None

            def work(job: range) -> _Outcome:
                return self._job(job, schedule, shared[0], gauges, rows, cotangent, alone)

            for outcome in in_order(work, jobs, schedule.workers):
                out[outcome.rows] += outcome.values
                meter.add(outcome.flops)
                if outcome.deliver and outcome.border is not None:
                    border += outcome.border
                    outcome.deliver()
            if len(border):
                scale = _power_of_two(np.abs(border).max())
                adjoints = self._run_shared(
                    self.tape.setup_backward, shared, (border / scale).astype(self._real), meter
                )
                gradient[wiring.written[False]] = adjoints * wiring.signs[False] * scale
        return gradient

    def _run_shared(self, stage: Stage, shared: Array, feed: Array, meter: FlopMeter) -> Array:
        before = meter.flops
        results, macs = self._code(stage, 1).run(shared, shared[0], feed[:, None], self._threads, meter.add)
        meter.add(macs - (meter.flops - before))
        return results[:, 0].astype(float)

    def _job(
        self,
        job: range,
        schedule: Schedule,
        shared: Array,
        shared_gauges: Array,
        source: RowSource,
        cotangent: Cotangent | None,
        meter: FlopMeter | None,
    ) -> _Outcome:
        """``meter`` is given where jobs are so long that progress must be told from inside them."""
        tape, wiring, lanes, count = self.tape, self._wiring, schedule.lanes, len(job)
        assert wiring is not None
        row, slice_number = np.divmod(np.arange(job.start, job.stop), self.slices)
        rows = slice(int(row[0]), int(row[-1]) + 1)
        row -= rows.start
        firsts = np.flatnonzero(np.diff(row, prepend=-1)) if tape.slices else row

        def over_slices(matrix: Array) -> Array:
            return np.add.reduceat(matrix, firsts, axis=1) if tape.slices else matrix

        variables, pullback = source.feed(rows)
        feed = np.zeros((wiring.row_feed_units, -(-count // lanes) * lanes), self._real)
        wiring.fill(feed[:, :count], variables[:, row] if tape.slices else variables, slice_number)
        threads = self._threads if schedule.workers == 1 else 1
        told = meter.flops if meter else 0
        tick = meter.add if meter else None
        with self._memory((schedule.memories, tape.units[True], lanes)[: 3 if lanes > 1 else 2]) as memory:
            results, macs = self._code(tape.forward, lanes).run(memory, shared, feed, threads, tick)
            scales = wiring.scales(shared_gauges, results[wiring.output_units :, :count])
            values = np.empty((wiring.output_units // 2, count), complex)
            values.real, values.imag = (
                results[: wiring.output_units : 2, :count],
                results[1 : wiring.output_units : 2, :count],
            )
            values *= scales
            values = over_slices(values).T
            if cotangent is None:
                return _Outcome(rows, values, macs * count - (meter.flops - told if meter else 0))
            # Each column's seed is brought near 1, and its size is put back in double precision.
            seeds = cotangent(rows, values)[row].T * scales
            weights = _power_of_two(np.abs(seeds).max(axis=0))
            feed = np.zeros((wiring.output_units, feed.shape[1]), self._real)
            feed[::2, :count], feed[1::2, :count] = seeds.real / weights, seeds.imag / weights
            adjoints, more = self._code(tape.backward, lanes).run(memory, shared, feed, threads, tick)
            border, padded = np.zeros(wiring.border_units), np.zeros(feed.shape[1])
            padded[:count] = weights
            self._code(tape.backward, lanes).add_sums(memory, padded, border)
        written = wiring.written[True]

        def deliver() -> None:
            if len(written):
                gradient = np.zeros(variables.shape)
                gradient[written] = over_slices(adjoints[:, :count] * weights) * wiring.signs[True][:, None]
                pullback(gradient)

        return _Outcome(rows, values, (macs + more) * count - (meter.flops - told if meter else 0), border, deliver)

    def _code(self, stage: Stage, lanes: int) -> Code:
        key = id(stage), lanes
        if key not in self._codes:
            self._codes[key] = Code(stage, lanes)
        return self._codes[key]

    @contextmanager
    def _memory(self, shape: tuple[int, ...]) -> Iterator[Array]:
        spare = self._spare.setdefault(shape, [])
        try:
            memory = spare.pop()
        except IndexError:
            raw = np.empty(prod(shape) * self._real.itemsize + VECTOR_BYTES, np.uint8)
            start = -raw.ctypes.data % VECTOR_BYTES
            memory = raw[start : start + len(raw) - VECTOR_BYTES].view(self._real).reshape(shape)
        yield memory
        if memory.nbytes <= _KEPT_BYTES:
            spare.append(memory)


class _Wiring:
    """Which lines of the feeds and results belong to which nodes."""

    def __init__(self, tape: Tape):
        both = (False, True)
        self.read = {per_row: _feed_lines(tape.leaves(Kind.VARIABLE, per_row)) for per_row in both}
        self.written = {per_row: _feed_lines(tape.differentiated[per_row]) for per_row in both}
        # An adjoint is a derivative by z, so the derivative by Im z is minus its imaginary part.
        self.signs = {
            per_row: np.concatenate([np.empty(0), *(np.tile([1] if own.real else [1, -1], own.size) for own in nodes)])
            for per_row, nodes in tape.differentiated.items()
        }
        constants = [node.data.reshape(-1).view(float) for node in tape.leaves(Kind.CONSTANT, False)]
        self.constants = np.concatenate([np.empty(0), *constants])
        self.border_units = tape.setup_backward.loaded_units
        self.row_feed_units = tape.forward.loaded_units
        self.output_units = sum(output.units for output in tape.outputs)
        self._slices = tape.slices
        self._selectors = tape.leaves(Kind.SELECTOR, True)
        self._output_sizes = [output.size for output in tape.outputs]
        line = {gauge: k for k, gauge in enumerate(tape.leaves(Kind.GAUGE, False) + tape.leaves(Kind.GAUGE, True))}
        self._powers = np.array(
            [
                (k, line[gauge], power)
                for k, node in enumerate(tape.outputs)
                for gauge, power in tape.gauge_powers(node).items()
            ],
            np.int64,
        ).reshape(-1, 3)

    def fill(self, feed: Array, variables: Array, slice_number: Array) -> None:
        line = len(self.read[True])
        feed[:line] = variables[self.read[True]]
        for selector in self._selectors:
            if selector.offset < 0:
                feed[line] = 1
            else:
                chosen = slice_number // prod(self._slices[: selector.offset]) % selector.size
                feed[line + chosen, np.arange(len(chosen))] = 1
            line += selector.size

    def scales(self, shared_gauges: Array, row_gauges: Array) -> Array | float:
        """What undoes the rescaling, for each output entry and column."""
        if not len(self._powers):
            return 1.0
        exponents = np.zeros((len(self._output_sizes), row_gauges.shape[1]))
        _add_exponents(exponents, self._powers, np.log2(shared_gauges), np.log2(row_gauges, dtype=float))
        # A zero keeps whatever exponent it had reached, which must not overflow.
        scales: Array = np.exp2(np.minimum(-np.rint(exponents), 1000))
        return scales if len(scales) == 1 else np.repeat(scales, self._output_sizes, axis=0)


def _feed_lines(variables: Sequence[Node]) -> Array:
    offsets, units = np.array([(node.offset, node.units) for node in variables], np.int64).reshape(-1, 2).T
    lines: Array = np.repeat(offsets - np.cumsum(units) + units, units) + np.arange(units.sum())
    return lines


def _power_of_two(size: Array) -> Array:
    power: Array = np.ldexp(1.0, np.frexp(size)[1] - 1)
    return power


@jit
def _add_exponents(exponents: Array, powers: Array, shared: Array, per_row: Array) -> None:
    for k in range(len(powers)):
        output, line, power = powers[k, 0], powers[k, 1], powers[k, 2]
        for column in range(exponents.shape[1]):
            exponent = shared[line] if line < len(shared) else per_row[line - len(shared), column]
            exponents[output, column] += power * exponent
