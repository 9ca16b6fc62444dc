"""A request planned for an exact method: it can be costed, stored or run."""

import logging

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.circuit.observables import ObservableSums
from qknit.cutting.layout import lay_out
from qknit.engine.arrays import distinct_rows
from qknit.engine.contraction import Work
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.cache import path_to_json
from qknit.engine.paths.planner import Planner
from qknit.errors import InputError, choice, listing
from qknit.formats.archive import Archive, write_archive
from qknit.formats.files import PathLike
from qknit.formats.qk_writer import write_qk
from qknit.methods.result import Result, by_key, outcomes
from qknit.methods.task import Task
from qknit.network.braket import MeasurementOperator
from qknit.network.feed import Feed
from qknit.simulation.evaluator import Evaluator, check_limits
from qknit.simulation.expectation import Simulation
from qknit.simulation.sampling import ExactSampler, bit_strings
from qknit.simulation.settings import EXACT_METHODS


class Job:
    def __init__(self, setup: Task):
        self.setup = setup
        choice("a plan's method", setup.settings.method, EXACT_METHODS)
        program, request, settings, *_ = setup
        self.sums = ObservableSums(request.observables)
        self.evaluator = self.new_evaluator()
        self._sampler = (
            ExactSampler(program, range(program.qubits), 1, request.samples, settings) if request.samples else None
        )
        self._search = (
            ExactSampler(program, request.outcome_qubits(program.qubits), 1, request.beam, settings)
            if request.top
            else None
        )
        if unformed := sorted(self.evaluator.unformed_groups):
            names = listing(lay_out(program).fragments[group].name for group in unformed)
            message = "too many cuts to form the tensor of fragment %s; its gates are contracted in the cheapest order"
            logging.getLogger("qknit").info(message, names)

    def new_evaluator(self, wanted: frozenset[str] | None = None) -> Evaluator:
        return Evaluator(self._build, self.setup.settings, self.setup.program.source, wanted)

    def work(self, rows: int) -> Work:
        each = [part.work() for part in (self._sampler, self._search) if part]
        return Work.in_turn(
            [self.evaluator.work(rows), *(w._replace(flops=w.flops * rows, seconds=w.seconds * rows) for w in each)]
        )

    def run(self, bindings: Bindings) -> Result:
        request, has_rows = self.setup.request, bindings.has_rows
        check_limits(self.work(len(bindings.inputs)), self.setup.settings)
        table = self.evaluator(bindings.params, bindings.inputs)
        products, chances, amplitudes = np.split(
            table, [len(self.sums.products), table.shape[1] - len(request.amplitudes)], 1
        )
        return Result(
            values=by_key(self.sums.names, self.sums(products.real), has_rows),
            amplitudes=by_key(request.amplitudes, amplitudes, has_rows),
            probabilities=self._likeliest(bindings)
            if request.top
            else by_key(outcomes(len(request.marginal)), np.maximum(chances.real, 0), has_rows),
            counts=self._counts(bindings),
        )

    def save(self, path: PathLike) -> None:
        program, request, settings, *_ = self.setup
        resources = settings.resources
        details = {
            "options": {
                **request.options(),
                "method": settings.method,
                "dtype": resources.dtype,
                "memory": resources.memory,
            },
            "batched": settings.batched,
            "runs": settings.runs,
            "calls": settings.calls,
            "orders": {key: path_to_json(order) for key, order in settings.store.used.items()},
        }
        write_archive(path, Archive("plan", write_qk(program), details, {}))

    def _build(self, planner: Planner, feed: Feed) -> list[Node]:
        program, request, settings, *_ = self.setup
        simulation = Simulation(program, settings.method, planner, feed)
        probes = [simulation.braket.probe(product) for product in self.sums.products]
        probes += [MeasurementOperator({}, request.marginal)] * bool(request.marginal and not request.top)
        return [*simulation.measure(probes), *map(simulation.amplitude, request.amplitudes)]

    def _counts(self, bindings: Bindings) -> dict[str, object]:
        if self._sampler is None:
            return {}
        shots = np.full(len(bindings.inputs), self.setup.request.samples)
        row, bits, count = self._sampler.draw(
            bindings.params, bindings.inputs, shots, np.random.default_rng([self.setup.seed, 2])
        )
        seen, outcome = distinct_rows(bits)
        table = np.zeros((len(shots), len(seen)), np.int64)
        table[row, outcome] = count
        return by_key(bit_strings(seen), table, bindings.has_rows)

    def _likeliest(self, bindings: Bindings) -> dict[str, object]:
        assert self._search is not None
        if len(bindings.inputs) > 1:
            raise InputError("the likeliest outcomes are found for one row of inputs at a time.")
        _, bits, chances = self._search.likeliest(bindings.params, bindings.inputs[0], self.setup.request.beam)
        best = np.argsort(-chances, kind="stable")[: self.setup.request.top]
        return by_key(bit_strings(bits[best]), chances[None, best], bindings.has_rows)
