"""`cost`, and the report that it returns."""

from collections import Counter
from functools import cached_property
from math import log10, prod
from typing import Any, Unpack

import numpy as np

from qknit.api.config import CostOptions
from qknit.circuit.bindings import with_generic_values
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.cutting.overhead import log10_overheads
from qknit.errors import InputError, real_number, whole_number
from qknit.methods.task import Task
from qknit.report import text
from qknit.report.generalisation import generalisation
from qknit.report.rows import Rows, ranks, twin
from qknit.simulation.settings import EXACT_METHODS

_USUAL_TERMS = 20
_OF_A_RUN = ("flops", "log10_flops", "memory_bytes", "slices", "seconds")
_OF_A_DEVICE = ("circuits", "log10_circuits", "shots", "log10_shots")
_OF_SHADOWS = ("log10_shots_bound", "log10_shots_bound_uncut", "cutting_helps", "recommended_fragments")


def cost(program: Program, **options: Unpack[CostOptions]) -> "Cost":
    """What a run would take. Keywords are those of `run`, and ``terms`` and ``delta``.

    If nothing is asked for or declared, the exact methods cost the amplitude of all zeros.
    """
    return Cost(Task.of(program, options, CostOptions), options)


class Cost:
    """Its attributes are the keys of ``qknit cost --json``. Each is worked out when it is first read."""

    def __init__(self, setup: Task, options: Any):
        self._setup, self._layout, program = setup, lay_out(setup.program), setup.program
        self._bindings = bindings = setup._replace(program=with_generic_values(program)).bind(options)
        self._terms = None if options.get("terms") is None else whole_number("terms", options["terms"])
        self._delta = real_number(
            "delta",
            0.05 if options.get("delta") is None else options["delta"],
            "a chance between 0 and 1",
            lambda x: 0 < x < 1,
        )
        self._rows, self._known = Rows(setup, bindings, self._terms, self._delta), dict[str, dict[str, Any]]()
        overheads = log10_overheads(self._layout, bindings.params, bindings.inputs[:1])[:, 0]
        if not np.isfinite(overheads).all():
            raise InputError(
                f"{program.source}: a cut gate's angle is not a finite number at these parameters and inputs."
            )
        own_ranks = ranks(self._layout)
        cuts = [
            {
                "line": op.line,
                "gate": op.gate.name if isinstance(op, Operation) else "wire",
                "qubits": list(op.qubits),
                "rank": rank,
            }
            | {"gamma": 10 ** min(300, log / 2)}
            for (op, _, parts), rank, log in zip(self._layout.cuts, own_ranks, overheads.tolist(), strict=True)
        ]
        self._of_cuts = {"qubits": program.qubits, **self._layout.figures(), **twin("terms", prod(own_ranks) ** 2)}
        self._of_cuts |= {"log10_overhead": float(overheads.sum()), "cuts": cuts}
        self._of_cuts |= {} if program.proved is None else {"proved": program.proved}
        self.program = program  # with the cuts that max_qubits found
        self.method = setup.settings.method

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._of_cuts or name == "proved":
            return self._of_cuts.get(name)
        if name in _OF_A_DEVICE:
            return self._of_a_device[name]
        if name in _OF_A_RUN or name in _OF_SHADOWS:
            return self._row(self.method if name in _OF_A_RUN else "shadows").get(name)
        raise AttributeError(f"a cost report has no '{name}'")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._of_cuts, *_OF_A_RUN, *_OF_A_DEVICE, *_OF_SHADOWS]

    @cached_property
    def methods(self) -> dict[str, dict[str, Any]]:
        """A row of figures for each method that can answer the request."""
        request = self._setup.request
        names = [
            *EXACT_METHODS,
            *["reduced"] * bool(self._terms or self._layout.gate_cuts),
            "quasi",
            "hadamard",
            "shadows",
        ]
        if request.amplitudes or request.samples or not (any(request) or self._layout.cuts or self._terms):
            names = list(EXACT_METHODS)
        self._row(self.method)
        return {name: self._row(name) for name in dict.fromkeys([*names, self.method])}

    @property
    def recommendation(self) -> str:
        return text.recommendation(self.methods, self._setup.settings.resources.memory, bool(self._layout.cuts))

    @cached_property
    def generalisation(self) -> dict[str, Any] | None:
        """The frequency spectrum of the encoding, for a program with inputs."""
        program = self._setup.program
        return generalisation(program, self._bindings.params, self._terms) if program.inputs else None

    @cached_property
    def steps(self) -> list[dict[str, Any]]:
        """The ten costliest kinds of contraction, of the exact method that was asked for or else of `exact`."""
        method = self.method if self.method in EXACT_METHODS else "exact"
        self._row(method)
        times: Counter[tuple[Any, ...]] = Counter()
        for executor in self._rows.planned[method].contraction.executors:
            tape = executor.tape
            for node in tape.nodes:
                if len(node.operands) == 2:
                    runs = len(self._bindings.inputs) * prod(tape.slices) if node.per_row else 1
                    times[node.pattern.macs, *(own.size for own in (*node.operands, node))] += runs
        total = sum(kind[0] * count for kind, count in times.items())
        costliest = sorted(times.items(), key=lambda entry: -entry[0][0] * entry[1])[:10]
        return [
            {"log10_flops": log10(macs * count), "share": macs * count / total, "log10_times": log10(count)}
            | {"log2_sizes": [log10(size) / log10(2) for size in sizes]}
            for (macs, *sizes), count in costliest
        ]

    def to_json(self, run: bool = True) -> dict[str, Any]:
        """The object that ``--json`` prints. Without ``run``, only what the cuts decide."""
        figures = self._of_cuts | (
            {name: own for name, own in self._row(self.method).items() if name in _OF_A_RUN} if run else {}
        )
        figures |= {name: self._of_a_device[name] for name in _OF_A_DEVICE}
        if run:
            figures |= {name: self._row("shadows")[name] for name in _OF_SHADOWS if self.method == "shadows"}
            figures |= {"method": self.method, "methods": self.methods, "recommendation": self.recommendation}
            figures |= {"generalisation": self.generalisation} if self.generalisation else {}
        return figures

    def tables(self, run: bool = True) -> list[text.TextTable]:
        return text.tables(self.to_json(run), self._layout, self._setup.program, self._setup.measuring.target)

    def __repr__(self) -> str:
        return text.as_text(self.tables())

    def _repr_html_(self) -> str:
        return text.as_html(self.tables())

    @cached_property
    def _of_a_device(self) -> dict[str, Any]:
        return self._rows.shots("quasi", with_work=False) if self.method in EXACT_METHODS else self._row(self.method)

    def _row(self, method: str) -> dict[str, Any]:
        if method not in self._known:
            if method in EXACT_METHODS:
                # Without cuts the two exact methods are one, and one search will do.
                same = self.method in EXACT_METHODS and method != self.method and len(self._layout.fragments) == 1
                terms = {name: self._of_cuts[name] for name in ("terms", "log10_terms") if method == "knit"}
                row = {name: self._row(self.method)[name] for name in _OF_A_RUN} if same else self._rows.exact(method)
                self._known[method] = terms | row
            elif method == "reduced":
                self._known[method] = self._rows.reduced(
                    self._terms or min(_USUAL_TERMS, self._of_cuts["terms"] or _USUAL_TERMS)
                )
            else:
                self._known[method] = (
                    self._rows.shadows() if method == "shadows" else self._rows.shots(method, with_work=True)
                )
        return self._known[method]
