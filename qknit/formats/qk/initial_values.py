"""What a parameter or an input starts from: ``= values``, ``~ normal(mean, deviation)`` or ``~ uniform(low, high)``."""

import numpy as np

from qknit.circuit.program import InitialValues
from qknit.formats.qk.expressions import QkExpressions
from qknit.formats.reading.source import SyntaxTree
from qknit.formats.reading.syntax import children
from qknit.wording import suggestion

_DISTRIBUTIONS = ("normal", "uniform")


def read_initial_values(expressions: QkExpressions, tree: SyntaxTree, shape: tuple[int, ...]) -> InitialValues:
    """The end of the declaration of an array of this shape."""
    if tree.data == "values":
        return _read_values(expressions, tree, shape)
    return _read_distribution(expressions, tree)


def _read_values(expressions: QkExpressions, tree: SyntaxTree, shape: tuple[int, ...]) -> InitialValues:
    """One number for all the entries, or an array of their shape."""
    context = expressions.context
    values = np.array(expressions.value(tree.children[0]), object)
    if not all(isinstance(value, int | float) for value in values.flat):
        raise context.error(tree, "starting values must be real constants.")
    if values.ndim > 0 and values.shape != shape:
        raise context.error(tree, f"the values have shape {list(values.shape)}, but the parameter has {list(shape)}.")
    return InitialValues("values", tuple(map(float, values.flat)))


def _read_distribution(expressions: QkExpressions, tree: SyntaxTree) -> InitialValues:
    context = expressions.context
    name, arguments = children(tree)
    kind = name.lower()
    expected = f"found '{name}'; expected normal(mean, deviation) or uniform(low, high)."
    if kind not in _DISTRIBUTIONS:
        raise context.error(name, expected + suggestion(name, _DISTRIBUTIONS))
    if len(arguments.children) != 2:
        raise context.error(name, expected)

    first, second = [float(expressions.real(node, "a distribution's argument")) for node in arguments.children]
    distribution = InitialValues(kind, (first, second))
    if distribution.fault:
        raise context.error(arguments, f"{name}({first:g}, {second:g}) is not a distribution: {distribution.fault}.")
    return distribution
