"""Takes shots through the steps of a sweep, each of which adds qubits, applies gates, and measures one qubit.

The outcomes so far are a *prefix*, and shots that agree so far share one state. Many prefixes take a step together, in
one array. Where they outgrow the cache they are divided, and the parts go on one after another, each to the very end.
So few states ever wait in memory.
"""

from collections.abc import Callable, Iterator, Sequence
from threading import Event
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, ceil_divide
from qknit.engine.graph.routine import RoutineHost
from qknit.engine.runtime.resources import Resources
from qknit.engine.threads import map_in_order
from qknit.statevector.collapse_kernels import branches, collapse, outcome_weights
from qknit.statevector.gate_run import GateRun, as_complex
from qknit.statevector.passes import tile_qubits

_JOBS = 16  # that the threads share. It is fixed, and each has its own random numbers, so threads change no outcome


class SweepStep(NamedTuple):
    """What happens from one measurement to the next."""

    fresh: Array  # the state of the qubits that join, which become the most significant ones
    live_count: int  # of the qubits in the state, with those
    gates: GateRun | None
    measured_bit: int  # of the qubit that leaves, in an amplitude's number


class _Prefixes(NamedTuple):
    """Prefixes that have just been made longer by one outcome, and whose states are still to be written."""

    bits: Array  # (prefixes, steps so far)
    times: Array  # (prefixes,): the shots that share each
    parents: Array  # (prefixes,): which of the parent states each continues
    scales: Array  # (prefixes,): what brings its state back to length 1
    parent_states: Array  # (parents, amplitudes), as they were before the measurement

    def in_parts(self, count: int) -> list["_Prefixes"]:
        """At most so many parts of equal length, from that with most shots down."""
        length = ceil_divide(len(self.times), count)
        parts = []
        for start in range(0, len(self.times), length):
            columns = (column[start : start + length] for column in self[:-1])
            parts.append(_Prefixes(*columns, self.parent_states))  # type: ignore[call-arg]
        return sorted(parts, key=lambda part: -part.times.sum())


class Walk:
    """The steps of a sweep at one set of angles.

    Parameters
    ----------
    steps, circles
        The steps, and (cos φ, sin φ) for the angles of each one's gates.
    amplitudes_at_once
        How many the prefixes that take a step together may have.
    resources
        The precision and the threads.
    report
        Is told the number of each step that is taken, and how many shots took it. Any thread may call it.
    """

    def __init__(
        self,
        steps: Sequence[SweepStep],
        circles: Sequence[Array],
        amplitudes_at_once: int,
        resources: Resources,
        report: Callable[[int, int], None],
    ):
        self._steps = steps
        self._circles = circles
        self._amplitudes_at_once = amplitudes_at_once
        self._resources = resources
        self._report = report
        self._abandoned = Event()  # tells the other threads to stop, as after Ctrl-C

    def outcomes(self, shots: int, generator: np.random.Generator) -> list[tuple[Array, Array]]:
        """Tables of whole outcomes: their bits, of shape (outcomes, steps), and how often each was drawn."""
        # The sweep starts as if a qubit in |0⟩ had just been measured.
        float_dtype = np.dtype(f"f{self._resources.float_bytes}")
        start = _Prefixes(
            bits=np.zeros((1, 0), np.uint8),
            times=np.array([shots]),
            parents=np.zeros(1, np.int64),
            scales=np.ones(1, float_dtype),
            parent_states=as_complex(np.array([[1, 0, 0, 0]], float_dtype)),
        )
        try:
            return list(self._to_the_end(start, generator, may_share=True))
        finally:
            self._abandoned.set()

    def _to_the_end(
        self, start: _Prefixes, generator: np.random.Generator, may_share: bool
    ) -> Iterator[tuple[Array, Array]]:
        """With ``may_share``, the threads share each step's gates, until there are prefixes enough for a job each."""
        waiting = [start]
        while waiting and not self._abandoned.is_set():
            prefixes = self._stepped(waiting.pop(), generator, self._resources.threads if may_share else 1)
            steps_done = prefixes.bits.shape[1]
            if steps_done == len(self._steps):
                yield prefixes.bits, prefixes.times
                continue

            amplitudes = len(prefixes.times) << self._steps[steps_done].live_count
            parts_needed = ceil_divide(amplitudes, self._amplitudes_at_once)
            if parts_needed == 1:
                waiting.append(prefixes)
            elif may_share and len(prefixes.times) >= _JOBS:
                yield from self._in_jobs(prefixes.in_parts(max(_JOBS, parts_needed)), generator)
            else:
                waiting += prefixes.in_parts(parts_needed)

    def _in_jobs(self, parts: Sequence[_Prefixes], generator: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        def finish(job: tuple[_Prefixes, np.random.Generator]) -> list[tuple[Array, Array]]:
            return list(self._to_the_end(*job, may_share=False))

        jobs = zip(parts, generator.spawn(len(parts)), strict=True)
        for outcomes in map_in_order(finish, jobs, self._resources.threads):
            yield from outcomes

    def _stepped(self, prefixes: _Prefixes, generator: np.random.Generator, threads: int) -> _Prefixes:
        number = prefixes.bits.shape[1]
        step = self._steps[number]

        # The gates are applied to whole tiles, so the states are padded with zeros.
        amplitudes = len(prefixes.times) << step.live_count
        tile = 1 << tile_qubits(self._resources.float_bytes)
        floats = np.empty(2 * tile * ceil_divide(amplitudes, tile), prefixes.scales.dtype)
        floats[2 * amplitudes :] = 0
        states = as_complex(floats)[:amplitudes].reshape(len(prefixes.times), -1)

        last_bit = self._steps[number - 1].measured_bit if number else 0
        last_outcomes = prefixes.bits[:, -1].copy() if number else np.zeros(1, np.uint8)
        collapse(prefixes.parent_states, last_bit, prefixes.parents, last_outcomes, prefixes.scales, step.fresh, states)
        if step.gates is not None:
            step.gates.apply(floats, self._circles[number], RoutineHost(threads, advance=lambda _: None))

        longer = _measured(prefixes, states, step.measured_bit, generator)
        self._report(number, int(prefixes.times.sum()))
        return longer


def _measured(prefixes: _Prefixes, states: Array, bit: int, generator: np.random.Generator) -> _Prefixes:
    """Share each prefix's shots between the two outcomes of one qubit."""
    weights = outcome_weights(states, bit)
    chance_of_one = weights[:, 1] / (weights[:, 0] + weights[:, 1])
    # After some steps nearly every prefix has a single shot, for which a uniform number is much the quicker.
    ones = (generator.random(len(states)) < chance_of_one).astype(np.int64)
    shared = np.flatnonzero(prefixes.times > 1)
    ones[shared] = generator.binomial(prefixes.times[shared], chance_of_one[shared])

    bits, times, parents, scales = branches(prefixes.bits, prefixes.times, ones, weights)
    return _Prefixes(
        bits=bits, times=times, parents=parents, scales=scales.astype(prefixes.scales.dtype), parent_states=states
    )
