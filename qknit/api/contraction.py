"""`contraction`: the engine alone, on any einsum."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from qknit.checks import whole_number
from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary, foreign_among
from qknit.engine.contraction import Work
from qknit.engine.graph.network import ContractionPath, Network, spec_of
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import fit
from qknit.errors import InputError
from qknit.simulation.einsum import Einsum, Operand
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.wording import counted

_LEAST_BATCH = 8
_CALLS = 20  # that a contraction is assumed to serve


def contraction(
    equation: str,
    shapes: Sequence[Sequence[int]],
    *,
    batch: str | None = None,
    optimize: Any = None,
    dtype: Any = "complex128",
    memory: int | str | None = None,
    threads: int | None = None,
    cluster: Any = None,
    force: bool = False,
) -> "Contraction":
    """Compile an einsum, in NumPy's notation, for arrays of these shapes.

    ``batch`` is the output index that goes into SIMD lanes, and may have any length in a call; by default it is the
    longest. ``optimize`` replaces qknit's search with an opt_einsum or cotengra optimiser, path or tree.
    """
    return Contraction(
        equation, shapes, batch, optimize, Settings(resources_of(dtype, memory, threads, cluster), force)
    )


class Contraction:
    """Call it with the arrays, from any number of threads. Real arrays give a real result."""

    def __init__(
        self, equation: str, shapes: Sequence[Sequence[int]], batch: str | None, optimize: Any, settings: Settings
    ):
        from opt_einsum.parser import parse_einsum_input

        try:
            self._shapes = [tuple(whole_number("a shape's length", size, 0) for size in shape) for shape in shapes]
            terms, self._output, _ = parse_einsum_input((equation, *self._shapes), shapes=True)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"'{equation}' does not fit the shapes {shapes}: {error}") from None
        self._terms, self._sizes = terms.split(","), dict[str, int]()
        for term, shape in zip(self._terms, self._shapes, strict=True):
            if len(term) != len(shape):
                raise InputError(f"'{term}' has {counted(len(term), 'letter')}, but its shape is {shape}.")
            for letter, size in zip(term, shape, strict=True):
                if 1 != size != self._sizes.get(letter, 1) != 1:
                    raise InputError(f"index '{letter}' has length {self._sizes[letter]} and also length {size}.")
                self._sizes[letter] = size if size != 1 else self._sizes.get(letter, 1)
        suitable = [letter for letter in self._output if all(term.count(letter) < 2 for term in self._terms)]
        if batch is not None and batch not in suitable:
            raise InputError(f"batch is '{batch}'; it takes an index of the output that no operand repeats.")
        longest = max(suitable, key=self._sizes.__getitem__, default=None)
        self._batch = batch or (longest if longest and self._sizes[longest] >= _LEAST_BATCH else "")
        self._rows = self._sizes.get(self._batch, 1)
        self._path = None if optimize is None else self._pairs(optimize, f"{terms}->{self._output}")
        self._settings = replace(
            settings, batched=self._rows >= _LEAST_BATCH, total_rows=_CALLS * self._rows, calls=_CALLS
        )
        self._planned: dict[tuple[tuple[bool, ...], bool], Einsum] = {}
        self._lock = Lock()

    @property
    def cost(self) -> Work:
        """``flops``, ``memory_bytes``, ``slices`` and ``seconds`` of one call on complex arrays."""
        return (
            Work()
            if 0 in self._sizes.values()
            else self._einsum((False,) * len(self._terms), False).planned.work(self._rows)
        )

    def __call__(self, *arrays: Any) -> Any:
        """Arrays of torch or JAX are contracted by that library, in the same order."""
        if (example := foreign_among(arrays)) is not None:
            return self._in_library(ArrayLibrary(example), arrays)
        checked, shape = self._checked(arrays)
        real = tuple(array.dtype.kind != "c" for array in checked)
        if not all(array.size for array in checked):
            return np.zeros(shape, float if all(real) else complex)
        result = self._einsum(real, False)(self._arranged(checked, np.moveaxis))
        result = np.moveaxis(result, 0, self._output.index(self._batch)) if self._batch else result[0]
        return np.array(result.real) if all(real) else result

    def vjp(self, *arrays: Any) -> tuple[Array, Callable[[Any], tuple[Array, ...]]]:
        """The result, and a function from a cotangent to each array's gradient. As in JAX, nothing is conjugated."""
        checked, shape = self._checked([np.array(array) for array in arrays])
        real = tuple(array.dtype.kind != "c" for array in checked)

        def pullback(cotangent: Any) -> tuple[Array, ...]:
            if np.ndim(cotangent) and np.shape(cotangent) != shape:
                raise InputError(f"the cotangent has shape {np.shape(cotangent)}, but the result has {shape}.")
            if not all(array.size for array in checked):
                return tuple(np.zeros(array.shape, np.result_type(array, float)) for array in checked)
            seeds = np.broadcast_to(cotangent, shape)
            seeds = np.moveaxis(seeds, self._output.index(self._batch), 0) if self._batch else seeds
            gradients = self._einsum(real, True).with_gradients(self._arranged(checked, np.moveaxis), seeds)[1]
            return tuple(
                (np.moveaxis(gradient, 0, legs.index(self._batch)) if self._batch in legs else gradient).reshape(
                    array.shape
                )
                for gradient, legs, array in zip(gradients, self._legs(), checked, strict=True)
            )

        return self(*checked), pullback

    def _legs(self) -> list[tuple[str, ...]]:
        """Of each operand, without the axes of length 1 that broadcast."""
        pairs = zip(self._terms, self._shapes, strict=True)
        return [
            tuple(letter for letter, size in zip(term, shape, strict=True) if size == self._sizes[letter])
            for term, shape in pairs
        ]

    def _arranged(self, arrays: Sequence[Any], moveaxis: Callable[..., Any]) -> list[Any]:
        """With the batch axis in front."""
        arranged = []
        for array, legs in zip(arrays, self._legs(), strict=True):
            array = array.reshape(tuple(-1 if letter == self._batch else self._sizes[letter] for letter in legs))
            arranged.append(moveaxis(array, legs.index(self._batch), 0) if self._batch in legs else array)
        return arranged

    def _checked(
        self, arrays: Sequence[Any], convert: Callable[[Any], Any] = np.asarray
    ) -> tuple[list[Any], tuple[int, ...]]:
        """The arrays, and the shape of their result."""
        if len(arrays) != len(self._terms):
            raise InputError(
                f"this contraction takes {counted(len(self._terms), 'array')}, but is given {len(arrays)}."
            )
        checked, legs, sizes = [convert(array) for array in arrays], self._legs(), dict(self._sizes)
        for array, term, own in zip(checked, self._terms, legs, strict=True):
            if self._batch in own and array.ndim == len(term):
                sizes[self._batch] = array.shape[term.index(self._batch)]
                break
        for number, (array, term, own) in enumerate(zip(checked, self._terms, legs, strict=True)):
            wanted = tuple(sizes[letter] if letter in own else 1 for letter in term)
            if tuple(array.shape) != wanted or (isinstance(array, np.ndarray) and array.dtype.kind not in "biufc"):
                raise InputError(
                    f"array {number} is {array.dtype} of shape {tuple(array.shape)}, not numbers of shape {wanted}."
                )
        return checked, tuple(sizes[letter] for letter in self._output)

    def _in_library(self, library: ArrayLibrary, arrays: Sequence[Any]) -> Any:
        checked = self._checked(arrays, lambda array: library.array(array, library.complex))[0]
        result = self._einsum((False,) * len(arrays), False).in_library(
            library, self._arranged(checked, partial(library.do, "moveaxis"))
        )
        result = library.do("moveaxis", result, 0, self._output.index(self._batch)) if self._batch else result[0]
        return (
            result if any("complex" in str(getattr(array, "dtype", type(array))) for array in arrays) else result.real
        )

    def _einsum(self, real: tuple[bool, ...], gradient: bool) -> Einsum:
        with self._lock:
            if (real, gradient) not in self._planned:
                operands = []
                for legs, is_real in zip(self._legs(), real, strict=True):
                    inner = tuple(letter for letter in legs if letter != self._batch)
                    operands.append(
                        Operand(inner, tuple(map(self._sizes.__getitem__, inner)), self._batch in legs, is_real)
                    )
                output = tuple(letter for letter in self._output if letter != self._batch)
                self._planned[real, gradient] = Einsum(
                    operands, output, self._settings, gradient, self._order if self._path else None
                )
            return self._planned[real, gradient]

    def _order(self, network: Network, planner: Planner) -> ContractionPath:
        return fit(spec_of(network), self._path or [], planner.goal)

    def _pairs(self, optimize: Any, equation: str) -> list[tuple[int, int]]:
        from opt_einsum import contract_path

        try:
            if hasattr(optimize, "search"):  # one of cotengra's optimisers
                optimize = optimize.search([tuple(own) for own in self._legs()], tuple(self._output), self._sizes)
            given = optimize.get_path() if hasattr(optimize, "get_path") else optimize
            steps = (
                given
                if isinstance(given, list | tuple)
                else contract_path(equation, *self._shapes, shapes=True, optimize=given)[0]
            )
            live, pairs = list(range(len(self._terms))), list[tuple[int, int]]()
            for step in (step for step in steps if step != "einsum_path"):
                merged, *others = (live.pop(at) for at in sorted(step, reverse=True))
                for other in others:
                    pairs.append((merged, other))
                    merged = len(self._terms) + len(pairs) - 1
                live.append(merged)
        except (ValueError, TypeError, KeyError, IndexError) as error:
            raise InputError(f"optimize is not an optimiser, path or tree for '{equation}': {error}") from None
        if len(live) > 1:
            raise InputError(f"the path in optimize leaves {len(live)} tensors of '{equation}' uncontracted.")
        return pairs
