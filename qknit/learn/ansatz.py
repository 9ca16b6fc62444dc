"""The quantum part of a model: each observable's value in each term, as a function of θ, ζ and the inputs."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.kak import Kak
from qknit.circuit.observables import Observable, ObservableSums
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.cutting.partition import Partition, for_reduced_model
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.network.terms import TermTensors
from qknit.simulation.evaluator import Evaluator, Gradient
from qknit.simulation.expectation import Simulation
from qknit.simulation.settings import Settings


class Ansatz(NamedTuple):
    """What a model computes, apart from its numbers. Its angles are θ and then ζ, in one vector."""

    program: Program
    observables: Mapping[str, Observable]
    terms: int = 1
    partition: Partition | None = None  # None for the exact model

    @classmethod
    def of(
        cls, program: Program, observables: Mapping[str, Observable], terms: int | None, forms: Sequence[Kak] = ()
    ) -> "Ansatz":
        if terms is None:
            return cls(program, observables)
        return cls(program, observables, terms, Partition(for_reduced_model(lay_out(program)), forms))

    @property
    def theta_size(self) -> int:
        return self.program.width(per_row=False)

    @property
    def zeta_shape(self) -> tuple[int, int, int]:
        """Terms; ket and bra; slots."""
        return self.terms, 2, self.partition.slots if self.partition else 0

    @property
    def layout(self) -> Layout:
        return self.partition.layout if self.partition else lay_out(self.program)

    def with_operations(self, change: Callable[[Operation], Operation]) -> "Ansatz":
        def changed(instruction: Instruction) -> Instruction:
            return change(instruction) if isinstance(instruction, Operation) else instruction

        if self.partition is None:
            return self._replace(
                program=replace(self.program, instructions=tuple(map(changed, self.program.instructions)))
            )
        partition = copy(self.partition)
        placed = [placed._replace(instruction=changed(placed.instruction)) for placed in partition.layout.placed]
        partition.layout = replace(partition.layout, placed=placed)
        return self._replace(partition=partition)

    def measure(
        self, planner: Planner, feed: Feed, probes: Callable[[Braket], list[MeasurementOperator]]
    ) -> list[Node]:
        if self.partition is None:
            simulation = Simulation(self.program, planner, feed)
            return simulation.measure(probes(simulation.braket))
        tensors = TermTensors(planner.graph, feed, self.theta_size, self.terms, self.partition.slots)
        braket = Braket(self.program, self.partition.layout, tensors)
        return [planner.contract(braket.sandwich(probe, braket.cone(probe))) for probe in probes(braket)]


class Features:
    """Values have shape (rows, observables, terms), and are complex."""

    def __init__(self, ansatz: Ansatz, settings: Settings, wanted: frozenset[str] | None = None):
        self.ansatz, self.settings, self._wanted = ansatz, settings, wanted
        self._sums = ObservableSums(ansatz.observables)

    @cached_property
    def evaluator(self) -> Evaluator:
        def build(planner: Planner, feed: Feed) -> list[Node]:
            return self.ansatz.measure(planner, feed, lambda braket: list(map(braket.probe, self._sums.products)))

        return Evaluator(build, self.settings, self.ansatz.program.source, self._wanted)

    def __call__(self, angles: Array, inputs: Array) -> Array:
        return self._summed(self.evaluator(angles, inputs))

    def gradient(
        self, angles: Array, inputs: Array, cotangent: Callable[[slice, Array], Array], of_inputs: bool = False
    ) -> Gradient:
        """``cotangent`` is shown the values of some rows at a time, so that one pass gives value and gradient."""
        known = None if self.evaluator.planned.compiled.whole_rows else cotangent(slice(None), self(angles, inputs))

        def seeds(rows: slice, values: Array) -> Array:
            by_observable = cotangent(rows, self._summed(values)) if known is None else known[rows]
            by_product = self._sums.transposed(by_observable.transpose(0, 2, 1)).transpose(0, 2, 1)
            return by_product.reshape(len(values), -1) if self.ansatz.zeta_shape[2] else by_product.sum(axis=2)

        gradient = self.evaluator.gradient(angles, inputs, seeds, of_inputs)
        return gradient._replace(values=self._summed(gradient.values))

    def _summed(self, values: Array) -> Array:
        by_product = values.reshape(len(values), len(self._sums.products), -1)
        sums = self._sums(by_product.transpose(0, 2, 1)).transpose(0, 2, 1)
        return np.broadcast_to(sums, (*sums.shape[:2], self.ansatz.terms))  # without gate cuts all terms are alike
