"""`Plan`: a program's values as a function of its parameters and inputs, with their gradient."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qknit.api.keywords import takes_options
from qknit.circuit.bindings import Bindings, Inputs, Params, bind, params_by_name, real_array
from qknit.circuit.program import Variable
from qknit.engine.arrays import Array, ArrayLike
from qknit.engine.backends.array_library import ArrayLibrary, first_foreign_array
from qknit.errors import InputError
from qknit.formats.files import PathLike
from qknit.methods.exact import ExactMethod
from qknit.methods.plan_file import write_plan
from qknit.methods.result import Result
from qknit.methods.task import Task
from qknit.simulation.evaluator import Evaluator
from qknit.wording import counted, listing


class Plan:
    """A program's expectation values as a function of its parameters and inputs. Get one from `qknit.compile`.

    Several threads may call one plan. It can be pickled, and the copy searches for no path.

    Examples
    --------
    >>> import qknit
    >>> plan = qknit.compile(qknit.parse("qubits q[2]; param t; ry(t) q"), observe=["Z0", "X1"])
    >>> plan
    <Plan of <text> for Z0 and X1, by method exact>
    >>> plan({"t": 0.5}).round(4)
    array([[0.8776, 0.4794]])
    """

    def __init__(self, method: ExactMethod):
        self._method = method
        self._program = method.task.program

    @property
    def observables(self) -> tuple[str, ...]:
        """The name of each column of the values."""
        return self._method.sums.names

    def __call__(self, params: "Params" = None, inputs: "Inputs" = None) -> Any:
        """Compute the observables' values.

        Parameters
        ----------
        params
            The parameters' arrays by name. Any that is left out starts as declared.
        inputs
            The inputs' arrays by name, or one array of rows whose columns fill the inputs in order of declaration.

        Returns
        -------
        array
            Of shape (rows, observables). If an array of torch or JAX is given, that library does the contraction, on
            its own device and under its own differentiation, and the values are its array.

        Examples
        --------
        >>> import qknit
        >>> plan = qknit.compile(qknit.parse("qubits q[1]; input x; ry(x) q"), observe="Z0")
        >>> plan(inputs=[[0.0], [1.0], [2.0]]).shape
        (3, 1)
        """
        foreign_array = first_foreign_array([*_arrays_in(params), *_arrays_in(inputs)])
        if foreign_array is not None:
            return self._in_library(ArrayLibrary(foreign_array), params or {}, inputs)
        return self._values(self._bind(params, inputs))

    @takes_options
    def run(self, params: "Params" = None, inputs: "Inputs" = None) -> Result:
        """Compute everything that the plan was compiled for: values, amplitudes, probabilities and samples.

        Parameters
        ----------
        params
            As in a call of the plan.
        inputs
            As in a call of the plan.

        Returns
        -------
        Result
            As from `qknit.run`.

        Examples
        --------
        >>> import qknit
        >>> plan = qknit.compile(qknit.parse("qubits q[2]; param t; ry(t) q"), amplitude="00")
        >>> round(plan.run({"t": 1.0}).amplitudes["00"].real, 4)
        0.7702
        """
        return self._method.run(self._bind(params, inputs))

    def vjp(
        self, params: "Params" = None, inputs: "Inputs" = None
    ) -> tuple[Array, Callable[[ArrayLike], dict[str, Array]]]:
        """Compute the values, and a function that gives their gradient: a vector-Jacobian product, as in JAX.

        Parameters
        ----------
        params
            As in a call of the plan.
        inputs
            As in a call of the plan.

        Returns
        -------
        values : array
            Of shape (rows, observables).
        pullback : callable
            From a cotangent, which is a number or has the values' shape, to the gradient of Σ cotangent · values by
            each parameter and input, by name.

        Examples
        --------
        >>> import qknit
        >>> plan = qknit.compile(qknit.parse("qubits q[1]; param t; ry(t) q"), observe="Z0")
        >>> values, pullback = plan.vjp({"t": 0.5})
        >>> print(values.round(4), pullback(1.0)["t"].round(4))
        [[0.8776]] -0.4794
        """
        bindings = self._bind(params, inputs)
        # The caller may reuse its array of inputs before it calls the pullback.
        bindings = bindings._replace(inputs=bindings.inputs.copy())

        def pullback(cotangent: ArrayLike) -> dict[str, Array]:
            return self._gradients(bindings, cotangent)

        return self._values(bindings), pullback

    def pull_back(self, params: "Params", inputs: "Inputs", cotangent: ArrayLike) -> dict[str, Array]:
        """Compute the gradients alone, in one pass, for a cotangent that is known before the values are.

        Parameters
        ----------
        params
            As in a call of the plan.
        inputs
            As in a call of the plan.
        cotangent
            The weight of each value: a number, or an array of shape (rows, observables).

        Returns
        -------
        dict
            The gradient of Σ cotangent · values by each parameter and input, by name.

        Raises
        ------
        InputError
            If the cotangent does not have the values' shape.

        Examples
        --------
        >>> import qknit
        >>> plan = qknit.compile(qknit.parse("qubits q[1]; param t; ry(t) q"), observe="Z0")
        >>> print(plan.pull_back({"t": 0.5}, None, 2.0)["t"].round(4))
        -0.9589
        """
        return self._gradients(self._bind(params, inputs), cotangent)

    def save(self, path: PathLike) -> None:
        """Write the program and its paths to a file, which `qknit.load` opens and which runs without a search.

        Parameters
        ----------
        path
            A ``.qkz`` file.

        Examples
        --------
        >>> import qknit
        >>> qknit.compile(qknit.parse("qubits q[1]; x q"), observe="Z0").save("flip.qkz")
        >>> qknit.run(qknit.load("flip.qkz")).values
        {'Z0': -1.0}
        """
        write_plan(path, self._method.task)

    def __repr__(self) -> str:
        task = self._method.task
        asked = list(self.observables)
        if task.request.amplitudes:
            asked.append(counted(len(task.request.amplitudes), "amplitude"))
        if task.request.marginal or task.request.top:
            asked.append("probabilities")
        if task.request.samples:
            asked.append(counted(task.request.samples, "sample"))
        return f"<Plan of {self._program.source} for {listing(asked)}, by method {task.method}>"

    def __reduce__(self) -> tuple[Callable[..., "Plan"], tuple[type[ExactMethod], Task]]:
        """Tapes hold compiled code, so the task is pickled, with the paths in its cache, and is planned again."""
        return _planned_again, (type(self._method), self._method.task)

    def __deepcopy__(self, memo: object) -> "Plan":
        """Nothing about a plan can be changed, so it is its own copy."""
        return self

    @cached_property
    def _forward(self) -> Evaluator:
        self._require_observables()
        return self._method.observables_evaluator()

    @cached_property
    def _reverse(self) -> Evaluator:
        self._require_observables()
        every_array = frozenset(variable.name for variable in self._program.variables)
        return self._method.observables_evaluator(differentiable=every_array)

    @cached_property
    def _for_libraries(self) -> Evaluator:
        self._require_observables()
        return self._method.evaluator_for_libraries()

    def _require_observables(self) -> None:
        if not self.observables:
            raise InputError("this plan has no observables to give values of. Plan.run gives what it was compiled for.")

    def _bind(self, params: "Params", inputs: "Inputs") -> Bindings:
        return bind(self._program, params, inputs, self._method.task.seed)

    def _values(self, bindings: Bindings) -> Array:
        pauli_values = self._forward(bindings.params, bindings.inputs).real
        return self._method.sums(pauli_values)

    def _gradients(self, bindings: Bindings, cotangent: ArrayLike) -> dict[str, Array]:
        evaluator = self._reverse
        weights = _checked_cotangent(cotangent, (len(bindings.inputs), len(self.observables)))
        by_pauli_term = self._method.sums.pull_back(weights)
        gradient = evaluator.gradient(
            bindings.params, bindings.inputs, lambda rows, _: by_pauli_term[rows], of_inputs=True
        )
        assert gradient.inputs is not None

        gradients = params_by_name(self._program, gradient.params)
        for variable in self._program.input_variables:
            by_row = gradient.inputs[:, variable.span].reshape(-1, *variable.shape)
            # A gradient has the shape that its input was given in, so one that all rows share gets their sum.
            has_rows = bindings.has_rows and variable.name not in bindings.repeated
            gradients[variable.name] = by_row if has_rows else by_row.sum(axis=0)
        return gradients

    def _in_library(self, library: ArrayLibrary, params: Mapping[str, Any], inputs: "Inputs") -> Any:
        # NumPy cannot read a traced array, so zeros of the same shapes go through the usual checks. That also draws
        # whatever was left out.
        checked = self._bind(_with_zeros_for_foreign(params), _with_zeros_for_foreign(inputs))
        flat_params = self._side_by_side(library, params, self._program.param_variables, checked.params[None])[0]
        if inputs is None or isinstance(inputs, Mapping):
            rows = self._side_by_side(library, inputs or {}, self._program.input_variables, checked.inputs)
        else:
            rows = library.array(inputs, library.real).reshape(checked.inputs.shape)

        pauli_values = self._for_libraries.in_library(library, flat_params, rows).real
        coefficients = self._method.sums(np.eye(pauli_values.shape[1]))  # (Pauli terms, observables)
        return pauli_values @ library.array(coefficients, library.real)

    @staticmethod
    def _side_by_side(
        library: ArrayLibrary, given: Mapping[str, Any], variables: Sequence[Variable], drawn: Array
    ) -> Any:
        """The parameters or the inputs as one table of the library's, of the shape of ``drawn``: (rows, entries)."""
        ones = library.array(np.ones((len(drawn), 1)), library.real)  # repeats an array that all rows share
        columns = [library.array(drawn[:, :0], library.real)]
        for variable in variables:
            values = given.get(variable.name, drawn[:, variable.span])
            columns.append(library.array(values, library.real).reshape(-1, variable.size) * ones)
        return library.do("concatenate", columns, 1)


def _planned_again(method_class: type[ExactMethod], task: Task) -> Plan:
    return Plan(method_class(task))


def _arrays_in(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.values())
    return [given]


def _with_zeros_for_foreign(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _with_zeros_for_foreign(array) for name, array in given.items()}
    if first_foreign_array([given]) is None:
        return given
    return np.zeros(tuple(given.shape))


def _checked_cotangent(cotangent: ArrayLike, shape: tuple[int, int]) -> Array:
    """The cotangent in the values' shape. A vector will do where there is only one row or one observable."""
    weights = real_array(cotangent, "the cotangent")
    rows, observables = shape
    if weights.ndim == 1 and 1 in shape and weights.size == rows * observables:
        weights = weights.reshape(shape)
    if weights.ndim > 0 and weights.shape != shape:
        raise InputError(f"the cotangent has shape {weights.shape}, but the values have {shape}.")
    return np.broadcast_to(weights, shape)
