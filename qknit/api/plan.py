"""`compile`: plan once, then evaluate and differentiate many times."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from qknit.api.config import PlanOptions
from qknit.circuit.bindings import Bindings, Inputs, Params, bind, by_name, numbers
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary, foreign_among
from qknit.errors import InputError
from qknit.formats.files import PathLike
from qknit.methods.exact import Job
from qknit.methods.request import Request
from qknit.methods.task import Task
from qknit.simulation.evaluator import Evaluator


class Plan:
    """A program's expectation values as a function of its parameters and inputs. Get one from `qknit.compile`."""

    def __init__(self, job: Job):
        self._job = job

    @property
    def observables(self) -> tuple[str, ...]:
        """The name of each column of the values."""
        return self._job.sums.names

    def __call__(self, params: Params = None, inputs: Inputs = None) -> Any:
        """The values, of shape (rows, observables). Arrays of torch or JAX are contracted by that library."""
        given = [
            *(params.values() if isinstance(params, Mapping) else ()),
            *(inputs.values() if isinstance(inputs, Mapping) else [inputs]),
        ]
        if (example := foreign_among(given)) is not None:
            return self._in_library(ArrayLibrary(example), params or {}, inputs)
        return self._values(self._bind(params, inputs))

    def vjp(self, params: Params = None, inputs: Inputs = None) -> tuple[Array, Callable[[Any], dict[str, Array]]]:
        """The values, and a function from a cotangent of their shape to the gradient of each parameter and input."""
        bindings = self._bind(params, inputs)
        bindings = bindings._replace(inputs=bindings.inputs.copy())  # the caller may reuse its array
        values = self._values(bindings)
        return values, lambda cotangent: self._pull_back(bindings, values.shape, cotangent)

    def pull_back(self, params: Params, inputs: Inputs, cotangent: Any) -> dict[str, Array]:
        """The gradients alone, for a cotangent that is known before the values are."""
        bindings = self._bind(params, inputs)
        return self._pull_back(bindings, (len(bindings.inputs), len(self.observables)), cotangent)

    def save(self, path: PathLike) -> None:
        """Write a ``.qkz`` file, which `qknit.load` opens and which runs without a search."""
        self._job.save(path)

    def __repr__(self) -> str:
        return f"<Plan of {self._job.setup.program.source} for {', '.join(self.observables)}>"

    @cached_property
    def _reverse(self) -> Evaluator:
        return self._job.new_evaluator(frozenset(variable.name for variable in self._job.setup.program.variables))

    def _bind(self, params: Params, inputs: Inputs) -> Bindings:
        return bind(self._job.setup.program, params, inputs, self._job.setup.seed)

    def _values(self, bindings: Bindings) -> Array:
        return self._job.sums(self._job.evaluator(bindings.params, bindings.inputs).real)

    def _in_library(self, library: ArrayLibrary, params: Mapping[str, Any], inputs: Inputs) -> Any:
        def blank(value: Any) -> Any:
            return value if foreign_among([value]) is None else np.zeros(tuple(value.shape))

        def flat(given: Mapping[str, Any], per_row: bool, drawn: Array) -> Any:
            parts = [library.array(drawn[:, :0], library.real)]
            for own in self._job.setup.program.arrays(per_row):
                part = library.array(given.get(own.name, drawn[:, own.span]), library.real).reshape(-1, own.size)
                parts.append(part * library.array(np.ones((len(drawn), 1)), library.real))
            return library.do("concatenate", parts, 1)

        # Blanks of the same shapes go through the usual checks, and bring whatever was left to be drawn.
        named = isinstance(inputs, Mapping)
        checked = self._bind(
            {name: blank(own) for name, own in params.items()},
            {name: blank(own) for name, own in inputs.items()} if named else blank(inputs),
        )
        rows = (
            flat(inputs or {}, True, checked.inputs)
            if named or inputs is None
            else library.array(inputs, library.real).reshape(checked.inputs.shape)
        )
        products = self._job.evaluator.in_library(library, flat(params, False, checked.params[None])[0], rows).real
        return products @ library.array(self._job.sums(np.eye(products.shape[1])), library.real)

    def _pull_back(self, bindings: Bindings, shape: tuple[int, ...], cotangent: Any) -> dict[str, Array]:
        program, weights = self._job.setup.program, numbers(cotangent, "the cotangent")
        if weights.ndim == 1 and 1 in shape and weights.size == shape[0] * shape[1]:
            weights = weights.reshape(shape)
        if weights.ndim and weights.shape != shape:
            raise InputError(f"the cotangent has shape {weights.shape}, but the values have {shape}.")
        seeds = self._job.sums.transposed(np.broadcast_to(weights, shape))
        gradient = self._reverse.gradient(bindings.params, bindings.inputs, lambda rows, _: seeds[rows], of_inputs=True)
        assert gradient.inputs is not None
        named = by_name(program, gradient.params)
        for variable in program.arrays(per_row=True):
            rows = gradient.inputs[:, variable.span].reshape(-1, *variable.shape)
            named[variable.name] = rows if bindings.has_rows and variable.name not in bindings.repeated else rows.sum(0)
        return named


def compile(program: Program, **options: Unpack[PlanOptions]) -> Plan:
    """Search for a contraction order once, for many calls.

    Keywords are ``observe``, ``method``, ``blocks``, ``seed``, ``dtype``, ``memory``, ``threads`` and ``force``.
    """
    setup = Task.of(program, options, PlanOptions)
    if not setup.request.observables:
        raise InputError(f"{program.source}: there is nothing to compile. Declare an observable, or pass observe='Z0'.")
    return Plan(Job(setup._replace(request=Request(setup.request.observables)).for_many_calls()))
