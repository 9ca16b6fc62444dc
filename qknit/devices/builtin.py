"""The built-in sampler: an ideal device. Each template is planned once, and its circuits are the rows of one call."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.circuit.instructions import Instruction, Measure
from qknit.circuit.program import Program, Register
from qknit.circuit.rewriting import named_operation
from qknit.devices.interface import CircuitBatch, Template
from qknit.devices.single_shots import uniform_rows
from qknit.engine.arrays import ceil_divide
from qknit.engine.contraction import Work
from qknit.simulation.counts import Counts
from qknit.simulation.limits import check_limits
from qknit.simulation.sampling import ALWAYS_AT_ONCE, ExactSampler
from qknit.simulation.settings import Settings

_DOUBLINGS_PER_SIZE_CLASS = 3  # so a sampler is reused for workloads within a factor of about eight
_KEPT_SHARE_OF_MEMORY = 0.1
_BYTES_PER_PLANNED_GATE = 8000  # for its tensors and its steps on the tapes


class UnitaryCircuit(NamedTuple):
    """A circuit that measures only at the end."""

    program: Program
    qubit_of_bit: list[int]  # the qubit that gives each bit of an outcome


class _Workload(NamedTuple):
    """What the best plan for a sampler depends on."""

    template: Template
    circuits_class: int
    shots_class: int


class BuiltinSampler:
    """A device without noise, which draws its outcomes by contracting each circuit's network.

    It keeps the samplers that it has planned while they fit a share of the memory, which those of hundreds of fragments
    may not. The others are planned again when they are needed.
    """

    def __init__(self, settings: Settings):
        self._settings = replace(settings, keep_cuts=False)
        self._samplers: dict[_Workload, ExactSampler] = {}
        self._bytes_of_sampler: dict[_Workload, int] = {}
        self._spare_bytes = _KEPT_SHARE_OF_MEMORY * settings.resources.memory

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """The counts of each batch. Nothing is drawn unless all of them together are within the limits."""
        sizes = [(batch.template, len(batch.rows), sum(batch.shots.tolist())) for batch in batches]
        with progress.task("planning"):
            work = Work.in_turn(self.sampler_for(*size).work() for size in sizes)
        check_limits(work, self._settings)

        counts = []
        with progress.task("sampling", len(batches)) as advance:
            for batch, size in zip(batches, sizes, strict=True):
                sampler = self.sampler_for(*size)
                counts.append(_draw(batch, sampler))
                self._keep_if_there_is_room(_workload_of(*size), sampler, working_bytes=sampler.work().memory_bytes)
                advance(1)
        return counts

    def sampler_for(self, template: Template, circuits: int, shots: int) -> ExactSampler:
        """A sampler that is planned for about this many circuits, and this many shots over all of them."""
        workload = _workload_of(template, circuits, shots)
        if workload in self._samplers:
            return self._samplers[workload]
        program, qubit_of_bit = defer_measurements(template)
        sampler = ExactSampler(program, qubit_of_bit, circuits, ceil_divide(shots, circuits), self._settings)
        self._keep_if_there_is_room(workload, sampler, working_bytes=0)
        return sampler

    def _keep_if_there_is_room(self, workload: _Workload, sampler: ExactSampler, working_bytes: int) -> None:
        """A sampler holds its plan, and once it has run, its working memory too."""
        self._samplers.pop(workload, None)
        self._spare_bytes += self._bytes_of_sampler.pop(workload, 0)

        needed_bytes = _BYTES_PER_PLANNED_GATE * len(workload.template.program.instructions) + working_bytes
        if needed_bytes <= self._spare_bytes:
            self._samplers[workload] = sampler
            self._bytes_of_sampler[workload] = needed_bytes
            self._spare_bytes -= needed_bytes

    def __reduce__(self) -> tuple[type["BuiltinSampler"], tuple[Settings]]:
        """Samplers hold compiled code, which cannot be pickled, so a copy plans its own."""
        return BuiltinSampler, (self._settings,)


def defer_measurements(template: Template) -> UnitaryCircuit:
    """The template with each mid-circuit measurement replaced by a copy onto a new qubit, which is measured last."""
    instructions: list[Instruction] = []
    qubit_of_bit = list(template.measured_qubits)
    qubit_count = template.program.qubits
    for instruction in template.program.instructions:
        if isinstance(instruction, Measure):
            # On a target in |0⟩, cry(π) acts as a CNOT, and cry(0) does nothing. So the angle can be the switch.
            new_qubit = qubit_count
            qubit_count += 1
            instructions.append(named_operation("cry", (instruction.qubit, new_qubit), pi * instruction.enabled))
            qubit_of_bit.append(new_qubit)
        else:
            instructions.append(instruction)
    program = replace(
        template.program, registers=(Register("q", range(qubit_count)),), instructions=tuple(instructions)
    )
    return UnitaryCircuit(program, qubit_of_bit)


def _workload_of(template: Template, circuits: int, shots: int) -> _Workload:
    # Shots beyond the number of possible outcomes only repeat them, and add no work.
    outcome_doublings = min(ceil_divide(shots, circuits).bit_length(), template.bit_count)
    if template.bit_count <= ALWAYS_AT_ONCE:  # there is only one way to draw them
        outcome_doublings = 0
    return _Workload(
        template,
        circuits_class=circuits.bit_length() // _DOUBLINGS_PER_SIZE_CLASS,
        shots_class=outcome_doublings // _DOUBLINGS_PER_SIZE_CLASS,
    )


def _draw(batch: CircuitBatch, sampler: ExactSampler) -> Counts:
    if batch.first_snapshot is None:
        return sampler.draw(batch.params, batch.rows, batch.shots, np.random.default_rng(batch.seed))
    uniforms = uniform_rows(batch.seed, batch.first_snapshot, len(batch.rows), batch.template.bit_count)
    return sampler.draw_one_each(batch.params, batch.rows, uniforms)
