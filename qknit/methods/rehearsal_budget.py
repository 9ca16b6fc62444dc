"""Whether a run can be rehearsed on the built-in sampler within a second or two, and with how many shots.

The times here are a rough model and never a clock, so that one seed gives one result on any machine. The model takes
each fragment as a state vector, which is too pessimistic for a wide and shallow one.
"""

from collections.abc import Callable, Sequence

from qknit.devices.interface import Template
from qknit.methods.simulated_cost import MOST_SHOTS, usual_bits
from qknit.simulation.settings import Settings

_TRIAL_SECONDS = 0.25  # a search has about four trials
_BYTES_PER_SECOND = 1.6e9  # of the counts and tables that a trial fills
_PLANNING_SECONDS = 1.5  # for the samplers of all fragments together
_SECONDS_TO_PLAN_A_FRAGMENT = 0.01
_SECONDS_TO_PLAN_A_GATE = 3e-4
_WIDEST_FRAGMENT = 24  # qubits, with one for each mid-circuit measurement

_SECONDS_PER_CIRCUIT = 3e-6
_SECONDS_PER_AMPLITUDE = 2e-8  # of drawing from it
_SECONDS_PER_GATE_AND_AMPLITUDE = 3e-10
_SECONDS_PER_OUTCOME = 1.5e-7  # for each distinct one of a circuit
_SECONDS_PER_OUTCOME_AND_SUMMAND = 5e-9
_SECONDS_PER_CIRCUIT_AND_SUMMAND = 5e-7  # of knitting


def seconds_for_a_trial(settings: Settings) -> float:
    """The time that one trial may take. It is less where a longer one would not fit the memory."""
    return min(_TRIAL_SECONDS, settings.resources.memory / _BYTES_PER_SECOND)


def most_affordable_shots(
    templates: Sequence[Template], seconds_of_trial: Callable[[float], float], settings: Settings
) -> float:
    """The most shots that a trial may have, to within a factor of two; or 0, if the fragments are too large for any."""
    gates = sum(len(template.program.instructions) for template in templates)
    planning_seconds = len(templates) * _SECONDS_TO_PLAN_A_FRAGMENT + gates * _SECONDS_TO_PLAN_A_GATE
    if planning_seconds > _PLANNING_SECONDS or any(_width(template) > _WIDEST_FRAGMENT for template in templates):
        return 0
    shots = float(MOST_SHOTS)
    while shots >= 1 and seconds_of_trial(shots) > seconds_for_a_trial(settings):
        shots /= 2
    return shots


def fragment_load(template: Template, circuits: float, shots: float, summands: int) -> float:
    """The seconds to sample one fragment's circuits, with these shots in all, and to estimate so many summands."""
    outcomes = min(shots, circuits * 2.0 ** usual_bits(template))
    estimating = summands * (outcomes * _SECONDS_PER_OUTCOME_AND_SUMMAND + circuits * _SECONDS_PER_CIRCUIT_AND_SUMMAND)
    return circuits * seconds_of_a_circuit(template) + outcomes * _SECONDS_PER_OUTCOME + estimating


def seconds_of_a_circuit(template: Template) -> float:
    """The time that the sampler takes for one row of a template."""
    gates = len(template.program.instructions)
    simulating = gates * 2.0 ** _width(template) * _SECONDS_PER_GATE_AND_AMPLITUDE
    drawing = 2.0**template.bit_count * _SECONDS_PER_AMPLITUDE
    return _SECONDS_PER_CIRCUIT + simulating + drawing


def _width(template: Template) -> int:
    return template.program.qubits + template.bit_count - len(template.measured_qubits)
