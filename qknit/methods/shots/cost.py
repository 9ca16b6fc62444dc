"""What a run with shots will take, found before it is paid for: its shots and circuits, and the simulator's time."""

from math import prod
from typing import NamedTuple

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.engine.arrays import Array
from qknit.methods.figures import Figures, count_figures
from qknit.methods.forecast import Forecast
from qknit.methods.shots.allocation import allocate
from qknit.methods.shots.drawn_terms import MOST_TERMS
from qknit.methods.shots.experiment import Experiment
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost, usual_bits
from qknit.simulation.settings import Settings

_LISTED_CIRCUITS = 50_000  # past this they are bounded, not counted
_LOG10_ENDLESS_SHOTS = 18  # more than any run can have, and still a 64-bit number

# The time of the bookkeeping around the sampler.
_SECONDS_PER_CIRCUIT = 1e-5
_SECONDS_PER_OUTCOME = 1.5e-7  # for each distinct one of a circuit


class DeviceCost(NamedTuple):
    """What a device would bear for one row of inputs."""

    terms: int  # the product of the cuts' numbers of terms
    circuit_counts: list[int]  # by subexperiment
    forecast: Forecast
    log10_overhead: float  # of the Pauli term that has the largest

    def figures(self) -> Figures:
        """As the cost report has them."""
        return {
            **count_figures("terms", self.terms),
            **count_figures("circuits", sum(self.circuit_counts)),
            **self.forecast.figures(),
            "log10_overhead": self.log10_overhead,
        }


def device_cost(
    experiment: Experiment, pauli_term_sizes: Array, bindings: Bindings, forecast: Forecast, seed: list[int]
) -> DeviceCost:
    """The cost at the one row of ``bindings``, with the circuits that all terms of all cuts would take."""
    params = bindings.params
    inputs = bindings.inputs
    cut_weights = experiment.cut_weights(params, inputs)
    circuit_counts = experiment.circuit_counts(cut_weights)

    entries = 0
    for subexperiment in experiment.subexperiments:
        entries += prod(subexperiment.leg_sizes.values())
    if max(sum(circuit_counts), entries) <= _LISTED_CIRCUITS:
        allocation = allocate(experiment, params, inputs, pauli_term_sizes, 10**_LOG10_ENDLESS_SHOTS, seed)
        circuit_counts = [len(rows) for rows in allocation.template_rows]

    log_gammas = experiment.log_gammas(cut_weights, np.arange(len(pauli_term_sizes)), range(len(cut_weights)))
    return DeviceCost(
        terms=prod(int(np.count_nonzero(weights)) for weights in cut_weights),
        circuit_counts=circuit_counts,
        forecast=forecast,
        log10_overhead=2 * float(log_gammas.max() / np.log(10)),
    )


def simulator_figures(experiment: Experiment, cost: DeviceCost, rows: int, settings: Settings) -> Figures:
    """The flops, memory and time of the built-in sampler, if every fragment got the same shots."""
    shots = round(10 ** min(cost.forecast.log10_shots, _LOG10_ENDLESS_SHOTS))
    shots_per_fragment = max(1, shots // max(1, len(cost.circuit_counts)))
    loads = []
    for subexperiment, circuit_count in zip(experiment.subexperiments, cost.circuit_counts, strict=True):
        if circuit_count:
            circuits = min(circuit_count, shots_per_fragment, MOST_TERMS)  # if it has more, terms are drawn
            loads.append(SamplerLoad(subexperiment.template, circuits * rows, shots_per_fragment * rows))
    return simulated_cost(loads, settings, sum(_bookkeeping_seconds(load) for load in loads))


def _bookkeeping_seconds(load: SamplerLoad) -> float:
    possible_outcomes = load.circuits << min(usual_bits(load.template), 64)
    outcomes = min(load.shots, possible_outcomes)
    return load.circuits * _SECONDS_PER_CIRCUIT + outcomes * _SECONDS_PER_OUTCOME
