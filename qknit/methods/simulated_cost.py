"""The time and memory that the built-in sampler would take to stand in for a device."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from qknit.circuit.instructions import Operation
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Template
from qknit.engine.contraction import Work
from qknit.methods.figures import Figures, work_figures
from qknit.simulation.settings import Settings

MOST_SHOTS = 10**15  # that any run may take
_QUICKLY_PLANNED_BITS = 20


class SamplerLoad(NamedTuple):
    """What one fragment asks of the sampler."""

    template: Template
    circuits: int
    shots: int  # over all of its circuits


def simulated_cost(loads: Sequence[SamplerLoad], settings: Settings, bookkeeping_seconds: float) -> Figures:
    """The flops, memory, slices and time of sampling every fragment; or no figures, where they are not worth having."""
    # Planning a sampler for a wide fragment takes long, so it is left out if nobody asked for it or could run it.
    has_wide_fragment = any(load.template.bit_count > _QUICKLY_PLANNED_BITS for load in loads)
    too_many_shots = sum(load.shots for load in loads) > MOST_SHOTS
    if has_wide_fragment and (settings.hurried or too_many_shots):
        return {}

    device = BuiltinSampler(settings)
    work_by_likeness: dict[Hashable, Work] = {}
    parts = []
    for load in loads:
        likeness = _likeness(load)
        if likeness not in work_by_likeness:
            sampler = device.sampler_for(load.template, load.circuits, load.shots)
            work = sampler.work()
            work_by_likeness[likeness] = work._replace(seconds=work.seconds + sampler.setup_seconds)
        parts.append(work_by_likeness[likeness])
    return work_figures(Work.in_turn(parts), bookkeeping_seconds)


def usual_bits(template: Template) -> int:
    """The bits that vary in a circuit's outcomes. It makes about a third of its template's mid-circuit measurements."""
    final = len(template.measured_qubits)
    mid_circuit = template.bit_count - final
    return final + mid_circuit // 3


def _likeness(load: SamplerLoad) -> Hashable:
    """Equal for fragments that differ only in their angles, which cost the same and so are planned once."""
    instructions = []
    for instruction in load.template.program.instructions:
        kind = instruction.gate.name if isinstance(instruction, Operation) else type(instruction).__name__
        instructions.append((kind, instruction.qubits))
    return tuple(instructions), load.template.measured_qubits, load.circuits
