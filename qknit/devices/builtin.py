"""The built-in sampler: an ideal device. Each template is planned once, and its circuits are rows of one batch."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import numpy as np

from qknit import progress
from qknit.circuit.instructions import Measure
from qknit.circuit.program import Program, Register
from qknit.circuit.rewriting import call
from qknit.devices.interface import CircuitBatch, Template, random_stream
from qknit.engine.contraction import Work
from qknit.simulation.counts import Counts
from qknit.simulation.limits import check_limits
from qknit.simulation.sampling import ExactSampler
from qknit.simulation.settings import Settings


class BuiltinSampler:
    def __init__(self, settings: Settings):
        self._settings = replace(settings, keep_cuts=False)
        self._samplers: dict[tuple[Template, int, int], ExactSampler] = {}

    def sampler(self, template: Template, circuits: int, shots: int) -> ExactSampler:
        """For about this many circuits, and shots in all."""
        each = -(-shots // circuits)
        key = template, circuits.bit_length() // 3, min(each.bit_length(), template.bits) // 3
        if key not in self._samplers:
            self._samplers[key] = ExactSampler(*deferred(template), circuits, each, self._settings)
        return self._samplers[key]

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        with progress.task("planning"):
            samplers = [self.sampler(own.template, len(own.rows), int(own.shots.sum())) for own in batches]
        check_limits(Work.in_turn(sampler.work() for sampler in samplers), self._settings)
        results = []
        with progress.task("sampling", len(batches)) as advance:
            for (template, params, rows, shots, seed, first), sampler in zip(batches, samplers, strict=True):
                if first is None:
                    results.append(sampler.draw(params, rows, shots, np.random.default_rng(seed)))
                else:
                    results.append(
                        sampler.draw_one_each(params, rows, random_stream(seed, first, len(rows), template.bits))
                    )
                advance(1)
        return results


def deferred(template: Template) -> tuple[Program, list[int]]:
    """The template with each mid-circuit measurement as a copy onto a new qubit, and the qubit of each bit."""
    operations, qubits, count = [], list(template.measured), template.program.qubits
    for operation in template.program.instructions:
        if isinstance(operation, Measure):
            operation = call("cry", (*operation.qubits, count), pi * operation.enabled)
            qubits.append(count)
            count += 1
        operations.append(operation)
    return replace(template.program, registers=(Register("q", range(count)),), instructions=tuple(operations)), qubits
