"""The reduced model's row of the cost report."""

from math import log10

from qknit.circuit.bindings import Bindings
from qknit.learn.ansatz import Ansatz, Features
from qknit.methods.base import x_on_every_qubit
from qknit.methods.figures import Figures, count_figures, log_figures, work_figures
from qknit.methods.task import Task


def reduced_model_cost(task: Task, bindings: Bindings, terms: int) -> Figures:
    ansatz = Ansatz.of(task.program, task.request.observables or x_on_every_qubit(task.program), terms)
    planned = Features(ansatz, task.settings).evaluator.planned
    fragments = len(ansatz.layout.fragments)
    # Section 5.1: a variance of at most 4K²L / s, with s shots for each of the LK inner products.
    log10_shots = log10(4 * fragments**3 * terms**2) - 2 * log10(task.shot_config.target_error)
    return {
        **count_figures("terms", terms),
        **count_figures("circuits", 2 * terms * fragments),
        **log_figures("shots", log10_shots),
        **work_figures(planned.work(len(bindings.inputs)), planned.setup_seconds),
    }
