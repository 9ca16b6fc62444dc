"""JAX: a program as a function for jit, grad and vmap.

JAX does not trace the contraction. It calls qknit's kernel as a black box, and is given qknit's reverse pass as that
box's derivative.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

import qknit
from qknit.api.argument_types import Circuit, Dtype, Memory, Observe
from qknit.api.hosts import as_program
from qknit.api.keywords import with_option_lines
from qknit.circuit.bindings import Inputs, Params, bind
from qknit.engine.arrays import Array
from qknit.errors import require
from qknit.interop.options import PLAN_KEYWORDS, compile_observables, options_to_pass_on
from qknit.methods.table import ExactMethodName
from qknit.wording import listing

require("jax", "jax", "qknit.interop.jax")

import jax  # noqa: E402

__all__ = ["function"]

# Parameters or inputs as JAX sees them: None, one array, or a dictionary of arrays.
Tree: TypeAlias = Any


def function(
    program: Circuit,
    *,
    observe: Observe = None,
    method: ExactMethodName | None = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    **options: Any,
) -> "ProgramFunction":
    """Compile a program to a function that works under ``jax.jit``, ``jax.grad`` and ``jax.vmap``.

    The work is done on the CPU. The function has first derivatives in reverse mode, and no forward mode.

    Parameters
    ----------
    program
        The circuit, usually with parameters or inputs.
    method
        exact (the default) or knit.
    {options}
    **options
        The rarer keywords of `qknit.compile`: ``minimize``, ``light_cone``, ``effort``, ``cluster``, ``executor`` and
        ``force``.

    Returns
    -------
    callable
        ``f(params=None, inputs=None)``, which takes what a `qknit.Plan` takes, and gives an array of shape
        (rows, observables). It can be pickled.

    Raises
    ------
    InputError
        If an option is wrong or unknown, or there is no observable.

    Examples
    --------
    >>> import jax, qknit
    >>> from qknit.interop.jax import function
    >>> f = function(qknit.parse("qubits q[1]; param t; ry(t) q"), observe="Z0")
    >>> f
    <JAX function of <text> for Z0>
    >>> derivative = jax.jit(jax.grad(lambda t: f({"t": t})[0, 0]))
    >>> round(float(derivative(0.5)), 4)
    -0.4794
    """
    plan_options = options_to_pass_on(locals(), PLAN_KEYWORDS)
    program = as_program(program)
    return ProgramFunction(program, compile_observables(program, plan_options))


function.__doc__ = with_option_lines(function.__doc__, function)


class ProgramFunction:
    """What `function` returns: a plan, with its reverse pass registered as its derivative."""

    def __init__(self, program: qknit.Program, plan: qknit.Plan):
        self._program = program
        self._plan = plan
        self._differentiable_values = jax.custom_vjp(self._values)
        self._differentiable_values.defvjp(self._forward, self._backward)

    def __call__(self, params: Params = None, inputs: Inputs = None) -> jax.Array:
        """The observables' values, of shape (rows, observables)."""
        return self._differentiable_values(_as_float_arrays(params), _as_float_arrays(inputs))

    def __repr__(self) -> str:
        return f"<JAX function of {self._program.source} for {listing(self._plan.observables)}>"

    def __reduce__(self) -> tuple[Callable[..., "ProgramFunction"], tuple[qknit.Program, qknit.Plan]]:
        """A copy registers its derivative anew."""
        return ProgramFunction, (self._program, self._plan)

    # JAX calls the next three while it traces, so their arrays have shapes but may have no values.

    def _values(self, params: Tree, inputs: Tree) -> jax.Array:
        # Binding zeros of the same shapes counts the rows, and reports a wrong shape while the caller can still see it.
        zero_params, zero_inputs = jax.tree.map(lambda leaf: np.zeros(leaf.shape), (params, inputs))
        rows = len(bind(self._program, zero_params, zero_inputs).inputs)
        dtype = jax.numpy.result_type(float, *jax.tree.leaves((params, inputs)))
        result = jax.ShapeDtypeStruct((rows, len(self._plan.observables)), dtype)

        def compute(params: Tree, inputs: Tree) -> Any:
            return self._plan(_as_numpy(params), _as_numpy(inputs)).astype(dtype)

        return jax.pure_callback(compute, result, params, inputs, vmap_method="sequential")

    def _forward(self, params: Tree, inputs: Tree) -> tuple[jax.Array, tuple[Tree, Tree]]:
        """The values, and what `_backward` needs. That is only the arguments, as the reverse pass starts from them."""
        return self._differentiable_values(params, inputs), (params, inputs)

    def _backward(self, arguments: tuple[Tree, Tree], cotangent: jax.Array) -> Any:
        result = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
        return jax.pure_callback(self._gradients, result, *arguments, cotangent, vmap_method="sequential")

    def _gradients(self, params: Tree, inputs: Tree, cotangent: jax.Array) -> Any:
        """The gradients by the parameters and by the inputs, each in the form and precision that it was given in."""
        params = _as_numpy(params)
        inputs = _as_numpy(inputs)
        gradients = self._plan.pull_back(params, inputs, np.asarray(cotangent))

        by_params = _those_named_in(params, gradients)
        by_inputs: Tree
        if inputs is None or isinstance(inputs, Mapping):
            by_inputs = _those_named_in(inputs, gradients)
        else:
            columns = [gradients[name].reshape(len(cotangent), -1) for name in self._program.inputs]
            by_inputs = np.hstack(columns).reshape(inputs.shape)
        return jax.tree.map(
            lambda gradient, given: np.asarray(gradient, given.dtype), (by_params, by_inputs), (params, inputs)
        )


def _those_named_in(given: Mapping[str, Array] | None, gradients: Mapping[str, Array]) -> dict[str, Array] | None:
    if given is None:
        return None
    return {name: gradients[name] for name in given}


def _as_numpy(tree: Tree) -> Tree:
    return jax.tree.map(np.asarray, tree)


def _as_float_arrays(given: Any) -> Tree:
    """Nested lists as arrays, which JAX would otherwise take for trees of numbers."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return {name: _as_float_arrays(array) for name, array in given.items()}
    return jax.numpy.asarray(given) * 1.0  # makes integers floats, and leaves a float's precision as it is
