"""Exact samples from a state vector that sweeps through the circuit, and holds only a few qubits at a time.

A qubit whose gates are all done can be measured at once, as nothing that happens later changes the law of its outcome.
It then leaves the state. A qubit joins only when its first gate is due. So a shallow circuit of any width is sampled
with a small state, in steps of

    new qubits join  →  the gates that the next qubit waits for  →  that qubit is measured, and leaves

`sweep_order` chooses the steps. This module prepares them, and `qknit.statevector.walk` takes them.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array, ceil_divide
from qknit.engine.contraction import Work
from qknit.engine.graph.nodes import Graph, Node
from qknit.network.feed import BoundFeed, Feed
from qknit.network.fused_gates import FusedGate
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings
from qknit.statevector.encoding import cos_sin_of, encode
from qknit.statevector.evolution import SETUP_SECONDS_PER_GATE, product_state
from qknit.statevector.gate_run import GateRun
from qknit.statevector.merging import merged, simple_gates
from qknit.statevector.passes import tile_qubits
from qknit.statevector.walk import SweepStep, Walk, first_narrow_step, matrices_pay

SECONDS_PER_AMPLITUDE = 3e-9  # of measuring a qubit, and of writing the state that is left

_AMPLITUDES_AT_ONCE = 1 << 17  # of the prefixes that take a step together
_SECONDS_PER_STEP = 2e-4  # in Python
_SECONDS_PER_PREFIX = 6e-8  # of drawing its outcome, and copying its bits
_SECONDS_PER_LONE_SHOT = 2e-8  # of a step by a transfer matrix, beside its entries
_SECONDS_PER_MATRIX_ENTRY = 2e-10
_SETUP_SECONDS_PER_STEP = 5e-4


class SweepSampler:
    """Draws outcomes of some of a circuit's qubits.

    Parameters
    ----------
    start, gates_by_step, order
        Each qubit's starting state; and the qubits in the order in which to measure them, with the gates before each.
    qubits
        Those of them that the outcomes have, in the order of their bits.
    shots
        About how many a row will have.
    settings, source
        The limits; and the program's name, for error messages.
    """

    def __init__(
        self,
        start: Sequence[Array],
        gates_by_step: Sequence[Sequence[FusedGate]],
        order: Sequence[int],
        qubits: Sequence[int],
        shots: int,
        settings: Settings,
        source: str,
    ):
        self._shots = shots
        self._resources = settings.resources
        self._feed = Feed(Graph(), source, frozenset())
        self._tile_qubits = tile_qubits(self._resources.float_bytes)
        gate_count = sum(map(len, gates_by_step))
        self.setup_seconds = _SETUP_SECONDS_PER_STEP * len(order) + SETUP_SECONDS_PER_GATE * gate_count

        step_of_qubit = {qubit: step for step, qubit in enumerate(order)}
        self._steps_of_outcome = [step_of_qubit[qubit] for qubit in qubits]
        self._step_angles: list[Node | None] = []  # by step, the variable of its gates' angles
        self._steps = []
        live: list[int] = []  # from the least significant qubit up
        for gates, measured in zip(gates_by_step, order, strict=True):
            needed = dict.fromkeys(chain([measured], *(gate.qubits for gate in gates)))
            joining = [qubit for qubit in needed if qubit not in live]
            live += joining
            self._steps.append(self._step([start[qubit] for qubit in joining], gates, live, measured))
            live.remove(measured)

    def _step(
        self, joining: Sequence[Array], gates: Sequence[FusedGate], live: Sequence[int], measured: int
    ) -> SweepStep:
        float_bytes = self._resources.float_bytes
        run = None
        simple = merged(simple_gates(gates))
        if simple:
            # Small states lie end to end in a tile, as if their numbers were more qubits.
            encoded = encode(simple, {qubit: bit for bit, qubit in enumerate(live)})
            run = GateRun(encoded, max(len(live), self._tile_qubits), float_bytes)
        self._step_angles.append(cos_sin_of(simple, self._feed))
        return SweepStep(
            fresh=product_state(joining[::-1], float_bytes),
            live_count=len(live),
            gates=run,
            measured_bit=live.index(measured),
        )

    # The cost

    def work(self) -> Work:
        """What one row costs at most, which is when no two shots share more of a prefix than they must."""
        amplitudes = [self._most_prefixes(number) << step.live_count for number, step in enumerate(self._steps)]
        flops = sum(amplitudes)
        for step, its_amplitudes in zip(self._steps, amplitudes, strict=True):
            if step.gates is not None:
                per_amplitude = step.gates.cost(reverse=False).multiply_adds >> self._run_qubits(step)
                flops += per_amplitude * its_amplitudes

        # Prefixes wait with their parents' states. Those that go first have at most half the shots, so few ever wait.
        largest_held = [
            min(its_amplitudes, max(self._amplitudes_at_once, 1 << step.live_count))
            for step, its_amplitudes in zip(self._steps, amplitudes, strict=True)
        ]
        held = sum(sorted(largest_held, reverse=True)[: 2 + self._shots.bit_length()])
        of_other_threads = (self._resources.threads - 1) * min(
            held, self._amplitudes_at_once * self._shots.bit_length()
        )
        state_bytes = 2 * self._resources.float_bytes * (held + of_other_threads + (2 << self._tile_qubits))
        outcome_bytes = 3 * self._most_prefixes(len(self._steps)) * len(self._steps)
        return Work(flops=flops, memory_bytes=state_bytes + outcome_bytes, seconds=sum(self._seconds_by_step))

    def seconds_on(self, threads: int) -> float:
        """The time of `work`, if there were so many threads."""
        return sum(self._seconds_by_step_on(threads))

    @cached_property
    def _seconds_by_step(self) -> list[float]:
        return self._seconds_by_step_on(self._resources.threads)

    def _seconds_by_step_on(self, threads: int) -> list[float]:
        by_step = []
        first_narrow = first_narrow_step(self._steps)
        for number, step in enumerate(self._steps):
            prefixes = self._most_prefixes(number)
            if number >= first_narrow and matrices_pay(prefixes, self._shots):
                entries = 0 if step.gates is None else 4**step.live_count // len(step.fresh)
                per_shot = _SECONDS_PER_LONE_SHOT + entries * _SECONDS_PER_MATRIX_ENTRY
                by_step.append(_SECONDS_PER_STEP + self._shots * per_shot / threads)
                continue
            amplitudes = prefixes << step.live_count
            threadable = amplitudes * SECONDS_PER_AMPLITUDE
            if step.gates is not None:
                cost = step.gates.cost(reverse=False)
                threadable += (cost.serial_seconds + cost.threadable_seconds) * amplitudes / 2 ** self._run_qubits(step)
            rounds = min(prefixes, ceil_divide(amplitudes, self._amplitudes_at_once))
            serial = rounds * _SECONDS_PER_STEP + prefixes * _SECONDS_PER_PREFIX
            by_step.append(serial + threadable / threads)
        return by_step

    def _most_prefixes(self, length: int) -> int:
        return min(self._shots, 1 << min(length, self._shots.bit_length()))

    def _run_qubits(self, step: SweepStep) -> int:
        return max(step.live_count, self._tile_qubits)

    @property
    def _amplitudes_at_once(self) -> int:
        """Fewer under a tight limit on memory."""
        return min(_AMPLITUDES_AT_ONCE, max(1 << self._tile_qubits, self._resources.memory >> 10))

    # Drawing

    def draw(self, params: Array, rows: Array, shots: Array, generator: np.random.Generator) -> Counts:
        """Draw ``shots[r]`` outcomes for each row r of inputs. One outcome may get several lines."""
        feed = BoundFeed(self._feed, params, rows, input_gradient=False)
        circuits = []
        finished = []
        with progress.task("sampling", sum(self._seconds_by_step) * int(shots.sum())) as advance:

            def report(steps: range, its_shots: int) -> None:
                advance(sum(self._seconds_by_step[steps.start : steps.stop]) * its_shots)

            for row, its_shots in enumerate(shots.tolist()):
                row_feed, _ = feed.feed(slice(row, row + 1))
                step_angles = [_values_of(cos_sin, feed.shared, row_feed[:, 0]) for cos_sin in self._step_angles]
                walk = Walk(self._steps, step_angles, self._amplitudes_at_once, self._resources, report)
                for bits, times in walk.outcomes(its_shots, generator):
                    finished.append((bits[:, self._steps_of_outcome], times))
                    circuits.append(np.full(len(times), row))
        bits, times = (np.concatenate(column) for column in zip(*finished, strict=True))
        return Counts(np.concatenate(circuits), bits, times)


def _values_of(cos_sin: Node | None, shared_feed: Array, row_feed: Array) -> Array:
    if cos_sin is None:
        return np.empty((0, 2))
    feed = row_feed if cos_sin.per_row else shared_feed
    return feed[cos_sin.offset : cos_sin.offset + cos_sin.size].reshape(-1, 2)
