"""`contraction`: the engine alone, on any einsum."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from qknit.api.argument_types import ClusterChoice, Dtype, Memory
from qknit.api.keywords import checked_options, takes_options
from qknit.engine.arrays import Array, ArrayLike
from qknit.engine.backends.array_library import ArrayLibrary, first_foreign_array
from qknit.engine.contraction import Work
from qknit.engine.graph.network import ContractionPath, Network, PairList, spec_of
from qknit.engine.paths.outside import OWN_SEARCH, outside_optimizer
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import slice_to_fit
from qknit.errors import InputError
from qknit.simulation.einsum import Einsum
from qknit.simulation.equation import LEAST_BATCH, Equation
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.simulation.written_einsum import written_einsum
from qknit.wording import counted

_CALLS = 20  # that a contraction is assumed to serve


@takes_options
def contraction(
    equation: str | Sequence[int] | Array,
    shapes: Sequence[Any] | Array,
    *more: Any,
    batch: Hashable = None,
    constants: Sequence[int] | None = None,
    optimize: Any = None,
    dtype: Dtype = "complex128",
    memory: Memory = None,
    threads: int | None = None,
    cluster: "ClusterChoice" = None,
    executor: "ClusterChoice" = None,
    force: bool = False,
    search_time: float | None = None,
) -> "Contraction":
    """Compile an einsum for arrays of these shapes.

    Parameters
    ----------
    equation
        In NumPy's notation. An index may be on any number of arrays.
    shapes
        The shape of each array. An array may stand for its shape.
    *more
        The arguments may also come as opt_einsum takes them: the equation and then each shape; or each shape and then
        a list of its indices, which may be any labels, with the output's list last.
    constants
        The positions of the operands that are given here as arrays, and left out of a call.
    batch
        The index of the output that goes into SIMD lanes. It may have any length in a call. Default: the longest.
    optimize
        An opt_einsum or cotengra optimiser, preset, path or tree, in place of qknit's own search, which is "auto".
    dtype
        complex128 or complex64.
    {options}

    Returns
    -------
    Contraction
        A function of the arrays, with `vjp` and `cost`.

    Raises
    ------
    InputError
        If the equation does not fit the shapes, or an option is wrong.

    Examples
    --------
    >>> import numpy as np, qknit
    >>> trace_of_product = qknit.contraction("bij,bji->b", [(100, 2, 2), (100, 2, 2)])
    >>> trace_of_product(np.ones((3, 2, 2)), np.ones((3, 2, 2)))
    array([4., 4., 4.])
    """
    options = checked_options(locals())
    resources = resources_of(options.get("dtype", "complex128"), memory, threads, cluster, executor)
    written = written_einsum(equation, shapes, *more)
    parsed = Equation(written.text, written.shapes, written.letter_of(batch))
    seconds = options.get("search_time")
    path = None
    if optimize is not None and not (isinstance(optimize, str) and optimize == OWN_SEARCH):
        path, _ = outside_optimizer(optimize, seconds).pairs_for(
            parsed.legs, parsed.output, parsed.sizes, f"'{parsed}'"
        )
    settings = Settings(
        resources,
        force=options.get("force", False),
        search_time=seconds,
        batched=parsed.rows >= LEAST_BATCH,
        total_rows=_CALLS * parsed.rows,
        calls=_CALLS,
    )
    return Contraction(parsed, path, settings, written.constant_arrays(constants or ()))


class Contraction:
    """An einsum as a function of its arrays. Get one from `qknit.contraction`.

    Several threads may call it at once, and it can be pickled.

    Examples
    --------
    >>> import qknit
    >>> qknit.contraction("bi,ij->bj", [(1000, 4), (4, 4)])
    <Contraction bi,ij->bj, batched over b>
    """

    def __init__(self, equation: Equation, path: PairList | None, settings: Settings, constants: Mapping[int, Array]):
        self._equation = equation
        self._constants = constants  # by their positions among the operands
        self._path = path
        self._settings = settings
        # Real arrays get cheaper steps, so there is a plan for each pattern of real arrays, with and without gradient.
        self._planned: dict[tuple[tuple[bool, ...], bool], Einsum] = {}
        self._planning = Lock()

    @property
    def cost(self) -> Work:
        """The ``flops``, ``memory_bytes``, ``slices`` and ``seconds`` of one call on complex arrays."""
        if 0 in self._equation.sizes.values():
            return Work()
        return self._complex_einsum().planned.work(self._equation.rows)

    def __call__(self, *arrays: Any) -> Any:
        """Contract the arrays.

        Parameters
        ----------
        *arrays
            One for each operand of the equation that is not constant.

        Returns
        -------
        array
            Real if all the arrays are. Arrays of torch or JAX are contracted by that library, along the same path.

        Raises
        ------
        InputError
            If an array does not have its shape.

        Examples
        --------
        >>> import qknit
        >>> qknit.contraction("ij,j->i", [(2, 2), (2,)])([[0, 1], [1, 0]], [3, 4])
        array([4., 3.])
        """
        return self._contract(self._with_constants(arrays))

    def _contract(self, arrays: Sequence[Any]) -> Any:
        foreign_array = first_foreign_array(arrays)
        if foreign_array is not None:
            return self._in_library(ArrayLibrary(foreign_array), arrays)

        operands = [np.asarray(array) for array in arrays]
        shape = self._equation.result_shape(operands)
        is_real = _which_are_real(operands)
        if any(operand.size == 0 for operand in operands):
            return np.zeros(shape, float if all(is_real) else complex)

        einsum = self._einsum(is_real, gradient=False)
        rows_first = einsum(self._equation.with_rows_first(operands, np.moveaxis))
        result = self._equation.result_from(rows_first, np.moveaxis)
        return np.array(result.real) if all(is_real) else result

    def vjp(self, *arrays: ArrayLike) -> tuple[Array, Callable[[ArrayLike], tuple[Array, ...]]]:
        """Contract the arrays, and give a function for the gradient: a vector-Jacobian product, as in JAX.

        Parameters
        ----------
        *arrays
            One for each operand of the equation that is not constant.

        Returns
        -------
        result : array
            As from a call.
        pullback : callable
            From a cotangent, which is a number or has the result's shape, to the derivative of Σ cotangent · result by
            each array. As in JAX, nothing is conjugated.

        Examples
        --------
        >>> import qknit
        >>> value, pullback = qknit.contraction("i,i->", [(2,), (2,)]).vjp([1, 2], [3, 4])
        >>> pullback(1.0)
        (array([3., 4.]), array([1., 2.]))
        """
        # Copies, because the caller may reuse its arrays before it calls the pullback.
        operands = self._with_constants([np.array(array) for array in arrays])

        def pullback(cotangent: ArrayLike) -> tuple[Array, ...]:
            gradients = enumerate(self._gradients(operands, cotangent))
            return tuple(gradient for position, gradient in gradients if position not in self._constants)

        return self._contract(operands), pullback

    def __repr__(self) -> str:
        if self._equation.batch:
            return f"<Contraction {self._equation}, batched over {self._equation.batch}>"
        return f"<Contraction {self._equation}>"

    def __reduce__(self) -> tuple[type["Contraction"], tuple[Equation, PairList | None, Settings, Mapping[int, Array]]]:
        """Tapes hold compiled code, so a copy compiles its own, from the paths in the settings' cache."""
        return Contraction, (self._equation, self._path, self._settings, self._constants)

    def __deepcopy__(self, memo: object) -> "Contraction":
        """Nothing about it can be changed, so it is its own copy."""
        return self

    def _with_constants(self, arrays: Sequence[Any]) -> list[Any]:
        wanted = len(self._equation.inputs) - len(self._constants)
        if len(arrays) != wanted:
            raise InputError(f"this contraction takes {counted(wanted, 'array')}, but is given {len(arrays)}.")
        operands = list(arrays)
        for position in sorted(self._constants):
            operands.insert(position, self._constants[position])
        return operands

    def _gradients(self, operands: list[Array], cotangent: ArrayLike) -> tuple[Array, ...]:
        equation = self._equation
        shape = equation.result_shape(operands)
        if np.ndim(cotangent) > 0 and np.shape(cotangent) != shape:
            raise InputError(f"the cotangent has shape {np.shape(cotangent)}, but the result has {shape}.")
        if any(operand.size == 0 for operand in operands):
            return tuple(np.zeros(operand.shape, np.result_type(operand, float)) for operand in operands)

        seeds = np.broadcast_to(cotangent, shape)
        if equation.batch:
            seeds = np.moveaxis(seeds, equation.output.index(equation.batch), 0)
        einsum = self._einsum(_which_are_real(operands), gradient=True)
        rows_first = einsum.with_gradients(equation.with_rows_first(operands, np.moveaxis), seeds).gradients

        gradients = []
        for gradient, legs, operand in zip(rows_first, equation.legs, operands, strict=True):
            if equation.batch in legs:
                gradient = np.moveaxis(gradient, 0, legs.index(equation.batch))
            gradients.append(gradient.reshape(operand.shape))
        return tuple(gradients)

    def _in_library(self, library: ArrayLibrary, arrays: Sequence[Any]) -> Any:
        operands = [library.array(array, library.complex) for array in arrays]
        self._equation.result_shape(operands)  # checks them
        moveaxis = partial(library.do, "moveaxis")
        rows_first = self._complex_einsum().in_library(library, self._equation.with_rows_first(operands, moveaxis))
        result = self._equation.result_from(rows_first, moveaxis)
        # Each library has dtypes of its own, but all of them have "complex" in the name, as Python's type does.
        any_complex = any("complex" in str(getattr(array, "dtype", type(array))) for array in arrays)
        return result if any_complex else result.real

    def _complex_einsum(self) -> Einsum:
        return self._einsum((False,) * len(self._equation.legs), gradient=False)

    def _einsum(self, is_real: tuple[bool, ...], gradient: bool) -> Einsum:
        with self._planning:
            if (is_real, gradient) not in self._planned:
                self._planned[is_real, gradient] = Einsum(
                    operands=self._equation.operands(is_real),
                    output=self._equation.output_of_a_row,
                    settings=self._settings,
                    gradient=gradient,
                    choose_path=partial(_sliced_to_fit, self._path) if self._path else None,
                )
            return self._planned[is_real, gradient]


def _which_are_real(operands: Sequence[Array]) -> tuple[bool, ...]:
    return tuple(operand.dtype.kind != "c" for operand in operands)


def _sliced_to_fit(path: PairList, network: Network, planner: Planner) -> ContractionPath:
    return slice_to_fit(spec_of(network), path, planner.budget)
