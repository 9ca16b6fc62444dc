"""One row of the cost report for each method."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import log10, prod
from typing import Any

import numpy as np

from qknit.circuit.bindings import Bindings
from qknit.circuit.instructions import Operation
from qknit.circuit.observables import Observable
from qknit.cutting import schmidt
from qknit.cutting.layout import Layout
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Template
from qknit.engine.contraction import Work
from qknit.learn.ansatz import Ansatz, Features
from qknit.methods.exact import Job
from qknit.methods.request import Request
from qknit.methods.shadows.method import ShadowJob
from qknit.methods.shots.allocation import MOST_SHOTS
from qknit.methods.shots.design import circuit_count
from qknit.methods.shots.method import ShotJob
from qknit.methods.task import Task
from qknit.simulation.evaluator import Planned

_LARGEST_NUMBER = 300  # in powers of ten
_QUICK_BITS = 20
_LISTED_CIRCUITS = 50_000  # past this they are bounded, not counted
_SECONDS_PER_CIRCUIT, _SECONDS_PER_LINE, _SECONDS_PER_SNAPSHOT_BIT = 1e-5, 1.5e-7, 1.5e-7  # of bookkeeping


def twin(name: str, count: int) -> dict[str, Any]:
    """A figure, which is None past 1e300, and its logarithm."""
    return {name: count if count <= 10**_LARGEST_NUMBER else None, f"log10_{name}": log10(max(1, count))}


def twin_of_log(name: str, log: float) -> dict[str, Any]:
    return {name: round(float(f"{10**log:.12g}")) if log <= _LARGEST_NUMBER else None, f"log10_{name}": log}


def work_figures(work: Work) -> dict[str, Any]:
    memory, slices = (min(count, 10**_LARGEST_NUMBER) for count in (work.memory_bytes, work.slices))
    return {**twin("flops", work.flops), "memory_bytes": memory, "slices": slices, "seconds": min(work.seconds, 1e300)}


def ranks(layout: Layout) -> list[int]:
    """Of each cut; a wire carries two states."""
    return [schmidt.rank(schmidt.cut_sides(cut.operation, cut.parts)) if cut.parts else 2 for cut in layout.cuts]


class Rows:
    def __init__(self, setup: Task, bindings: Bindings, terms: int | None, delta: float):
        self._setup, self._bindings, self._terms, self._delta = setup, bindings, terms, delta
        self._rows = len(bindings.inputs)
        self.planned: dict[str, Planned] = {}

    def exact(self, method: str) -> dict[str, Any]:
        setup = self._as(method)
        request = setup.request if any(setup.request) else Request({}, ("0" * setup.program.qubits,))
        job = Job(setup._replace(request=request).for_one_call(self._rows))
        self.planned[method] = job.evaluator
        work = job.work(self._rows)
        return work_figures(work._replace(seconds=work.seconds + job.evaluator.setup_seconds))

    def reduced(self, terms: int) -> dict[str, Any]:
        setup = self._measuring("knit").for_one_call(self._rows)
        ansatz = Ansatz.of(setup.program, setup.request.observables or _everywhere(setup), terms)
        planned = self.planned["reduced"] = Features(ansatz, setup.settings).evaluator
        work = planned.work(self._rows)
        circuits = 2 * terms * len(ansatz.layout.fragments)
        figures = work_figures(work._replace(seconds=work.seconds + planned.setup_seconds))
        # Section 5.1: a variance of at most 4K²L / s, with s shots for each of the LK inner products.
        shots = log10(4 * len(ansatz.layout.fragments) ** 3 * terms**2) - 2 * log10(setup.measuring.target)
        return {**twin("terms", terms), **twin("circuits", circuits), **twin_of_log("shots", shots), **figures}

    def shots(self, method: str, with_work: bool) -> dict[str, Any]:
        job, first = ShotJob(self._measuring(method)), self._bindings._replace(inputs=self._bindings.inputs[:1])
        experiment, log_shots = job.experiment, job.log10_shots(first)
        weights, shots = experiment.weights(first.params, first.inputs), round(10 ** min(log_shots, 18))
        counts = circuit_count(experiment, weights)
        entries = sum(prod(len(site.end.settings) for site in piece.sites) for piece in experiment.pieces)
        if max(sum(counts), entries) <= _LISTED_CIRCUITS:
            counts = [len(rows) for rows in job.workload(first, 10**18).rows]
        figures = twin("terms", prod(int(np.count_nonzero(own)) for own in weights))
        figures |= {**twin("circuits", sum(counts)), **twin_of_log("shots", log_shots)}
        figures["log10_overhead"] = 2 * float(experiment.log_gammas(first.params, first.inputs).max() / np.log(10))
        if not with_work:
            return figures
        share = max(1, shots // max(1, len(counts)))
        loads = [
            (piece.template, min(count, share, 200_000) * self._rows, share * self._rows)
            for piece, count in zip(experiment.pieces, counts, strict=True)
            if count
        ]
        chores = sum(
            count * _SECONDS_PER_CIRCUIT + min(total, count << min(_usual_bits(own), 64)) * _SECONDS_PER_LINE
            for own, count, total in loads
        )
        return figures | self._simulated(job.setup, loads, chores)

    def shadows(self) -> dict[str, Any]:
        job = ShadowJob(self._measuring("shadows"))
        channels = job.channels(self._bindings._replace(inputs=self._bindings.inputs[:1]))
        figures = job.figures(channels, self._delta)
        log_shots = log10(job.setup.measuring.shots) if job.setup.measuring.shots else figures["log10_shots"]
        share = max(1, round(10 ** min(log_shots, _LARGEST_NUMBER - 10)) // len(channels.channels))
        settings = ((2 - job.form.ancillas) ** len(own.entering) * 3 ** len(own.wires) for own in channels.channels)
        figures |= {**twin("terms", 4**channels.cuts), **twin("circuits", sum(min(share, count) for count in settings))}
        chores = share * sum(len(own.wires) for own in channels.channels) * _SECONDS_PER_SNAPSHOT_BIT
        loads = [(template, share, share) for template in channels.templates(job.form.ancillas)]
        return figures | twin_of_log("shots", log_shots) | self._simulated(job.setup, loads, chores)

    def _simulated(self, setup: Task, loads: Sequence[tuple[Template, int, int]], chores: float) -> dict[str, Any]:
        """The built-in sampler's work on (template, circuits, shots). Templates that look alike are planned once."""
        wide = max((template.bits for template, _, _ in loads), default=0) > _QUICK_BITS
        if (wide and setup.settings.hurried) or (wide and sum(shots for _, _, shots in loads) > MOST_SHOTS):
            return {}  # planning a sampler for such fragments takes long, and nobody has asked for it or could run it
        simulator, known = BuiltinSampler(setup.settings), dict[tuple[object, ...], Work]()

        def works() -> Iterable[Work]:
            for template, circuits, shots in loads:
                key = (
                    tuple(
                        (op.gate.name if isinstance(op, Operation) else "measure", op.qubits)
                        for op in template.program.instructions
                    ),
                    template.measured,
                    circuits,
                )
                if key not in known:
                    sampler = simulator.sampler(template, circuits, shots)
                    known[key] = (work := sampler.work())._replace(seconds=work.seconds + sampler.setup_seconds)
                yield known[key]

        total = Work.in_turn(works())
        return work_figures(total._replace(seconds=total.seconds + chores))

    def _as(self, method: str) -> Task:
        """Only the method that was asked for gets a full search."""
        settings = self._setup.settings
        asked = method == settings.method
        return self._setup._replace(settings=replace(settings, method=method, force=asked, hurried=not asked))

    def _measuring(self, method: str) -> Task:
        setup = self._as(method)
        request = setup.request._replace(amplitudes=(), samples=0)
        return setup._replace(request=request if any(request) else Request(_everywhere(setup)))


def _usual_bits(template: Template) -> int:
    """A circuit makes about a third of its template's mid-circuit measurements."""
    return len(template.measured) + (template.bits - len(template.measured)) // 3


def _everywhere(setup: Task) -> dict[str, Observable]:
    """An observable with every gate in its light cone."""
    return {"X on every qubit": Observable.of([(1.0, [(qubit, "X") for qubit in range(setup.program.qubits)])])}
