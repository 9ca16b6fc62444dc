"""Undoes the rescaling that keeps a long product within the range of floating-point numbers.

A product of thousands of tensors easily falls below 10⁻³⁸, where single precision ends. So the graph now and then
multiplies a tensor by a *factor*, the power of two that brings it near 1 in that column (see `Graph.rescaled`). A tape
then computes

    scaled output = output · Π factorᵖ        where p is how many times the factor has entered this output

and gives out the factors beside it. This module works out the *correction* 1 / Π factorᵖ in double precision. It adds
exponents, since the product itself could overflow on the way. Powers of two change no digit, so nothing is lost.
"""

from collections import Counter

import numpy as np

from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Kind, Node
from qknit.engine.jit import for_little_work, jit
from qknit.engine.runtime.tape import Tape

_FEW_USES = 1000
_LARGEST_EXPONENT = 1000  # of a correction; double precision ends at 2¹⁰²⁴


class Rescaling:
    """Which factors have entered which outputs of a tape."""

    def __init__(self, tape: Tape):
        self._output_sizes = [output.size for output in tape.outputs]
        factors = tape.nodes_of(Kind.RESCALE, per_row=False) + tape.nodes_of(Kind.RESCALE, per_row=True)
        number_of = {factor: number for number, factor in enumerate(factors)}
        uses = []
        for output_number, output in enumerate(tape.outputs):
            for factor, power in _factor_powers(output).items():
                uses.append((output_number, number_of[factor], power))
        self._uses = np.array(uses, np.int64).reshape(-1, 3)  # each line is (output, factor, power)

    def corrections(self, shared_factors: Array, row_factors: Array) -> Array | float:
        """What to multiply the scaled outputs by. It broadcasts to their shape, (entries, columns).

        ``shared_factors`` is (factors,), and ``row_factors`` is (factors, columns), as the forward stages give them.
        """
        if len(self._uses) == 0:
            return 1.0
        columns = row_factors.shape[1]
        exponents = np.zeros((len(self._output_sizes), columns))
        add_exponents = for_little_work(_add_exponents) if len(self._uses) * columns <= _FEW_USES else _add_exponents
        add_exponents(exponents, self._uses, np.log2(shared_factors), np.log2(row_factors, dtype=float))
        # An output that is zero keeps whatever exponent it had reached. Without the cap, it could become 0 · inf.
        by_output: Array = np.exp2(np.minimum(-np.rint(exponents), _LARGEST_EXPONENT))
        if len(by_output) == 1:
            return by_output
        return np.repeat(by_output, self._output_sizes, axis=0)


def power_of_two_below(sizes: Array) -> Array:
    """The largest power of two that is at most each size. It is never zero, so that one can divide by it.

    >>> power_of_two_below(np.array([0.3, 8.0, 100.0, 0.0])).tolist()
    [0.25, 8.0, 64.0, 0.5]
    """
    _, exponents = np.frexp(sizes)  # size = mantissa · 2^exponent, with the mantissa in [½, 1)
    powers: Array = np.ldexp(1.0, exponents - 1)
    return powers


def _factor_powers(output: Node) -> Counter[Node]:
    """How many times each factor has entered an output. A ket's factors, for one, enter again through its bra."""
    powers: Counter[Node] = Counter()
    # A node lists only the nearest factors, and each of those lists the ones before it.
    to_count = list(output.rescalings)
    while to_count:
        factor = to_count.pop()
        powers[factor] += 1
        to_count.extend(factor.rescalings)
    return powers


@jit
def _add_exponents(exponents: Array, uses: Array, shared_exponents: Array, row_exponents: Array) -> None:
    """exponents[output, column] += power · log₂ factor, for each use. The shared factors are numbered first."""
    shared_count = len(shared_exponents)
    for use in range(len(uses)):
        output = uses[use, 0]
        factor = uses[use, 1]
        power = uses[use, 2]
        for column in range(exponents.shape[1]):
            if factor < shared_count:
                exponents[output, column] += power * shared_exponents[factor]
            else:
                exponents[output, column] += power * row_exponents[factor - shared_count, column]
