"""The reduced model's row of the cost report.

With K blocks and L terms there are LK inner products. If each gets s shots, the variance of the sum is at most 4K²L / s
(Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), section 5.1). That is for one Pauli term. So a standard error ε in
an observable whose absolute coefficients add up to ‖O‖ takes at most 4K³L² ‖O‖² / ε² shots in all.
"""

from math import log10

from qknit.circuit.bindings import Bindings
from qknit.learn.features import SimulatedFeatures
from qknit.learn.reduced import ReducedModel
from qknit.methods.base import x_on_every_qubit
from qknit.methods.figures import Figures, count_figures, work_figures
from qknit.methods.forecast import Forecast, ForecastSource
from qknit.methods.task import Task


def reduced_model_cost(task: Task, bindings: Bindings, terms: int) -> Figures:
    """The circuits and shots that a reduced model takes on a device, and the work of simulating it."""
    observables = task.request.observables or x_on_every_qubit(task.program)
    model = ReducedModel.of(task.program, observables, terms)
    planned = SimulatedFeatures(model, task.settings).evaluator.planned

    blocks = len(model.layout.fragments)
    circuits = 2 * terms * blocks  # a Hadamard test for the real and for the imaginary part of each inner product
    norm = max(observable.norm for observable in observables.values())
    log10_shots = 0.0
    if norm > 0:
        log10_precision = 2 * (log10(norm) - log10(task.shot_config.target_error))
        log10_shots = max(0.0, log10(4 * blocks**3 * terms**2) + log10_precision)
    return {
        **count_figures("terms", terms),
        **count_figures("circuits", circuits),
        **Forecast(log10_shots, log10_shots, ForecastSource.BOUND).figures(),
        **work_figures(planned.work(len(bindings.inputs)), planned.setup_seconds),
    }
