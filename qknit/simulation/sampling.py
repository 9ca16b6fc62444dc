"""Exact samples from a circuit of any width, drawn a few qubits at a time.

The qubits are split into stages, whose outcomes x₁, x₂, … follow by the chain rule:

    p(x₁, x₂, …) = p(x₁) · p(x₂ | x₁) · …        p(xₖ | x₁ … xₖ₋₁) ∝ ⟨ψ| Π(x₁) ⊗ … ⊗ Π(xₖ₋₁) ⊗ Π(xₖ) |ψ⟩

The outcomes so far are a *prefix*. Each stage is one network, whose row of inputs ends in the diagonals of the prefix's
projectors Π, and whose output is the stage's distribution, of shape (prefixes, 2^qubits of the stage). Shots that
agree so far share a prefix, and so share a row.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qknit import progress
from qknit.circuit.expressions import Symbol
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.engine.arrays import Array
from qknit.engine.contraction import Work
from qknit.engine.graph.nodes import Node
from qknit.engine.jit import jit
from qknit.engine.paths.cache import PathCache
from qknit.engine.paths.planner import Planner
from qknit.network.braket import MeasurementOperator
from qknit.network.feed import Feed
from qknit.network.fusion import FusedCircuit
from qknit.simulation.counts import Counts
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Simulation
from qknit.simulation.limits import will_be_refused
from qknit.simulation.settings import Settings

ALWAYS_AT_ONCE = 8  # this many qubits are always one stage

_NEVER_AT_ONCE = 29  # and this many never are
_STAGE_QUBITS = 8
_PROBABILITIES_AT_ONCE = 1 << 21  # bounds the memory of one call of a stage
_SECONDS_PER_PROBABILITY = 3e-8  # of drawing from it
_SECONDS_WORTH_ANOTHER_PLAN = 0.25
_BYTES_PER_PREFIX_BIT = 20  # the bit, its projector's scale and their copies


class BeamSearch(NamedTuple):
    """The outcomes that survive a beam search, in no order."""

    bits: Array  # (outcomes, qubits)
    probabilities: Array  # (outcomes,)
    largest_dropped: float  # the probability of the likeliest prefix for which the beam had no room


class _Prefixes(NamedTuple):
    """The outcomes of the stages so far."""

    circuit: Array  # (prefixes,)
    bits: Array  # (prefixes, qubits so far)
    times: Array  # (prefixes,): the shots that share it, or in a beam search its probability
    # (prefixes, qubits so far). The scales of a prefix multiply to 1 / its probability. That keeps the network's
    # values near 1, where thousands of qubits would otherwise underflow.
    scales: Array

    def take(self, which: slice | Array) -> "_Prefixes":
        return _Prefixes(*(column[which] for column in self))


class _Branches(NamedTuple):
    """The longer prefixes that a stage keeps."""

    parent: Array  # the prefix that each one continues
    outcome: Array  # of the stage, as a number whose most significant bit is the stage's first qubit
    times: Array


# Decides the branches, given the prefixes and their distributions, of shape (prefixes, outcomes).
_ChooseBranches: TypeAlias = Callable[[_Prefixes, Array], _Branches]


class _Stage(NamedTuple):
    earlier_qubits: int  # how many the prefix has
    width: int  # how many this stage adds
    evaluator: Evaluator


class ExactSampler:
    """Draws outcomes of some of a program's qubits.

    Parameters
    ----------
    program
        The circuit. Each row of its inputs counts as one circuit.
    qubits
        Those to measure, in the order of the outcomes' bits.
    circuits, shots
        About how many rows a call will have, and how many shots each. They decide the stages, not the outcomes' law.
    settings
        The limits, and whether the cuts are kept.
    """

    def __init__(self, program: Program, qubits: Sequence[int], circuits: int, shots: int, settings: Settings):
        self._program = program
        self._qubits = qubits
        self._circuits = circuits
        self._shots = shots
        self._settings = settings
        self._circuit = FusedCircuit(program, lay_out(program) if settings.keep_cuts else None)
        with progress.task("planning"):
            candidates = [self._plan_stages(width) for width in _stage_widths(len(qubits), circuits, shots)]
            if self._may_be_cheaper_at_once(candidates):
                candidates.append(self._plan_stages(len(qubits)))
        self._stages = min(candidates, key=self._preference)

    def work(self, shots: int | None = None) -> Work:
        """What a call costs at most, which is when no two shots share a prefix. The default is the planned shots."""
        return self._work_of(self._stages, shots or self._shots)

    @property
    def setup_seconds(self) -> float:
        """The time that getting ready to run takes, once the paths are in the cache."""
        return sum(stage.evaluator.planned.setup_seconds for stage in self._stages)

    def draw(self, params: Array, rows: Array, shots: Array, generator: np.random.Generator) -> Counts:
        """Draw ``shots[r]`` outcomes for each row r of inputs."""

        def share_out(prefixes: _Prefixes, probabilities: Array) -> _Branches:
            drawn = generator.multinomial(prefixes.times, probabilities)
            parent, outcome = np.nonzero(drawn)
            return _Branches(parent, outcome, drawn[parent, outcome])

        return self._through_stages(params, rows, shots, share_out)

    def draw_one_each(self, params: Array, rows: Array, uniforms: Array) -> Counts:
        """Draw one outcome for each row, whose bit k follows from the random number ``uniforms[row, k]``.

        An outcome then depends neither on the rows around it nor on the stages.
        """

        def follow_uniforms(prefixes: _Prefixes, probabilities: Array) -> _Branches:
            bits_so_far = prefixes.bits.shape[1]
            unused = np.ascontiguousarray(uniforms[prefixes.circuit, bits_so_far:])
            outcomes = _draw_bit_by_bit(probabilities, unused)
            return _Branches(np.arange(len(outcomes)), outcomes, prefixes.times)

        return self._through_stages(params, rows, np.ones(len(rows), np.int64), follow_uniforms)

    def beam_search(self, params: Array, row: Array, beam: int, least: float) -> BeamSearch:
        """Keep, at each stage, the ``beam`` likeliest of the prefixes whose probability is above ``least``."""
        largest_dropped = 0.0

        def likeliest_of(probabilities: Array) -> Array:
            nonlocal largest_dropped
            kept = np.flatnonzero(probabilities > least)
            if len(kept) <= beam:
                return kept
            ranked = kept[np.argpartition(-probabilities[kept], beam)]
            largest_dropped = max(largest_dropped, float(probabilities[ranked[beam]]))
            return ranked[:beam]

        def keep_likeliest(prefixes: _Prefixes, probabilities: Array) -> _Branches:
            joint = (prefixes.times[:, None] * probabilities).ravel()
            best = likeliest_of(joint)
            parent, outcome = np.divmod(best, probabilities.shape[1])
            return _Branches(parent, outcome, joint[best])

        prefixes = _empty_prefixes(np.ones(1))
        with progress.task("searching", len(self._stages)) as advance:
            for stage in self._stages:
                # Each chunk of the prefixes offers its own best, and the best of those are kept as they come.
                best: list[_Prefixes] = []
                for part in _continued(prefixes, stage, params, row[None], keep_likeliest):
                    candidates = _joined([*best, part])
                    best = [candidates.take(likeliest_of(candidates.times))]
                [prefixes] = best
                if not len(prefixes.times):
                    return BeamSearch(np.zeros((0, len(self._qubits)), np.uint8), np.zeros(0), largest_dropped)
                advance(1)
        return BeamSearch(prefixes.bits, prefixes.times, largest_dropped)

    def _through_stages(self, params: Array, rows: Array, shots: Array, choose: _ChooseBranches) -> Counts:
        prefixes = _empty_prefixes(shots)
        with progress.task("sampling", len(self._stages)) as advance:
            for stage in self._stages:
                prefixes = _joined(_continued(prefixes, stage, params, rows, choose))
                advance(1)
        return Counts(prefixes.circuit, prefixes.bits, prefixes.times)

    def _plan_stages(self, width: int) -> list[_Stage]:
        stages = []
        for start in progress.timed_loop(range(0, len(self._qubits), width)):
            prefixes = self._most_prefixes(start, self._shots)
            qubits = self._qubits[: start + width]
            stages.append(_plan_stage(self._program, self._circuit, qubits, start, prefixes, self._settings))
            if will_be_refused(self._work_of(stages[-1:], self._shots), self._settings):
                break  # these stages will never run, so the rest need no planning
        return stages

    def _may_be_cheaper_at_once(self, candidates: list[list[_Stage]]) -> bool:
        """In a deep circuit each prefix costs as much as the whole state, so stages lose even with few shots."""
        if len(self._qubits) >= _NEVER_AT_ONCE or any(len(stages) == 1 for stages in candidates):
            return False
        seconds_in_stages = min(self._work_of(stages, self._shots).seconds for stages in candidates)
        seconds_to_draw_at_once: float = _SECONDS_PER_PROBABILITY * self._circuits * 2 ** len(self._qubits)
        return seconds_in_stages > seconds_to_draw_at_once + _SECONDS_WORTH_ANOTHER_PLAN

    def _most_prefixes(self, earlier_qubits: int, shots: int) -> int:
        return self._circuits * min(shots, 2**earlier_qubits)

    def _preference(self, stages: Sequence[_Stage]) -> tuple[bool, float]:
        """Stages that fit the memory come first, and among them the fastest."""
        work = self._work_of(stages, self._shots)
        return work.memory_bytes > self._settings.resources.memory, work.seconds

    def _work_of(self, stages: Sequence[_Stage], shots: int) -> Work:
        parts = []
        for stage in stages:
            prefixes = self._most_prefixes(stage.earlier_qubits, shots)
            chunk = min(prefixes, max(1, _PROBABILITIES_AT_ONCE >> stage.width))
            work = stage.evaluator.planned.work(prefixes)
            drawing_seconds = _SECONDS_PER_PROBABILITY * prefixes * 2**stage.width
            # The engine holds one chunk at a time, but all the prefixes are held throughout.
            chunk_bytes = stage.evaluator.planned.work(chunk).memory_bytes
            prefix_bytes = _BYTES_PER_PREFIX_BIT * prefixes * stage.earlier_qubits
            parts.append(work._replace(seconds=work.seconds + drawing_seconds, memory_bytes=chunk_bytes + prefix_bytes))
        return Work.in_turn(parts)


@dataclass(frozen=True)
class _StageNetwork:
    """The distribution of some qubits, with a projector on each earlier one that is read from the row."""

    program: Program
    circuit: FusedCircuit
    earlier_qubits: Sequence[int]
    open_qubits: tuple[int, ...]
    keep_cuts: bool

    def add_networks(self, planner: Planner, feed: Feed) -> list[Node]:
        column = self.program.input_size  # the projectors' diagonals follow the program's own inputs
        projectors: dict[tuple[int, ...], Node] = {}
        for qubit in self.earlier_qubits:
            diagonal = [Symbol(name="", index=(), position=column + bit, per_row=True) for bit in (0, 1)]
            projectors[(qubit,)] = feed.variable(diagonal, (2,))
            column += 2
        simulation = Simulation(self.program, planner, feed, self.keep_cuts, self.circuit)
        return simulation.measure([MeasurementOperator(projectors, self.open_qubits)])


def _plan_stage(
    program: Program, circuit: FusedCircuit, qubits: Sequence[int], start: int, prefixes: int, settings: Settings
) -> _Stage:
    """The stage of the qubits from ``start`` on, for so many prefixes of those before."""
    network = _StageNetwork(
        program=program,
        circuit=circuit,
        earlier_qubits=qubits[:start],
        open_qubits=tuple(qubits[start:]),
        keep_cuts=settings.keep_cuts,
    )
    settings = replace(settings, batched=prefixes > 1, total_rows=prefixes * settings.calls)
    return _Stage(start, len(network.open_qubits), Evaluator(network.add_networks, settings, program.source))


def seconds_of_last_stage(
    program: Program, circuit: FusedCircuit, qubits: Sequence[int], shots: int, settings: Settings
) -> float:
    """A quick estimate for the stage that is usually the costliest, in a single circuit."""
    start = max(0, len(qubits) - _STAGE_QUBITS // 2)
    prefixes = min(shots, 2**start)
    stage = _plan_stage(
        program,
        circuit,
        qubits,
        start,
        prefixes,
        replace(settings, hurried=True, path_cache=PathCache(uses_disk=settings.optimizer is None)),
    )
    return stage.evaluator.planned.work(prefixes).seconds


def _stage_widths(qubits: int, circuits: int, shots: int) -> list[int]:
    """The widths that are worth planning, so that the cheaper can be chosen: all qubits at once, or a few."""
    outcomes = 2**qubits
    is_narrow = qubits <= ALWAYS_AT_ONCE
    widths = []
    if qubits < _NEVER_AT_ONCE and (is_narrow or circuits == 1 or outcomes <= 256 * shots):
        widths.append(max(1, qubits))
    # Stages can gain only if the shots leave most of the outcomes unvisited.
    if not widths or (not is_narrow and outcomes > 4 * shots):
        widths.append(_STAGE_QUBITS if shots >= 64 else _STAGE_QUBITS // 2)
    return widths


def _empty_prefixes(times: Array) -> _Prefixes:
    """One for each circuit, before the first stage."""
    circuits = len(times)
    return _Prefixes(
        circuit=np.arange(circuits), bits=np.zeros((circuits, 0), np.uint8), times=times, scales=np.zeros((circuits, 0))
    )


def _continued(
    prefixes: _Prefixes, stage: _Stage, params: Array, rows: Array, choose: _ChooseBranches
) -> Iterator[_Prefixes]:
    """The prefixes after one more stage, a chunk at a time."""
    numbers_per_prefix = 2**stage.width + rows.shape[1] + 2 * stage.earlier_qubits
    chunk = max(1, _PROBABILITIES_AT_ONCE // numbers_per_prefix)
    for start in range(0, len(prefixes.times), chunk):
        some = prefixes.take(slice(start, start + chunk))
        probabilities = _conditional_probabilities(stage, params, rows, some)
        yield _extended(some, choose(some, probabilities), probabilities, stage.width)


def _joined(parts: Iterable[_Prefixes]) -> _Prefixes:
    return _Prefixes(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _conditional_probabilities(stage: _Stage, params: Array, rows: Array, prefixes: _Prefixes) -> Array:
    """The stage's distribution for each prefix, of shape (prefixes, outcomes)."""
    on_zero = prefixes.scales * (1 - prefixes.bits)
    on_one = prefixes.scales * prefixes.bits
    diagonals = np.stack([on_zero, on_one], axis=2).reshape(len(on_zero), -1)
    values = stage.evaluator(params, np.hstack([rows[prefixes.circuit], diagonals]))
    probabilities: Array = np.maximum(values.real, 0)  # rounding can leave a zero slightly negative
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


