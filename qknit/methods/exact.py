"""The two exact methods. `exact` ignores the cuts; `knit` forms each fragment's tensor, and then joins them.

Both give the same numbers, from one contraction whose output has the shape (rows, entries). The entries are the
observables' distinct Pauli terms, then the 2ᵏ probabilities of a marginal on k qubits, and then the amplitudes.
"""

import logging
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.circuit.observables import ObservableSums
from qknit.cutting.layout import lay_out
from qknit.engine.arrays import distinct_rows
from qknit.engine.contraction import Work
from qknit.errors import InputError
from qknit.methods.base import Method
from qknit.methods.figures import Figures, work_figures
from qknit.methods.request import Request
from qknit.methods.result import Result, by_key, warn_if_unproved
from qknit.methods.result_memory import result_bytes
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import every_outcome
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Quantities
from qknit.simulation.likeliest import find_likeliest
from qknit.simulation.limits import check_limits
from qknit.simulation.sampling import ExactSampler
from qknit.wording import listing


class ExactMethod(Method):
    """Contracts the whole circuit's network along the cheapest path that can be found."""

    keeps_cuts: ClassVar[bool] = False

    def __init__(self, task: Task):
        super().__init__(task)
        program = task.program
        request = task.request
        self.settings = replace(task.settings, keep_cuts=self.keeps_cuts)
        self.sums = ObservableSums(request.observables)

        # With `top`, a marginal only says which qubits to search, and may be far too large to list.
        listed_marginal = () if request.top else request.marginal
        self.quantities = Quantities(
            program=program,
            pauli_terms=self.sums.pauli_terms,
            marginal=listed_marginal,
            amplitudes=request.amplitudes,
            keep_cuts=self.keeps_cuts,
        )
        resources = replace(self.settings.resources, is_single_use=self.settings.calls == 1)
        self.evaluator = Evaluator(
            self.quantities.add_networks, replace(self.settings, resources=resources), program.source
        )

        self._sampler = None
        if request.samples:
            from qknit.simulation.sampler_choice import cheapest_sampler  # only samples need its many modules

            self._sampler = cheapest_sampler(
                program, request.sampled_qubits(program.qubits), request.samples, self.settings
            )
        self._beam_search = None
        if request.top:
            qubits = request.outcome_qubits(program.qubits)
            self._beam_search = ExactSampler(program, qubits, 1, request.beam, self.settings)
        self._note_unformed_fragments()

    @classmethod
    def request_to_cost(cls, task: Task) -> Request:
        """If nothing is asked for, the amplitude of all zeros."""
        if task.request.is_empty:
            return Request({}, amplitudes=("0" * task.program.qubits,))
        return task.request

    def cost(self, bindings: Bindings) -> Figures:
        """The flops, memory, slices and time of a run."""
        return work_figures(self._work(len(bindings.inputs)), self.evaluator.planned.setup_seconds)

    def run(self, bindings: Bindings) -> Result:
        """Contract the network, and draw any samples."""
        request = self.task.request
        if request.top and len(bindings.inputs) > 1:
            raise InputError("the likeliest outcomes are found for one row of inputs at a time.")
        check_limits(self._work(len(bindings.inputs)), self.settings, self.evaluator.planned.with_more_memory)
        entries = self.evaluator(bindings.params, bindings.inputs)

        marginal_start = len(self.sums.pauli_terms)
        amplitudes_start = entries.shape[1] - len(request.amplitudes)
        pauli_values, marginal, amplitudes = np.split(entries, [marginal_start, amplitudes_start], axis=1)

        result = Result(
            values=by_key(self.sums.names, self.sums(pauli_values.real), bindings.has_rows),
            amplitudes=by_key(request.amplitudes, amplitudes, bindings.has_rows),
            counts=self._samples(bindings),
        )
        if request.top:
            return self._with_likeliest_outcomes(result, bindings)
        if request.marginal:
            outcomes = request.outcome_keys(every_outcome(len(request.marginal)))
            return replace(result, probabilities=by_key(outcomes, np.maximum(marginal.real, 0), bindings.has_rows))
        return result

    def observables_evaluator(self, differentiable: frozenset[str] | None = None) -> Evaluator:
        """An evaluator of the Pauli terms alone, with a reverse pass for the named parameters and inputs."""
        if differentiable is None and self.task.request.only_observables:
            return self.evaluator
        program = self.task.program
        quantities = Quantities(program, self.sums.pauli_terms, keep_cuts=self.keeps_cuts)
        return Evaluator(quantities.add_networks, self.settings, program.source, differentiable)

    def evaluator_for_libraries(self) -> Evaluator:
        """An evaluator of the Pauli terms alone, whose every step torch or JAX can do."""
        program = self.task.program
        quantities = Quantities(program, self.sums.pauli_terms, keep_cuts=self.keeps_cuts)
        return Evaluator(quantities.add_networks, replace(self.settings, only_products=True), program.source)

    def _work(self, rows: int) -> Work:
        parts = [self.evaluator.planned.work(rows)]
        for sampler in (self._sampler, self._beam_search):
            if sampler is not None:
                one_row = sampler.work()
                parts.append(one_row._replace(flops=one_row.flops * rows, seconds=one_row.seconds * rows))
        work = Work.in_turn(parts)
        held_throughout = result_bytes(self.task.request, self.task.program.qubits, rows) + self.task.drawn_bytes
        return work._replace(memory_bytes=work.memory_bytes + held_throughout)

    def _samples(self, bindings: Bindings) -> dict[str, Any]:
        """How often each outcome is drawn, for each row."""
        if self._sampler is None:
            return {}
        rows = len(bindings.inputs)
        shots = np.full(rows, self.task.request.samples)
        generator = np.random.default_rng([self.task.seed, Stream.SAMPLES])
        counts = self._sampler.draw(bindings.params, bindings.inputs, shots, generator)

        outcomes, outcome_of_line = distinct_rows(counts.bits)
        table = np.zeros((rows, len(outcomes)), np.int64)
        np.add.at(table, (counts.circuit, outcome_of_line), counts.times)
        return by_key(self.task.request.sample_keys(outcomes), table, bindings.has_rows)

    def _with_likeliest_outcomes(self, result: Result, bindings: Bindings) -> Result:
        assert self._beam_search is not None
        request = self.task.request
        found = find_likeliest(
            self._beam_search, bindings.params, bindings.inputs[0], request.top, request.beam, self.settings
        )
        warn_if_unproved(found.missed_bound)
        probabilities = by_key(request.outcome_keys(found.bits), found.probabilities[None], bindings.has_rows)
        return replace(result, probabilities=probabilities, missed_bound=found.missed_bound)

    def _note_unformed_fragments(self) -> None:
        unformed = sorted(self.evaluator.planned.planner.unformed_groups)
        if unformed:
            fragments = lay_out(self.task.program).fragments
            logging.getLogger("qknit").info(
                "too many cuts to form the tensor of fragment %s; its gates are contracted in the cheapest order",
                listing(fragments[number].name for number in unformed),
            )


class KnitMethod(ExactMethod):
    """Contracts each fragment to a tensor with a leg for each of its cuts, and then contracts those."""

    keeps_cuts = True
