"""Takes shots through the steps of a sweep, each of which adds qubits, applies gates, and measures one qubit.

The outcomes so far are a *prefix*, and shots that agree so far share one state. Many prefixes take a step together, in
one array. Where they outgrow the cache they are divided, and the parts go on one after another, each to the very end.
So few states ever wait in memory. Once few shots share a prefix, they finish by `transfer`, if the states are small.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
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
from qknit.statevector.transfer import TransferMatrices
from qknit.statevector.transfer_records import MOST_LIVE_QUBITS

_JOBS = 16  # that the threads share. It is fixed, and each has its own random numbers, so threads change no outcome
_FEWEST_PREFIXES_BY_MATRICES = 256  # fewer would not pay for making the matrices
_MOST_SHOTS_PER_PREFIX_BY_MATRICES = 8  # a shot's step by a matrix is about that much quicker than a prefix's


class SweepStep(NamedTuple):
    """What happens from one measurement to the next."""

    fresh: Array  # the state of the qubits that join, which become the most significant ones
    live_count: int  # of the qubits in the state, with those
    gates: GateRun | None
    measured_bit: int  # of the qubit that leaves, in an amplitude's number


def first_narrow_step(steps: Sequence[SweepStep]) -> int:
    """The number of the step from which on all are small enough for a transfer matrix."""
    wide = [number for number, step in enumerate(steps) if step.live_count > MOST_LIVE_QUBITS]
    return max(wide, default=-1) + 1


def matrices_pay(prefixes: int, shots: int) -> bool:
    """Whether so many shots are quicker one by one through transfer matrices, than by their prefixes."""
    return prefixes >= _FEWEST_PREFIXES_BY_MATRICES and shots <= _MOST_SHOTS_PER_PREFIX_BY_MATRICES * prefixes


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
    steps, step_angles
        The steps, and (cos φ, sin φ) for the angles of each one's gates.
    amplitudes_at_once
        How many the prefixes that take a step together may have.
    resources
        The precision and the threads.
    report
        Is told the numbers of the steps that are taken, and how many shots took them. Any thread may call it.
    """

    def __init__(
        self,
        steps: Sequence[SweepStep],
        step_angles: Sequence[Array],
        amplitudes_at_once: int,
        resources: Resources,
        report: Callable[[range, int], None],
    ):
        self._steps = steps
        self._step_angles = step_angles
        self._amplitudes_at_once = amplitudes_at_once
        self._resources = resources
        self._report = report
        self._first_narrow_step = first_narrow_step(steps)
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
            if steps_done >= self._first_narrow_step and matrices_pay(len(prefixes.times), prefixes.times.sum()):
                yield from self._by_matrices(prefixes, generator, self._resources.threads if may_share else 1)
            elif parts_needed == 1:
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

        floats, states = self._room_for_states(len(prefixes.times), step)
        self._collapse(prefixes, step.fresh, states)
        self._apply_gates(number, floats, threads)

        longer = _measured(prefixes, states, step.measured_bit, generator)
        self._report(range(number, number + 1), int(prefixes.times.sum()))
        return longer

    def _room_for_states(self, count: int, step: SweepStep) -> tuple[Array, Array]:
        """Floats, and the states that they begin with. Gates are applied to whole tiles, so zeros pad the floats."""
        amplitudes = count << step.live_count
        tile = 1 << tile_qubits(self._resources.float_bytes)
        floats = np.empty(2 * tile * ceil_divide(amplitudes, tile), f"f{self._resources.float_bytes}")
        floats[2 * amplitudes :] = 0
        return floats, as_complex(floats)[:amplitudes].reshape(count, -1)

    def _collapse(self, prefixes: _Prefixes, fresh: Array, states: Array) -> None:
        """Write what the last measurement has left of each prefix's state, joined by qubits in the state ``fresh``."""
        steps_done = prefixes.bits.shape[1]
        last_bit = self._steps[steps_done - 1].measured_bit if steps_done else 0
        last_outcomes = prefixes.bits[:, -1].copy() if steps_done else np.zeros(1, np.uint8)
        collapse(prefixes.parent_states, last_bit, prefixes.parents, last_outcomes, prefixes.scales, fresh, states)

    def _apply_gates(self, number: int, floats: Array, threads: int) -> None:
        gates = self._steps[number].gates
        if gates is not None:
            gates.apply(floats, self._step_angles[number], RoutineHost(threads, advance=lambda _: None))

    def _by_matrices(
        self, prefixes: _Prefixes, generator: np.random.Generator, threads: int
    ) -> Iterator[tuple[Array, Array]]:
        """Take each shot of these prefixes on its own to the end."""
        steps_left = range(prefixes.bits.shape[1], len(self._steps))
        parent_states = prefixes.parent_states
        states = np.empty((len(prefixes.times), parent_states.shape[1] // 2), parent_states.dtype)
        self._collapse(prefixes, np.ones(1, states.dtype), states)
        matrices = self._transfer_matrices

        def finish(job: tuple[Array, np.random.Generator]) -> tuple[Array, Array]:
            prefix_of_shot, its_generator = job
            later_bits = matrices.outcomes(states[prefix_of_shot], len(steps_left), its_generator)
            return np.hstack([prefixes.bits[prefix_of_shot], later_bits]), np.ones(len(prefix_of_shot), np.int64)

        every_shot = np.repeat(np.arange(len(prefixes.times)), prefixes.times)
        numbers_per_shot = len(steps_left) + states.shape[1]
        job_count = min(len(every_shot), ceil_divide(len(every_shot) * numbers_per_shot, 2 * self._amplitudes_at_once))
        jobs = zip(np.array_split(every_shot, job_count), generator.spawn(job_count), strict=True)
        for bits, times in map_in_order(finish, jobs, threads):
            self._report(steps_left, len(times))
            yield bits, times

    @cached_property
    def _transfer_matrices(self) -> TransferMatrices:
        """Each step is taken by every basis state of the qubits that were live before it."""
        narrow_steps = self._steps[self._first_narrow_step :]
        images: list[Array | None] = []
        for number, step in enumerate(narrow_steps, self._first_narrow_step):
            if step.gates is None and len(step.fresh) == 1:
                images.append(None)
                continue
            basis = np.eye((1 << step.live_count) // len(step.fresh))
            floats, states = self._room_for_states(len(basis), step)
            states[:] = np.kron(step.fresh, basis)
            self._apply_gates(number, floats, threads=1)
            images.append(states.copy())
        live_counts = [step.live_count for step in narrow_steps]
        return TransferMatrices(images, live_counts, [step.measured_bit for step in narrow_steps])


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