def _extended(prefixes: _Prefixes, branches: _Branches, probabilities: Array, width: int) -> _Prefixes:
    """The prefixes with the bits of a stage's outcomes added."""
    parent = branches.parent
    shifts = np.arange(width)[::-1]
    new_bits = ((branches.outcome[:, None] >> shifts) & 1).astype(np.uint8)
    scale_per_qubit = probabilities[parent, branches.outcome, None] ** (-1 / width)
    return _Prefixes(
        circuit=prefixes.circuit[parent],
        bits=np.hstack([prefixes.bits[parent], new_bits]),
        times=branches.times,
        scales=np.hstack([prefixes.scales[parent], np.repeat(scale_per_qubit, width, axis=1)]),
    )


@jit
def _draw_bit_by_bit(probabilities: Array, uniforms: Array) -> Array:
    """An outcome for each row, by halving the range of outcomes with one uniform number for each bit."""
    outcomes = np.zeros(len(probabilities), np.int64)
    for row in range(len(probabilities)):
        start = 0
        half = probabilities.shape[1] // 2
        bit = 0
        while half:
            weight_of_zero = 0.0
            weight_of_one = 0.0
            for outcome in range(start, start + half):
                weight_of_zero += probabilities[row, outcome]
                weight_of_one += probabilities[row, outcome + half]
            if uniforms[row, bit] * (weight_of_zero + weight_of_one) >= weight_of_zero:
                start += half
            half //= 2
            bit += 1
        outcomes[row] = start
    return outcomes
