"""The exact model: the program's own expectation values, with a scale and a bias.

    f(x) = scale · ⟨0| U†(θ, x) M U(θ, x) |0⟩ + bias

It has one term, whose λ stays 1, and no ζ. A simulation ignores its cuts. With shots they are sampled by
quasi-probabilities, and then it pays their whole overhead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qknit.circuit.instructions import Instruction
from qknit.circuit.kak import Kak
from qknit.cutting.layout import Layout, lay_out
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.errors import InputError
from qknit.learn.model import PauliMeasurement, QuantumModel
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.query import Query
from qknit.network.feed import Feed
from qknit.simulation.expectation import Simulation
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing, option_name, option_setting


@dataclass(frozen=True, eq=False)
class ExactModel(QuantumModel):
    """A program's observables as they are."""

    terms: int = 1

    trains_lambdas = False  # its one λ would only repeat the scale

    @property
    def block_of_slot(self) -> Sequence[int]:
        """It has no partition gates."""
        return ()

    @property
    def layout(self) -> Layout:
        """The program's own fragments, with its cut gates in place."""
        return lay_out(self.program)

    @property
    def instructions(self) -> Sequence[Instruction]:
        """The program's own."""
        return self.program.instructions

    def with_instructions(self, instructions: Sequence[Instruction]) -> Self:
        """The model of a program with other instructions."""
        return replace(self, program=replace(self.program, instructions=tuple(instructions)))

    @property
    def description(self) -> str:
        """Its kind."""
        return "exact"

    @property
    def terms_option(self) -> None:
        """It is asked for by leaving ``terms`` out."""
        return None

    @property
    def cut_forms(self) -> Sequence[Kak]:
        """None are needed, as it has no ζ."""
        return ()

    def add_networks(self, measurements: Sequence[PauliMeasurement], planner: Planner, feed: Feed) -> list[Node]:
        """The networks of the uncut circuit, as in an exact run."""
        simulation = Simulation(self.program, planner, feed)
        operators = [measurement.operator(simulation.braket) for measurement in measurements]
        return simulation.measure(operators)

    def terms_to_measure(self, angles: Array, importance: Array) -> None:
        """Its cuts are sampled by quasi-probabilities."""
        return

    def measured_lambdas(self, lambdas: Array) -> Array:
        """An expectation value is real, so only the real part counts."""
        return lambdas.real

    def features_of(self, estimator: KnitEstimator, observables: Query) -> Array:
        """The estimated values are its one term."""
        return estimator.values(observables)[:, :, None]

    def initial_weights(self, theta: Array, seed: int, zeta_spread: float | None) -> Weights:
        """Those at which each output is its observable's value."""
        if zeta_spread is not None:
            raise InputError(
                f"{option_name('zeta_spread')} is for a reduced model. Pass {option_setting('terms', 'L')}."
            )
        lambdas = np.ones((len(self.observables), 1), complex)
        return Weights.unscaled(theta, np.zeros(self.zeta_shape), lambdas)

    def has_every_term(self, theta: Array) -> bool:
        """Its one term is the uncut circuit."""
        return True

    def subset_weights(self, weights: Weights, inputs: Array, targets: Array, settings: Settings, seed: int) -> Weights:
        """With one term there is nothing to choose."""
        return weights

    def check_shared_observable(self, task: LearningTask) -> None:
        """Outputs that shared an observable could differ only in scale and bias."""
        if task.outputs == 1:
            return
        wanted = "targets"
        if task.classes:
            wanted = f"classes ({listing(map(repr, task.classes), 5)})"
        raise InputError(
            f"{self.program.source}: the exact model needs one observable for each of the {task.outputs} {wanted}, but "
            f"has {counted(len(self.observables), 'observable')}. Declare more; or pass "
            f"{option_setting('head')}, which mixes them, or {option_setting('terms', 'L')}, where one serves all."
        )

    def check_imitation(self) -> None:
        """It is its program already."""
        raise InputError(
            f"without targets a model imitates its program, which needs {option_setting('terms', 'L')}; "
            "or call fit(X, y)."
        )

    def check_start(self) -> None:
        """It has no terms to choose."""
        raise InputError(
            f"{option_name('start')} chooses the terms of a reduced model; the exact model has none. "
            f"Pass {option_setting('terms', 'L')}."
        )

    def check_cutreg(self) -> None:
        """It pays the overhead, so the penalty applies."""
