"""`Cost`: the report that `qknit.cost` returns. It asks each method for its own row, when that is first read."""

from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

from qknit.circuit.bindings import Bindings
from qknit.cutting.layout import lay_out
from qknit.cutting.objective import CutObjective
from qknit.learn.cost import reduced_model_cost
from qknit.methods.base import DeviceMethod, Method
from qknit.methods.exact import ExactMethod
from qknit.methods.figures import Figures
from qknit.methods.table import DEFAULT_DEVICE_METHOD, METHODS, method_named
from qknit.methods.task import Task
from qknit.report import text
from qknit.report.cuts import cut_figures
from qknit.report.generalisation import generalisation
from qknit.report.recommendation import recommendation
from qknit.report.steps import costliest_steps, method_of_steps
from qknit.report.trees import contraction_trees

_USUAL_TERMS = 20  # of a reduced model, where the user names no number
_REDUCED = "reduced"  # the one row that is not a method

# The keys of a method's row that the report also has as attributes.
_RUN_KEYS = ("flops", "log10_flops", "memory_bytes", "slices", "seconds")
_DEVICE_KEYS = ("circuits", "log10_circuits", "shots", "log10_shots", "shots_bound", "shots_from")
_SHADOW_KEYS = ("log10_shots_bound", "log10_shots_bound_uncut", "cutting_helps", "recommended_fragments")


