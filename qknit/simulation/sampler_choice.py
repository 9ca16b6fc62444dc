"""Chooses how to draw samples of a whole circuit: by a `sweep`, or by the networks of `sampling`.

A sweep is cheap to plan, and wins wherever few qubits are live at a time. The networks are slow to plan, but can follow
any path, and so win on a circuit that is shaped like a tree, say. They are planned only if they stand a chance.
"""

from collections.abc import Sequence
from dataclasses import replace

from qknit import progress
from qknit.circuit.lightcone import LightCones
from qknit.circuit.program import Program
from qknit.network.fused_gates import FixedGate
from qknit.network.fusion import FusedCircuit
from qknit.simulation.sampling import ALWAYS_AT_ONCE, ExactSampler, seconds_of_last_stage
from qknit.simulation.settings import Settings
from qknit.simulation.sweep import SECONDS_PER_AMPLITUDE, SweepSampler
from qknit.simulation.sweep_order import SweepOrder, find_order, gates_by_step, pasts_of
from qknit.statevector.records import WIDEST_DENSE

_MOST_LIVE_QUBITS = 32
_MOST_QUBITS_SAVED_BY_A_BEAM = 8  # of those that are live in a greedy order
_BEAMS = (16, 256)  # the widths that are tried after a greedy search, while they are worth their time
_SECONDS_PER_BEAM_STEP = 2e-4  # for each partial order
_MOST_SECONDS_OF_A_BEAM = 6.0
_SECONDS_TO_PLAN_A_GATE = 1e-4  # into the network of one stage
_LEAST_SECONDS_TO_PLAN = 1.0
_QUBITS_PER_STAGE = 8
_TYPICAL_THREADS = 2


def cheapest_sampler(
    program: Program, qubits: Sequence[int], shots: int, settings: Settings
) -> SweepSampler | ExactSampler:
    """A sampler of these qubits, for about so many shots in each row of inputs."""
    needs_networks = settings.keep_cuts or settings.optimizer is not None
    if needs_networks or len(qubits) <= ALWAYS_AT_ONCE:
        return ExactSampler(program, qubits, 1, shots, settings)

    with progress.task("planning"):
        progress.expect(_SECONDS_TO_PLAN_A_GATE * program.gates)
        circuit = FusedCircuit(program, None)
        sweep = _planned_sweep(program, circuit, qubits, shots, settings)
        if sweep is None or sweep.work().memory_bytes > settings.resources.memory:
            return ExactSampler(program, qubits, 1, shots, settings)

        # One seed gives one result, so the choice must not depend on this machine's threads.
        typical = replace(settings, resources=replace(settings.resources, threads=_TYPICAL_THREADS))
        seconds = sweep.seconds_on(_TYPICAL_THREADS)
        stage_count = len(qubits) / _QUBITS_PER_STAGE
        seconds_to_plan_stages = max(_LEAST_SECONDS_TO_PLAN, _SECONDS_TO_PLAN_A_GATE * program.gates * stage_count)
        if seconds * settings.total_rows <= seconds_to_plan_stages:
            return sweep
        # The stages grow, so on average each takes up to half as long as the last.
        if seconds <= stage_count * seconds_of_last_stage(program, circuit, qubits, shots, typical) / 2:
            return sweep

        stages = ExactSampler(program, qubits, 1, shots, typical)
        if stages.work().memory_bytes > settings.resources.memory or stages.work().seconds >= seconds:
            return sweep
        if settings.resources.threads == _TYPICAL_THREADS:
            return stages
        return ExactSampler(program, qubits, 1, shots, settings)  # its paths are in the cache by now


def _planned_sweep(
    program: Program, circuit: FusedCircuit, qubits: Sequence[int], shots: int, settings: Settings
) -> SweepSampler | None:
    """None if it would need too many live qubits, or a gate is too wide for the kernels."""
    light_cones = LightCones([gate.qubits for gate in circuit.gates], [gate.diagonal for gate in circuit.gates])
    gates = [circuit.gates[number] for number in light_cones.gates_affecting(dict.fromkeys(qubits, True))]
    if any(isinstance(gate, FixedGate) and len(gate.qubits) > WIDEST_DENSE for gate in gates):
        return None

    # Any other qubit of the light cone is measured too, and its outcome is dropped.
    all_qubits = sorted({*qubits, *(qubit for gate in gates for qubit in gate.qubits)})
    order = _good_order(pasts_of(gates, all_qubits), shots * settings.total_rows)
    if order is None or 2 * settings.resources.float_bytes << max(order.live_counts) > settings.resources.memory:
        return None
    by_step = gates_by_step(gates, order.qubits)
    return SweepSampler(circuit.start, by_step, order.qubits, qubits, shots, settings, program.source)


def _good_order(pasts: dict[int, int], shots: float) -> SweepOrder | None:
    """It is searched for with wider beams, for as long as those take less time than the sweep would."""

    def seconds_of(order: SweepOrder) -> float:
        by_step = (min(shots, 2.0 ** min(step, 64)) * 2.0**count for step, count in enumerate(order.live_counts))
        return SECONDS_PER_AMPLITUDE * sum(by_step)

    best = find_order(pasts, 1, _MOST_LIVE_QUBITS + _MOST_QUBITS_SAVED_BY_A_BEAM)
    for beam in _BEAMS:
        search_seconds = beam * len(pasts) * _SECONDS_PER_BEAM_STEP
        if best is None or search_seconds > min(_MOST_SECONDS_OF_A_BEAM, seconds_of(best)):
            break
        found = find_order(pasts, beam, max(best.live_counts))
        best = min(best, found or best, key=seconds_of)
    if best is None or max(best.live_counts) > _MOST_LIVE_QUBITS:
        return None
    return best
