"""A Pauli term's value from the fragments' Choi states Λ_f. This is equation 13:

    ⟨P⟩ = Σ_M Π_f tr[(M_inᵀ ⊗ M_out ⊗ P_f) Λ_f]

M puts one of I, X, Y and Z on each cut wire. M_in and M_out are its factors on the quantum inputs and outputs of
fragment f, and P_f is the part of P on that fragment's circuit outputs. The sum is a tensor network, with a leg of size
4 for each cut.

An estimator gives each fragment's tensor of plain expectation values tr[(M_in ⊗ M_out ⊗ P_f) Λ_f]. Its last axis runs
over the 4^cuts *cut strings* M_in ⊗ M_out, with the Pauli code of the first column as the most significant digit. This
module adds two things, as a factor of 1, −1 or 0 on each entry:

- The transpose. Yᵀ = −Y, so each Y on a quantum input changes the sign.
- The light cone (equation 11). A cut that cannot affect P carries only the identity, and a fragment that cannot is left
  out. The exact value stays as it is, but their shot noise is gone.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows
from qknit.methods.recombine import Knitter
from qknit.methods.sensitivity import Knitted
from qknit.methods.shadows.channels import FragmentChannel, FragmentGraph
from qknit.methods.sparse_tables import SparseTable

MOST_CUTS = 10  # on one fragment, whose tensor has 4^cuts entries

# The factor that one cut column puts on I, X, Y and Z.
_ON_AN_INPUT = (1, 1, -1, 1)
_ON_AN_OUTPUT = (1, 1, 1, 1)
_OUTSIDE_THE_LIGHT_CONE = (1, 0, 0, 0)


class LocalTerms(NamedTuple):
    """One fragment's part in some Pauli terms."""

    fragment: int
    cuts: list[int]  # the legs of its tensor
    pauli_codes: Array  # (local terms, circuit outputs): each distinct P_f once
    local_of_term: Array  # (terms,): which of those is in each term
    factors: Array  # (terms, cut strings): 1, −1 or 0, for the transpose and the light cone

    @property
    def is_reached(self) -> Array:
        """Of shape (terms,): whether the term needs more of this fragment than its trace."""
        has_factor = np.count_nonzero(self.pauli_codes, axis=1)[self.local_of_term] > 0
        is_reached: Array = has_factor | self.factors[:, 1:].any(axis=1)
        return is_reached


def split_terms(graph: FragmentGraph, pauli_codes: SparseTable, fragments: Sequence[int]) -> list[LocalTerms]:
    """From codes of shape (terms, qubits), the part of each of these fragments."""
    in_light_cone = graph.cuts_in_light_cone(pauli_codes)
    parts = []
    for fragment in fragments:
        channel = graph.channels[fragment]
        local_codes = pauli_codes[:, np.array(channel.circuit_outputs, int)].toarray()
        distinct_codes, local_of_term = distinct_rows(local_codes)
        part = LocalTerms(
            fragment=fragment,
            cuts=channel.cuts,
            pauli_codes=distinct_codes,
            local_of_term=local_of_term,
            factors=_cut_string_factors(channel, in_light_cone[:, np.array(channel.cuts, int)].toarray()),
        )
        parts.append(part)
    return parts


def knit_terms(knitter: Knitter, parts: Sequence[LocalTerms], coefficients: Array, tensors: Sequence[Array]) -> Knitted:
    """Equation 13 times each term's coefficient, from a tensor of shape (replicas, terms, cut strings) for each part.

    Replicas are separate estimates of all the tensors, as a bootstrap makes them. Other estimators have only one.
    """
    if not parts:  # every term is the identity
        return Knitted(coefficients[None], [])

    network: list[tuple[tuple[Hashable, ...], Array]] = []
    for part, tensor in zip(parts, tensors, strict=True):
        leg_sizes = (4,) * len(part.cuts)
        network.append((tuple(part.cuts), (tensor * part.factors).reshape(-1, *leg_sizes)))
    values, network_gradients = knitter(network)

    gradients = []
    for part, gradient in zip(parts, network_gradients, strict=True):
        gradients.append(gradient.reshape(-1, *part.factors.shape) * part.factors * coefficients[:, None])
    return Knitted(values.real.reshape(-1, len(coefficients)) * coefficients, gradients)


def _cut_string_factors(channel: FragmentChannel, in_light_cone: Array) -> Array:
    """Of shape (terms, cut strings): for each term, the Kronecker product of the factors of the cut columns.

    ``in_light_cone`` has the shape (terms, cut columns).
    """
    terms = len(in_light_cone)
    factors = np.ones((terms, 1))
    for column in range(len(channel.cuts)):
        signs = _ON_AN_INPUT if column < len(channel.quantum_inputs) else _ON_AN_OUTPUT
        of_column = np.where(in_light_cone[:, column, None], signs, _OUTSIDE_THE_LIGHT_CONE)  # (terms, 4)
        factors = (factors[:, :, None] * of_column[:, None]).reshape(terms, -1)
    return factors
