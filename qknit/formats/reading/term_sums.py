"""Sums and products of observables as they are written.

A product of sums is multiplied out while that gives few terms. Beyond that, each sum on a few qubits becomes one matrix
factor, so that (1 + X₀)(1 + X₁)…(1 + Xₙ) is one term and not 2ⁿ.
"""

from collections.abc import Sequence
from functools import reduce
from math import isfinite

import numpy as np

from qknit.circuit.factors import MATRIX_OF_FACTOR, MatrixFactor
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.reading.values import RepeatedQubit, Term, TermSum, UnlocatedError
from qknit.wording import counted

_MOST_MULTIPLIED_OUT = 64  # terms
_WIDEST_MATRIX = 6  # qubits


def add_term_sums(summands: Sequence[TermSum]) -> TermSum:
    """All their terms, one after another."""
    terms: list[Term] = []
    for summand in summands:
        terms += summand.terms
    _check_term_count(len(terms))
    return TermSum(terms)


def multiply_term_sums(left: TermSum, right: TermSum) -> TermSum:
    """Their product. Two factors on one qubit are refused, and not multiplied together."""
    multiplicands = (*(left.multiplicands or [left]), *(right.multiplicands or [right]))
    are_both_sums = len(left.terms) > 1 and len(right.terms) > 1
    would_be_long = are_both_sums and len(left.terms) * len(right.terms) > _MOST_MULTIPLIED_OUT
    if would_be_long or _has_matrix(left) or _has_matrix(right):
        return reduce(_multiplied_out, map(_as_one_term_if_narrow, multiplicands))
    return TermSum(_multiplied_out(left, right).terms, multiplicands)


def _multiplied_out(left: TermSum, right: TermSum) -> TermSum:
    """Every term of one times every term of the other."""
    _check_term_count(len(left.terms) * len(right.terms))
    terms = []
    for left_coefficient, left_factors in left.terms:
        for right_coefficient, right_factors in right.terms:
            shared_qubits = left_factors.keys() & right_factors.keys()
            if shared_qubits:
                raise RepeatedQubit(min(shared_qubits))
            coefficient = left_coefficient * right_coefficient
            if not isfinite(coefficient):
                raise UnlocatedError("this number is too large.")
            terms.append(Term(coefficient, left_factors | right_factors))
    return TermSum(terms)


def _has_matrix(term_sum: TermSum) -> bool:
    return any(MatrixFactor in map(type, term.factors.values()) for term in term_sum.terms)


def _as_one_term_if_narrow(term_sum: TermSum) -> TermSum:
    qubits = sorted({qubit for term in term_sum.terms for qubit in term.factors})
    if len(term_sum.terms) < 2 or not 0 < len(qubits) <= _WIDEST_MATRIX or _has_matrix(term_sum):
        return term_sum

    matrix = np.zeros((2 ** len(qubits),) * 2, complex)
    for coefficient, factors in term_sum.terms:
        one_qubit_matrices = [MATRIX_OF_FACTOR[str(factors.get(qubit, "I"))] for qubit in qubits]
        matrix += coefficient * reduce(np.kron, one_qubit_matrices)
    return TermSum([Term(1.0, dict.fromkeys(qubits, MatrixFactor.of(matrix, qubits)))])


def _check_term_count(count: int) -> None:
    if count > limits.TERMS:
        raise LimitError(f"this observable has more than the limit of {counted(limits.TERMS, 'term')}.")
