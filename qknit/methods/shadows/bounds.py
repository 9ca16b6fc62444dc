"""The shots that shadows need for an error ε: the paper's bounds, and an estimate for where no trial can be made.

A Pauli term has the weight C_o(f) on the circuit outputs of fragment f, and qdeg(f) cut wires end there. Their sum is
deg(f) (equation 24). For M terms, |F| fragments and |E| cuts, theorem 4.1 and remark 4.2 (equations 25 and 26) give

    K_f = 2 ln(2 |F| M 4^deg(f) / δ),      N_f = 34 |F| 4^(deg(f) + 2|E|) (Σ|α_P|)² / ε²

where δ is the chance of failure, and fragment f needs K_f N_f snapshots. qknit gives every fragment the same number,
since the observables may be chosen afterwards. So the total is the largest K_f N_f times the number of all fragments.

Without cuts, lemma 3.1 (equation 18) gives K = 2 ln(2M / δ) and N = 34 · 4^weight (Σ|α_P|)² / ε².

This departs from the paper three times. It has both 4^deg and 4^qdeg in K_f, of which the larger is taken. It has ‖O‖⁴
in N_f, which squares the coefficients α_P once too often. And it has ‖O‖² in N, where the larger (Σ|α_P|)² is taken, so
that the two bounds can be compared.

Those bounds are far above what is needed. A string of weight w matches one snapshot in 3^w, which suggests

    shots ≈ |F| Σ_P α_P² Σ_f 3^C_o(f) 2.5^qdeg(f) / ε²,      where 2.5 is the mean of 3^w over I, X, Y and Z.

Only the fragments and cuts in a term's light cone count. The numbers can pass the range of a float, so all are handled
as logarithms to base 10.
"""

from collections.abc import Mapping
from math import ceil, log, log10
from typing import NamedTuple

import numpy as np

from qknit.circuit.observables import Observable, ObservableSums
from qknit.engine.arrays import Array, group_starts
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.sparse_tables import SparseTable, sparse_pauli_codes

_MEDIAN_OF_MEANS_CONSTANT = 34  # in N
_COST_OF_A_PAULI = 3
_COST_OF_A_CUT_WIRE = 2.5
_LEAST_COEFFICIENT = 1e-100  # stands in for 0, which has no logarithm
_MOST_FRAGMENTS_TRIED = 1000


class ShadowShots(NamedTuple):
    """How many shots some observables need, and whether cutting is worth it for them."""

    log10_estimate: float  # the practical one
    log10_bound: float  # of theorem 4.1
    log10_bound_uncut: float  # of lemma 3.1
    cutting_helps: bool  # by equation 29, for the heaviest term
    recommended_fragments: int  # for a term of that weight
    largest_degree: int  # deg(f), over all terms and fragments


class _TermSizes(NamedTuple):
    """How each distinct Pauli term lies on the graph of fragments."""

    weights: Array  # (terms,): its factors that are not the identity; the paper's size(O)
    cuts: Array  # (terms,): |E|, the cuts in its light cone
    local_weights: SparseTable  # (terms, fragments): C_o(f)
    cut_degrees: SparseTable  # (terms, fragments): qdeg(f)

    @property
    def degrees(self) -> SparseTable:
        """deg(f), of shape (terms, fragments). It is 0 for a fragment outside the term's light cone."""
        return (self.local_weights + self.cut_degrees).tocsr()


def shots_needed(
    graph: FragmentGraph, observables: Mapping[str, Observable], estimator: str, epsilon: float, delta: float
) -> ShadowShots:
    """For the error ``epsilon`` in every one of the observables."""
    sums = ObservableSums.to_measure(observables)
    pauli_codes = sparse_pauli_codes(sums.pauli_terms, graph.program.qubits)
    sizes = _term_sizes(graph, pauli_codes)
    sizes_for_estimator = _term_sizes(graph.as_seen_by(estimator), pauli_codes)
    log_precision = _log_precision(sums, sizes, epsilon)

    borders = max(1, len(graph.channels) - 1)
    wires_per_border = graph.cut_count / borders if graph.cut_count else 1
    return ShadowShots(
        log10_estimate=_practical_estimate(sums, sizes_for_estimator, epsilon),
        log10_bound=_bound_with_cuts(sizes, log_precision, delta),
        log10_bound_uncut=_bound_without_cuts(sizes, log_precision, delta),
        cutting_helps=_cutting_helps(sizes),
        recommended_fragments=_best_fragment_count(int(sizes.weights.max()), wires_per_border),
        largest_degree=int(sizes_for_estimator.degrees.max()),
    )


