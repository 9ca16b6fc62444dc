"""The built-in sampler: an ideal device. Each template is planned once, and its circuits are the rows of one call."""

from collections import deque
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
    """A device without noise, which draws its outcomes by contracting each circuit's network."""

    def __init__(self, settings: Settings):
        self._settings = replace(settings, keep_cuts=False)
        self._samplers: dict[_Workload, ExactSampler] = {}
        self._kept: set[ExactSampler] = set()  # those of them that have run
        self._kept_bytes = 0

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """The counts of each batch. Nothing is drawn unless all of them together are within the limits."""
        with progress.task("planning"):
            samplers = deque(self._sampler_of(batch) for batch in batches)
        check_limits(Work.in_turn(sampler.work() for sampler in samplers), self._settings)

        counts = []
        with progress.task("sampling", len(batches)) as advance:
            for batch in batches:
                sampler = samplers.popleft()
                counts.append(_draw(batch, sampler))
                self._keep_if_there_is_room(sampler)
                advance(1)
        return counts

    def sampler_for(self, template: Template, circuits: int, shots: int) -> ExactSampler:
        """A sampler that is planned for about this many circuits, and this many shots over all of them."""
        shots_per_circuit = ceil_divide(shots, circuits)
        # Shots beyond the number of possible outcomes only repeat them, and add no work.
        outcome_doublings = min(shots_per_circuit.bit_length(), template.bit_count)
        if template.bit_count <= ALWAYS_AT_ONCE:  # there is only one way to draw them
            outcome_doublings = 0
        workload = _Workload(
            template,
            circuits_class=circuits.bit_length() // _DOUBLINGS_PER_SIZE_CLASS,
            shots_class=outcome_doublings // _DOUBLINGS_PER_SIZE_CLASS,
        )
        if workload not in self._samplers:
            program, qubit_of_bit = defer_measurements(template)
            self._samplers[workload] = ExactSampler(program, qubit_of_bit, circuits, shots_per_circuit, self._settings)
        return self._samplers[workload]

    def _sampler_of(self, batch: CircuitBatch) -> ExactSampler:
        return self.sampler_for(batch.template, len(batch.rows), sum(batch.shots.tolist()))

    def _keep_if_there_is_room(self, sampler: ExactSampler) -> None:
        """A sampler that has run holds its working memory, which hundreds of fragments must not all do at once."""
        if sampler in self._kept:
            return
        needed_bytes = sampler.work().memory_bytes
        if self._kept_bytes + needed_bytes <= _KEPT_SHARE_OF_MEMORY * self._settings.resources.memory:
            self._kept.add(sampler)
            self._kept_bytes += needed_bytes
        else:
            self._samplers = {workload: other for workload, other in self._samplers.items() if other is not sampler}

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


def _draw(batch: CircuitBatch, sampler: ExactSampler) -> Counts:
    if batch.first_snapshot is None:
        return sampler.draw(batch.params, batch.rows, batch.shots, np.random.default_rng(batch.seed))
    uniforms = uniform_rows(batch.seed, batch.first_snapshot, len(batch.rows), batch.template.bit_count)
    return sampler.draw_one_each(batch.params, batch.rows, uniforms)
