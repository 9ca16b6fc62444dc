"""A graph computed on the arrays of another library, such as torch or JAX, which autoray reaches by one interface.

Each product becomes one call of that library's ``einsum``, along the same contraction path. It is slower than the lane
kernel on small tensors, but it runs on the library's device, and the library can differentiate it.
"""

from collections.abc import Sequence
from itertools import product
from string import ascii_letters
from typing import Any

import numpy as np

from qknit.engine.graph.nodes import NO_LEG, Kind, Node
from qknit.engine.runtime.ordering import evaluation_order

_NAMES_IN_TORCH = {"power": "pow", "absolute": "abs"}  # of NumPy's functions, where autoray does not translate them
_NUMPY_LIKE_PACKAGES = ("numpy", "builtins", "pandas", "pennylane")  # their arrays go to qknit's own kernel


def first_foreign_array(values: Sequence[Any]) -> Any:
    """The first value that is an array of torch, JAX or the like; or None."""
    for value in values:
        if _is_foreign_array(value):
            return value
    return None


def _is_foreign_array(value: Any) -> bool:
    if not hasattr(value, "shape") or not hasattr(value, "dtype"):
        return False
    package, _, _ = type(value).__module__.partition(".")
    return package not in _NUMPY_LIKE_PACKAGES


class ArrayLibrary:
    """The library, device and precision of an example array.

    Attributes
    ----------
    real, complex
        The names of the two dtypes of the example's precision, such as "float32" and "complex64".
    """

    def __init__(self, example: Any):
        import autoray

        self._autoray = autoray
        self._example = example
        self._name = autoray.infer_backend(example)
        if autoray.get_dtype_name(example) in ("float64", "complex128"):
            self.real = "float64"
            self.complex = "complex128"
        else:
            self.real = "float32"
            self.complex = "complex64"

    def do(self, function: str, *args: Any) -> Any:
        """Call the library's counterpart of the NumPy function of this name."""
        if self._name == "torch":
            function = _NAMES_IN_TORCH.get(function, function)
        return self._autoray.do(function, *args, like=self._name)

    def array(self, values: Any, dtype: str) -> Any:
        """The values as an array of the library. One that already is keeps its place in the library's gradients."""
        if _is_foreign_array(values):
            return self._autoray.astype(values, dtype)
        array = self.do("asarray", np.array(values, dtype))
        if self._name == "torch":
            return array.to(self._example.device)
        return array

    def contract(self, outputs: Sequence[Node], variables: dict[Node, Any]) -> list[Any]:
        """The values of some nodes, given those of the variables.

        A row variable has an axis of rows in front, and so has every node that depends on the row.
        """
        values = dict(variables)  # gains every node that is computed, so that the outputs share their common work
        return [self._sum_over_slices(output, values) for output in outputs]

    def _sum_over_slices(self, output: Node, values: dict[Node, Any]) -> Any:
        nodes = evaluation_order([output])
        total = None
        for leg_values in product(*(range(size) for size in output.slices)):
            for node in nodes:
                differs_by_slice = node.slices and node.kind is not Kind.VARIABLE
                if differs_by_slice or node not in values:
                    operands = [values[operand] for operand in node.operands]
                    values[node] = self._compute(node, operands, leg_values)
            total = values[output] if total is None else total + values[output]
        return total

    def _compute(self, node: Node, operands: list[Any], leg_values: tuple[int, ...]) -> Any:
        """A node's value, in the slice in which the sliced legs have these values."""
        if node.kind is Kind.CONSTANT:
            return self.array(node.data, self.complex)
        if node.kind is Kind.SELECTOR:
            return self._selector(node, leg_values)
        if node.kind is Kind.CONJUGATE:
            return self.do("conj", operands[0])
        # Rescaling is left out: a factor has no value, and a product with one is its other operand.
        if node.kind is not Kind.PRODUCT:
            return None
        if node.operands[1].kind is Kind.RESCALE:
            return operands[0]
        return self.do("einsum", _equation(node), *operands)

    def _selector(self, node: Node, leg_values: tuple[int, ...]) -> Any:
        """It is the same for all rows, so its axis of rows has length 1."""
        leg = node.offset
        if leg == NO_LEG:
            return self.array(np.ones(1), self.complex)
        one_hot = np.eye(node.size)[leg_values[leg]]
        return self.array(one_hot[None], self.complex)


def _equation(node: Node) -> str:
    """A product's einsum, such as "...ab,bc->...ac", in which the dots are the axis of rows."""
    left, right = node.operands
    left_axes = _subscripts(left, node.pattern.left)
    right_axes = _subscripts(right, node.pattern.right)
    out_axes = _subscripts(node, node.pattern.out)
    return f"{left_axes},{right_axes}->{out_axes}"


def _subscripts(node: Node, labels: Sequence[int]) -> str:
    subscripts = "".join(ascii_letters[label] for label in labels)
    if node.per_row:
        return "..." + subscripts
    return subscripts