def _term_sizes(graph: FragmentGraph, pauli_codes: SparseTable) -> _TermSizes:
    return _TermSizes(
        weights=np.diff(pauli_codes.indptr),
        cuts=np.diff(graph.cuts_in_light_cone(pauli_codes).indptr),
        local_weights=graph.local_weights(pauli_codes).tocsr(),
        cut_degrees=graph.cut_degrees(pauli_codes).tocsr(),
    )


def _log_precision(sums: ObservableSums, sizes: _TermSizes, epsilon: float) -> float:
    """(Σ|α_P|)² / ε², for the observable where it is largest. The identity needs no shots, and is left out."""
    is_measured = (sizes.weights > 0)[sums.term_indices]
    norms = np.bincount(sums.observable_indices, np.abs(sums.coefficients) * is_measured)
    return 2 * log10(max(norms.max(), _LEAST_COEFFICIENT) / epsilon)


def _bound_with_cuts(sizes: _TermSizes, log_precision: float, delta: float) -> float:
    """The shots that give every fragment its K_f N_f, with its largest degree over the terms."""
    degrees = sizes.degrees.max(axis=0).toarray().ravel()
    degrees = degrees[degrees > 0]
    if len(degrees) == 0:  # every term is the identity
        degrees = np.zeros(1)
    fragments = len(degrees)
    terms = len(sizes.weights)

    groups = 2 * (log(2 * fragments * terms / delta) + degrees * log(4))  # K_f
    powers_of_four = degrees + 2 * sizes.cuts.max()
    log_shots = np.log10(groups) + log10(_MEDIAN_OF_MEANS_CONSTANT * fragments) + powers_of_four * log10(4)
    sharing_fragments = sizes.degrees.shape[1]  # those outside the light cone get their share too
    return float(log_shots.max() + log10(sharing_fragments) + log_precision)


def _bound_without_cuts(sizes: _TermSizes, log_precision: float, delta: float) -> float:
    """K N, for the heaviest term."""
    terms = len(sizes.weights)
    groups = 2 * log(2 * terms / delta)  # K
    log_shots: float = log10(_MEDIAN_OF_MEANS_CONSTANT * groups) + sizes.weights.max() * log10(4)
    return log_shots + log_precision


def _practical_estimate(sums: ObservableSums, sizes: _TermSizes, epsilon: float) -> float:
    """The module's second formula, for the observable that needs the most."""
    # These are the logarithms of variances, with one snapshot of each fragment.
    by_fragment = sizes.local_weights * log10(_COST_OF_A_PAULI) + sizes.cut_degrees * log10(_COST_OF_A_CUT_WIRE)
    by_pauli_term = np.array([_log_of_sum(row) for row in np.split(by_fragment.data, by_fragment.indptr[1:-1])])
    squared_coefficients = 2 * np.log10(np.maximum(np.abs(sums.coefficients), _LEAST_COEFFICIENT))
    weighted = squared_coefficients + by_pauli_term[sums.term_indices]
    by_observable = [_log_of_sum(part) for part in np.split(weighted, group_starts(sums.observable_indices)[1:])]

    # Every fragment gets an equal share of the shots, and at least one.
    shots_per_fragment = max(0.0, max(by_observable) - 2 * log10(epsilon))
    fragments = sizes.degrees.shape[1]
    return shots_per_fragment + log10(fragments)


def _cutting_helps(sizes: _TermSizes) -> bool:
    """Equation 29, max C_o + max qdeg + 2|E| ≤ size(O), for the heaviest term."""
    term = int(sizes.weights.argmax())
    if sizes.cuts[term] == 0:
        return False
    exponent_with_cuts = sizes.local_weights[[term]].max() + sizes.cut_degrees[[term]].max() + 2 * sizes.cuts[term]
    return bool(exponent_with_cuts <= sizes.weights[term])


def _best_fragment_count(weight: int, wires_per_border: float) -> int:
    """The length of the chain of equal fragments that needs the fewest shots for a term of this weight."""

    def log_shots(fragments: int) -> float:
        # Each fragment has two neighbours, except at the ends of the chain.
        borders = np.full(fragments, 2)
        borders[0] -= 1
        borders[-1] -= 1
        for_paulis = ceil(weight / fragments) * log10(_COST_OF_A_PAULI)
        for_cuts = _log_of_sum(borders * wires_per_border * log10(_COST_OF_A_CUT_WIRE))
        return log10(fragments) + for_paulis + for_cuts

    most_fragments = max(1, min(weight, _MOST_FRAGMENTS_TRIED))
    return min(range(1, most_fragments + 1), key=log_shots)


def _log_of_sum(logs: Array) -> float:
    """log₁₀ Σ 10^logs, without forming the powers."""
    return float(np.logaddexp.reduce(logs * log(10), initial=-np.inf) / log(10))
