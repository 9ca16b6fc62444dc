"""A tape's nodes run on another library's arrays through autoray: on its device, and under its differentiation."""

from collections.abc import Sequence
from itertools import product
from string import ascii_letters
from typing import Any

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Kind, Node
from qknit.engine.runtime.tape import schedule

_IN_TORCH = {"power": "pow", "absolute": "abs"}
_NATIVE = ("numpy", "builtins", "pandas", "pennylane")


def first_foreign_array(values: Sequence[Any]) -> Any:
    """The first value that is an array of torch, JAX or the like; or None."""
    is_array = (value for value in values if hasattr(value, "shape") and hasattr(value, "dtype"))
    return next((value for value in is_array if type(value).__module__.partition(".")[0] not in _NATIVE), None)


foreign_among = first_foreign_array  # TRANSITIONAL: foreign_among -> first_foreign_array


class ArrayLibrary:
    """The library, device and precision of an example array."""

    def __init__(self, example: Any):
        import autoray

        self._autoray, self._example = autoray, example
        self._name = autoray.infer_backend(example)
        is_double = autoray.get_dtype_name(example) in ("float64", "complex128")
        self.real, self.complex = ("float64", "complex128") if is_double else ("float32", "complex64")

    def do(self, function: str, *args: Any) -> Any:
        function = _IN_TORCH.get(function, function) if self._name == "torch" else function
        return self._autoray.do(function, *args, like=self._name)

    def array(self, values: Any, dtype: str) -> Any:
        if first_foreign_array([values]) is not None:
            return self._autoray.astype(values, dtype)
        array = self.do("asarray", np.array(values, dtype))
        return array.to(self._example.device) if self._name == "torch" else array

    def contract(self, outputs: Sequence[Node], variables: dict[Node, Any]) -> list[Any]:
        """A per-row variable has an axis of rows in front, and so has whatever depends on one."""
        return [self._summed_over_slices(output, variables) for output in outputs]

    def _summed_over_slices(self, output: Node, variables: dict[Node, Any]) -> Any:
        total: Any = None
        nodes = schedule([output])
        for chosen in product(*map(range, output.slices)):
            for node in nodes:
                if node not in variables or (node.slices and node.kind is not Kind.VARIABLE):
                    variables[node] = self._value(node, [variables[own] for own in node.operands], chosen)
            total = variables[output] if total is None else total + variables[output]
        return total

    def _value(self, node: Node, operands: list[Any], chosen: tuple[int, ...]) -> Any:
        """Rescaling is left out, so a gauge is None."""
        if node.kind is Kind.CONSTANT:
            return self.array(node.data, self.complex)
        if node.kind is Kind.SELECTOR:
            one_hot: Array = np.eye(node.size)[chosen[node.offset]] if node.offset >= 0 else np.ones(())
            return self.array(one_hot[None], self.complex)
        if node.kind is not Kind.PRODUCT:
            return self.do("conj", operands[0]) if node.kind is Kind.CONJUGATE else None
        if operands[1] is None:
            return operands[0]
        terms = zip((*node.operands, node), (node.pattern.left, node.pattern.right, node.pattern.out), strict=True)
        left, right, out = (
            "..." * own.per_row + "".join(ascii_letters[label] for label in labels) for own, labels in terms
        )
        return self.do("einsum", f"{left},{right}->{out}", *operands)