class Cost:
    """What a run would take. Get one from `qknit.cost`.

    It prints as the report. Each figure is worked out when it is first read. A count that passes 1e300 is None, so
    ``terms``, ``flops``, ``circuits`` and ``shots`` each have a twin such as ``log10_terms``.

    Attributes
    ----------
    program : Program
        The program, with any cuts that ``max_qubits`` found.
    method : str
        The method that was asked for.
    qubits, gate_cuts, wire_cuts : int
        How many there are.
    fragments : list of dict
        The ``name`` and ``qubits`` of each.
    cuts : list of dict
        The ``line``, ``gate``, ``qubits``, ``rank`` and ``gamma`` of each.
    terms : int or None
        The number of products of fragments in the exact sum.
    log10_overhead : float
        log₁₀ γ², the factor by which quasi-probability cuts multiply the shots. Like each cut's ``gamma``, it is the
        same whatever the method; `methods` has each one's own shots.
    proved : bool or None
        Whether the cuts are proved least, if they were searched for.
    flops, memory_bytes, slices, seconds : number
        Of a run by `method` on this machine.
    circuits, shots : int or None
        Of a run on a device: by `method` if it takes shots, and otherwise by quasi. The shots are those that
        the error ``epsilon`` is expected to need, in one round.
    shots_from : str
        How those were found: by ``"simulation"`` of the fragments, by a ``"bound"``, or as ``"given"``.
    shots_bound : int or None
        The shots in the worst case: γ² times the square of the observable's norm, over ε². For shadows it is the
        bound of their paper's theorem 4.1.

    Examples
    --------
    >>> import qknit
    >>> report = qknit.cost(qknit.parse("qubits q[4]; h q; cz q[0..3], q[1..4]"), observe="XXXX", blocks=2)
    >>> report.fragments
    [{'name': '0', 'qubits': 2}, {'name': '1', 'qubits': 2}]
    >>> report.terms, round(report.cuts[0]["gamma"], 6)
    (4, 3.0)
    """

    def __init__(self, task: Task, bindings: Bindings, terms: int | None):
        self.program = task.program
        self.method = task.method
        self._task = task
        self._bindings = bindings
        self._terms = terms
        self._layout = lay_out(task.program)
        self._cut_figures = cut_figures(task.program, self._layout, bindings)
        self._planned: dict[str, Method] = {}
        self._rows: dict[str, Figures] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._cut_figures or name == "proved":
            return self._cut_figures.get(name)
        if name in _DEVICE_KEYS:
            return self._device_figures[name]
        if name in _RUN_KEYS:
            return self._row(self.method).get(name)
        if name in _SHADOW_KEYS:
            return self._row("shadows").get(name)
        raise AttributeError(f"a cost report has no '{name}'")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._cut_figures, *_RUN_KEYS, *_DEVICE_KEYS, *_SHADOW_KEYS]

    @cached_property
    def methods(self) -> dict[str, Figures]:
        """A row of figures for each method that can answer the request, and for the reduced model, by name."""
        request = self._task.request
        names = [name for name in METHODS if not _takes_shots(name)]
        worth_measuring = not request.is_empty or self._layout.cuts or self._terms
        if worth_measuring and not request.needs_whole_state:
            if self._terms or self._layout.gate_cuts:
                names.append(_REDUCED)
            names += [name for name in METHODS if _takes_shots(name)]
        if self.method not in names:
            names.append(self.method)
        # The method that was asked for goes first, so that the others' brief searches find its paths in the cache.
        self._row(self.method)
        return {name: self._row(name) for name in names}

    @property
    def recommendation(self) -> str:
        """One sentence on which method to use, here and on a device."""
        return recommendation(self.methods, self._task.settings.resources.memory, has_cuts=bool(self._layout.cuts))

    @cached_property
    def generalisation(self) -> Figures | None:
        """The frequency spectrum of the encoding, which bounds how a model generalises. None without inputs.

        It is the reduced model's if ``terms`` was given. If a parameter scales an input, ``applies`` is False,
        ``reason`` names the line, and the frequencies are infinite.
        """
        if not self.program.inputs:
            return None
        return generalisation(self.program, self._bindings.params, self._terms)

    @cached_property
    def steps(self) -> list[Figures]:
        """The ten costliest kinds of contraction, of the exact method that was asked for or else of `exact`.

        Each has its ``log2_sizes`` (two operands and the result), ``log10_times``, ``log10_flops`` and ``share``. Its
        place in the circuit is the ``qubits``, ``lines`` and ``fragments`` that both operands cover. In a sweep one
        operand is everything so far, so ``added_qubits`` and ``added_lines`` give the other alone. The networks that
        draw samples are not listed.
        """
        planned = self._plan(method_of_steps(self.method))
        assert isinstance(planned, ExactMethod)
        return costliest_steps(planned, rows=len(self._bindings.inputs))

    @cached_property
    def trees(self) -> list[Any]:
        """Each contraction as a ``cotengra.ContractionTree`` with its slices, costliest first.

        They are those of the same method as in `steps`. A tree is of one row, and counts the work that it shares with
        other trees, or between ket and bra, as its own; so their costs can add up to more than ``flops``. A state
        vector that is made gate by gate appears as the tree that takes the gates in that order.

        Examples
        --------
        >>> import qknit
        >>> ghz = qknit.parse("qubits q[40]; ry(1) q[0]; cx q[0..39], q[1..40]")
        >>> [tree.max_size() <= 16 for tree in qknit.cost(ghz, observe="X" * 40).trees]
        [True]
        """
        planned = self._plan(method_of_steps(self.method))
        assert isinstance(planned, ExactMethod)
        return contraction_trees(planned)

    def to_json(self, run: bool = True) -> Figures:
        """The figures in plain lists and numbers, as the command line prints them.

        Parameters
        ----------
        run
            Whether to include what a run would take. Without it there is only what the cuts decide, and the circuits
            and shots on a device.

        Returns
        -------
        dict
            The attributes by name.

        Examples
        --------
        >>> import qknit
        >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
        >>> figures = qknit.cost(bell).to_json()
        >>> figures["gate_cuts"], list(figures["methods"])
        (1, ['exact', 'knit', 'reduced', 'quasi', 'hadamard', 'shadows'])
        """
        figures = dict(self._cut_figures)
        if run:
            figures |= _chosen(self.methods[self.method], _RUN_KEYS)
        figures |= _chosen(self._device_figures, _DEVICE_KEYS)
        if run:
            if method_named(self.method).takes_snapshots:
                figures |= _chosen(self._row(self.method), _SHADOW_KEYS)
            figures |= {"method": self.method, "methods": self.methods, "recommendation": self.recommendation}
            if self.generalisation:
                # JSON has no infinity.
                spectrum = self.generalisation.items()
                figures["generalisation"] = {key: None if figure == inf else figure for key, figure in spectrum}
        return figures

    def to_text(self, run: bool = True, steps: bool = False) -> str:
        """The report in tables of plain text, as the command line prints it.

        Parameters
        ----------
        run
            Whether to include what a run would take.
        steps
            Whether to include the costliest contractions.

        Returns
        -------
        str
            With the defaults, what printing the report shows.

        Examples
        --------
        >>> import qknit
        >>> print(qknit.cost(qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")).to_text(run=False))
        qubits             2
        fragments          2 of 1 qubit
        cuts               1 gate, 0 wires
        terms              4
        sampling overhead  9
        <BLANKLINE>
        line  cut  on             rank  γ
        1     cx   q[0] and q[1]  2     3
        """
        return text.as_text(self._tables(run, steps))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        """The report for Jupyter."""
        return text.as_html(self._tables(run=True, steps=False))

    def __getstate__(self) -> dict[str, Any]:
        """What pickle stores: the figures so far, without the compiled tapes behind them."""
        return vars(self) | {"_planned": {}}

    def _tables(self, run: bool, steps: bool) -> list[text.TextTable]:
        figures = self.to_json() if run else self._cut_figures
        cuts_differently = method_named(self.method).cut_objective is not CutObjective.QUASI_OVERHEAD
        tables = [text.overview_table(figures, self._layout, cuts_differently)]
        if figures["cuts"]:
            tables.append(text.cuts_table(figures["cuts"], self.program))
        if run:
            tables.append(text.methods_table(figures["methods"], self._task.shot_config.target_error))
        if steps:
            tables.append(text.steps_table(self.steps, method_of_steps(self.method)))
        if self.program.stored_plan and (steps or figures["cuts"]):
            tables.append(text.stored_lines_table(self.program))
        if run:
            tables.append(text.notes_table(figures))
        return tables

    @cached_property
    def _device_figures(self) -> Figures:
        """The circuits and shots on a device, even where an exact method was asked for."""
        if _takes_shots(self.method):
            return self._row(self.method)
        if DEFAULT_DEVICE_METHOD in self._rows:
            return self._rows[DEFAULT_DEVICE_METHOD]
        planned = self._plan(DEFAULT_DEVICE_METHOD)
        assert isinstance(planned, DeviceMethod)
        return planned.device_cost(self._bindings)

    def _row(self, name: str) -> Figures:
        if name not in self._rows:
            self._rows[name] = self._new_row(name)
        return self._rows[name]

    def _new_row(self, name: str) -> Figures:
        if name == _REDUCED:
            every_term = self._cut_figures["terms"] or _USUAL_TERMS
            # It is contracted fragment by fragment as knit is, and measured as on a device.
            task = self._task_for("knit")
            task = replace(task, request=DeviceMethod.request_to_cost(self._task))
            return reduced_model_cost(task, self._bindings, self._terms or min(_USUAL_TERMS, every_term))

        method_class = method_named(name)
        if not issubclass(method_class, ExactMethod):
            return self._plan(name).cost(self._bindings)

        row = {}
        if method_class.keeps_cuts:
            row = _chosen(self._cut_figures, ("terms", "log10_terms"))
        # Without cuts the exact methods are one, and one search will do.
        another_was_asked_for = name != self.method and issubclass(method_named(self.method), ExactMethod)
        if another_was_asked_for and len(self._layout.fragments) == 1:
            return row | _chosen(self._row(self.method), _RUN_KEYS)
        return row | self._plan(name).cost(self._bindings)

    def _plan(self, name: str) -> Method:
        if name not in self._planned:
            self._planned[name] = method_named(name)(self._task_for(name))
        return self._planned[name]

    def _task_for(self, name: str) -> Task:
        """The task as another method would get it. Only the method that was asked for gets a full search."""
        is_asked_for = name == self.method
        task = replace(
            self._task,
            method=name,
            request=method_named(name).request_to_cost(self._task),
            settings=replace(self._task.settings, force=is_asked_for, hurried=not is_asked_for),
        )
        return task.for_one_call(rows=len(self._bindings.inputs))


def _takes_shots(method: str) -> bool:
    return issubclass(method_named(method), DeviceMethod)


def _chosen(figures: Figures, keys: tuple[str, ...]) -> Figures:
    return {key: figures[key] for key in keys if key in figures}
