"""What a run with shots will take, found without running it: its shots and circuits, and the simulator's time."""

from math import log10, prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.devices.interface import Template
from qknit.engine.arrays import Array
from qknit.methods.figures import Figures, count_figures, log_figures
from qknit.methods.shots.allocation import allocate
from qknit.methods.shots.drawn_terms import MOST_DRAWS
from qknit.methods.shots.estimate import Query
from qknit.methods.shots.experiment import Experiment
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost
from qknit.simulation.settings import Settings

_LISTED_CIRCUITS = 50_000  # past this they are bounded, not counted
_LOG10_ENDLESS_SHOTS = 18  # more than any run can have, and still a 64-bit number
_LEAST_LOGARITHM_ARGUMENT = 1e-300

# The time of the bookkeeping around the sampler.
_SECONDS_PER_CIRCUIT = 1e-5
_SECONDS_PER_OUTCOME = 1.5e-7  # for each distinct one of a circuit


class DeviceCost(NamedTuple):
    """What a device would bear for one row of inputs."""

    terms: int  # the product of the cuts' numbers of terms
    circuit_counts: list[int]  # by subexperiment
    log10_shots: float
    log10_overhead: float  # of the Pauli term that has the largest

    def figures(self) -> Figures:
        """As the cost report has them."""
        return {
            **count_figures("terms", self.terms),
            **count_figures("circuits", sum(self.circuit_counts)),
            **log_figures("shots", self.log10_shots),
            "log10_overhead": self.log10_overhead,
        }


def log10_shot_bound(experiment: Experiment, query: Query, bindings: Bindings, epsilon: float) -> float:
    """log₁₀ of the shots that keep each output's standard error within ε: (Σ |coefficient| · γ)² / ε² for the worst."""
    log_gammas = experiment.log_gammas(bindings.params, bindings.inputs)
    largest_log = log_gammas.max()  # taken out of the sum, as γ itself may overflow
    relative_gammas = np.exp(log_gammas[query.pauli_term_of_summand] - largest_log)
    is_measured = experiment.pauli_codes[query.pauli_term_of_summand].any(axis=1)  # the identity has no error
    sums = np.bincount(query.output_of_summand, np.abs(query.weights) * relative_gammas * is_measured)
    worst_sum = max(sums.max(), _LEAST_LOGARITHM_ARGUMENT)
    log10_shots: float = 2 * (log10(worst_sum / epsilon) + largest_log / np.log(10))
    return max(0.0, log10_shots)


def device_cost(
    experiment: Experiment, pauli_term_sizes: Array, bindings: Bindings, log10_shots: float, seed: list[int]
) -> DeviceCost:
    """The cost at the one row of ``bindings``, with the circuits that all terms of all cuts would take."""
    params = bindings.params
    inputs = bindings.inputs
    cut_weights = experiment.cut_weights(params, inputs)
    circuit_counts = experiment.circuit_counts(cut_weights)

    entries = 0
    for subexperiment in experiment.subexperiments:
        entries += prod(location.variant_count for location in subexperiment.locations)
    if max(sum(circuit_counts), entries) <= _LISTED_CIRCUITS:
        allocation = allocate(experiment, params, inputs, pauli_term_sizes, 10**_LOG10_ENDLESS_SHOTS, seed)
        circuit_counts = [len(rows) for rows in allocation.template_rows]

    return DeviceCost(
        terms=prod(int(np.count_nonzero(weights)) for weights in cut_weights),
        circuit_counts=circuit_counts,
        log10_shots=log10_shots,
        log10_overhead=2 * float(experiment.log_gammas(params, inputs).max() / np.log(10)),
    )


def simulator_figures(experiment: Experiment, cost: DeviceCost, rows: int, settings: Settings) -> Figures:
    """The flops, memory and time of the built-in sampler, if every fragment got the same shots."""
    shots = round(10 ** min(cost.log10_shots, _LOG10_ENDLESS_SHOTS))
    shots_per_fragment = max(1, shots // max(1, len(cost.circuit_counts)))
    loads = []
    for subexperiment, circuit_count in zip(experiment.subexperiments, cost.circuit_counts, strict=True):
        if circuit_count:
            circuits = min(circuit_count, shots_per_fragment, MOST_DRAWS)  # if it has more, terms are drawn
            loads.append(SamplerLoad(subexperiment.template, circuits * rows, shots_per_fragment * rows))
    return simulated_cost(loads, settings, sum(_bookkeeping_seconds(load) for load in loads))


def _bookkeeping_seconds(load: SamplerLoad) -> float:
    possible_outcomes = load.circuits << min(_usual_bits(load.template), 64)
    outcomes = min(load.shots, possible_outcomes)
    return load.circuits * _SECONDS_PER_CIRCUIT + outcomes * _SECONDS_PER_OUTCOME


def _usual_bits(template: Template) -> int:
    """A circuit makes about a third of its template's mid-circuit measurements."""
    final = len(template.measured_qubits)
    mid_circuit = template.bit_count - final
    return final + mid_circuit // 3
