"""The reduced model's row of the cost report.

With K blocks and L terms there are LK inner products. If each gets s shots, the variance of the sum is at most 4K²L / s
(Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), section 5.1). So a standard error ε takes 4K³L² / ε² shots in all.
"""

from math import log10

from qknit.circuit.bindings import Bindings
from qknit.learn.features import SimulatedFeatures
from qknit.learn.reduced import ReducedModel
from qknit.methods.base import x_on_every_qubit
from qknit.methods.figures import Figures, count_figures, log_figures, work_figures
from qknit.methods.task import Task


def reduced_model_cost(task: Task, bindings: Bindings, terms: int) -> Figures:
    """The circuits and shots that a reduced model takes on a device, and the work of simulating it."""
    observables = task.request.observables or x_on_every_qubit(task.program)
    model = ReducedModel.of(task.program, observables, terms)
    planned = SimulatedFeatures(model, task.settings).evaluator.planned

    blocks = len(model.layout.fragments)
    circuits = 2 * terms * blocks  # a Hadamard test for the real and for the imaginary part of each inner product
    log10_shots = log10(4 * blocks**3 * terms**2) - 2 * log10(task.shot_config.target_error)
    return {
        **count_figures("terms", terms),
        **count_figures("circuits", circuits),
        **log_figures("shots", log10_shots),
        **work_figures(planned.work(len(bindings.inputs)), planned.setup_seconds),
    }
