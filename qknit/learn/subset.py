"""The terms of the exact sum, and the subset model that keeps the best few of them.

A cut gate is Σⱼ αⱼ Aⱼ ⊗ Bⱼ. A term of the exact sum chooses a j at every cut of the ket and a j′ at every cut of the
bra. Its ζ are the bits of those numbers, and its weight is

    λ = Π αⱼ · conj(Π αⱼ′)

(Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), equation 6). The subset model of their definition 3.2 keeps L of
these terms, and fits their λ afresh. The best subset is a combinatorial problem, so the terms are chosen greedily.

Shapes: ζ is (terms, ket and bra, slots), features are (rows, outputs, terms), and targets are (rows, outputs).
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.cutting.partition import PartitionedCircuit
from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.learn.features import SimulatedFeatures
from qknit.learn.model import QuantumModel
from qknit.learn.weights import Weights
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings

_NEGLIGIBLE_ALPHA = 1e-14
_MOST_CANDIDATES = 4096
_CANDIDATES_AT_ONCE = 128
_RIDGE = 1e-7  # keeps λ moderate where terms are nearly alike
_SPENT_SHARE = 1e-10  # of a candidate's squared norm; when less is left outside the chosen terms, it adds nothing


class ExactSum(NamedTuple):
    """The terms that add up to the uncut circuit's value."""

    zeta: Array  # (terms, ket and bra, slots), each 0 or 1
    lambdas: Array  # (terms,), complex


def exact_sum(partition: PartitionedCircuit, theta: Array, most_terms: int) -> ExactSum | None:
    """Every term whose weight is not zero; or None, if there are more than ``most_terms``."""
    alphas = partition.coefficients(theta)
    choices_at_cut = [np.flatnonzero(np.abs(alpha) > _NEGLIGIBLE_ALPHA) for alpha in alphas]
    if prod(len(choices) for choices in choices_at_cut) ** 2 > most_terms:
        return None

    kets = np.array(list(product(*choices_at_cut)), int)  # (kets, cuts): the j of each cut
    ket_weights = np.empty(len(kets), complex)
    for number, ket in enumerate(kets):
        ket_weights[number] = prod(alpha[j] for alpha, j in zip(alphas, ket, strict=True))

    # A term pairs any ket with any other as its bra.
    pairs = np.array(list(product(range(len(kets)), repeat=2)))
    lambdas = ket_weights[pairs[:, 0]] * ket_weights[pairs[:, 1]].conj()
    return ExactSum(partition.zeta_of(kets[pairs]), lambdas)


def candidate_terms(partition: PartitionedCircuit, theta: Array, terms: int, seed: int) -> Array:
    """ζ of the terms among which a subset of ``terms`` is chosen: all of them, or a sample if they are too many."""
    most = max(_MOST_CANDIDATES, 2 * terms)
    exact = exact_sum(partition, theta, most_terms=2 * most)
    zeta = _drawn_terms(partition, theta, most, seed) if exact is None else exact.zeta

    # Swapping ket and bra conjugates a feature. With a complex λ either serves as well, so one of each pair is kept.
    distinct = {}
    for term in zeta:
        conjugate = term[::-1]
        distinct[min(term.tobytes(), conjugate.tobytes())] = term
    return np.array(list(distinct.values()))


def _drawn_terms(partition: PartitionedCircuit, theta: Array, count: int, seed: int) -> Array:
    """ζ of terms whose j at each cut is drawn in proportion to |αⱼ|."""
    generator = np.random.default_rng([seed, Stream.SUBSET_CANDIDATES])
    draws_at_cut = []
    for alpha in partition.coefficients(theta):
        sizes = np.abs(alpha)
        draws_at_cut.append(generator.choice(len(sizes), (count, 2), p=sizes / sizes.sum()))
    draws = np.stack(draws_at_cut, axis=-1)  # (terms, ket and bra, cuts)
    kets = draws[:, 0]
    bras = draws[:, 1]

    # Terms whose ket and bra differ at few cuts are the large ones, and would never be drawn by chance. So the bra
    # copies the ket at each cut with a probability that rises from 0 in the first term to 1 in the last.
    copy_probability = np.linspace(0, 1, count)[:, None] ** 0.25
    copies_ket = generator.random(kets.shape) < copy_probability
    draws[:, 1] = np.where(copies_ket, kets, bras)
    return partition.zeta_of(draws)


def fit_subset(
    model: QuantumModel, weights: Weights, candidates: Array, inputs: Array, targets: Array, settings: Settings
) -> Weights:
    """The weights with the candidates that most lower the squared error as their terms, and λ to match.

    If there are fewer candidates than terms, the other terms keep their ζ and get λ = 0.
    """
    # The candidates are evaluated in groups, each as the terms of one model. The last group is filled up with repeats.
    group_size = min(_CANDIDATES_AT_ONCE, len(candidates))
    group_count = ceil(len(candidates) / group_size)
    groups = np.resize(candidates, (group_count, group_size, *candidates.shape[1:]))
    settings = replace(settings, batched=True, total_rows=len(inputs) * group_count, calls=group_count)
    group_features = SimulatedFeatures(replace(model, terms=group_size), settings)

    features = np.empty((len(inputs), len(model.observables), group_count * group_size), complex)
    chosen = []
    with progress.task("choosing terms", group_count + model.terms) as advance:
        for number, group in enumerate(groups):
            angles = weights._replace(zeta=group).angles
            features[:, :, number * group_size : (number + 1) * group_size] = group_features(angles, inputs)
            advance(1)
        # One observable may serve every output.
        features = np.broadcast_to(features[:, :, : len(candidates)], (*targets.shape, len(candidates)))

        for candidate in _greedy_choices(_normalised(features), _normalised(targets), model.terms):
            chosen.append(candidate)
            advance(1)

    zeta = weights.zeta.copy()
    zeta[: len(chosen)] = candidates[chosen]
    lambdas = np.zeros(weights.lambdas.shape, complex)
    lambdas[:, : len(chosen)] = least_squares_lambdas(features[:, :, chosen], targets)
    return Weights.unscaled(weights.theta, zeta, lambdas)


def least_squares_lambdas(features: Array, targets: Array) -> Array:
    """The λ, of shape (outputs, terms), that brings Re Σ λF closest to the targets."""
    rows, outputs = targets.shape
    terms = features.shape[2]
    features = np.broadcast_to(features, (rows, outputs, terms))
    lambdas = np.zeros((outputs, terms), complex)
    for output in range(outputs):
        # Re λF = Re λ · Re F − Im λ · Im F, so the unknowns are the parts of λ, and the columns those of conj(F).
        columns = np.ascontiguousarray(features[:, output].conj()).view(float)
        largest = max(np.abs(columns).max(), LEAST_DIVISOR)
        columns = columns / largest

        # The ridge is a further equation for each unknown, which asks it to be zero.
        ridge = np.sqrt(_RIDGE * rows * np.mean(columns**2)) * np.eye(2 * terms)
        matrix = np.vstack([columns, ridge])
        right_side = np.concatenate([targets[:, output] / largest, np.zeros(2 * terms)])
        solution = np.linalg.lstsq(matrix, right_side)[0]
        lambdas[output].view(float)[:] = solution
    return lambdas


def _normalised(values: Array) -> Array:
    """Scaled to a largest size of 1, so that the squares of a wide circuit's tiny values do not underflow."""
    normalised: Array = values / max(np.abs(values).max(), LEAST_DIVISOR)
    return normalised


def _greedy_choices(features: Array, targets: Array, count: int) -> Iterator[int]:
    """Orthogonal least squares: yield up to ``count`` candidates, each the one that most lowers the squared error.

    A candidate is two real columns, the real and imaginary parts of its feature. All columns, and the residual, are
    kept orthogonal to the columns that have been chosen.
    """
    columns = np.array([features.real, features.imag]).transpose(2, 0, 3, 1).copy()  # (outputs, 2, candidates, rows)
    residuals = targets.T.copy()  # (outputs, rows)
    floors = _SPENT_SHARE * (columns**2).sum(axis=(1, 3)) + LEAST_DIVISOR  # (outputs, candidates)
    chosen: list[int] = []
    for _ in range(min(count, features.shape[2])):
        gains = _error_reductions(columns, residuals, floors)
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)

        for output_columns, residual, floor in zip(columns, residuals, floors[:, best], strict=True):
            vectors, singular_values, _ = np.linalg.svd(output_columns[:, best].T, full_matrices=False)
            basis = vectors[:, singular_values**2 > floor]
            output_columns -= output_columns @ basis @ basis.T
            residual -= basis @ (residual @ basis)
        yield best


def _error_reductions(columns: Array, residuals: Array, floors: Array) -> Array:
    """By how much each candidate would lower the squared error, summed over the outputs.

    That is the squared length of the residual r within the plane of the candidate's columns a and b:

        (a·r)² / a·a + (b′·r)² / b′·b′        where b′ = b − a (a·b) / a·a

    Below, ``ab`` is a·b and so on, each of shape (outputs, candidates).
    """
    aa, bb = np.einsum("opcr,opcr->poc", columns, columns) + floors
    ab = np.einsum("ocr,ocr->oc", columns[:, 0], columns[:, 1])
    overlaps = (columns @ residuals[:, None, :, None])[..., 0]
    ar, br = overlaps.transpose(1, 0, 2)

    along_a = ar**2 / aa
    across_a = (br - ar * ab / aa) ** 2 / np.maximum(bb - ab * (ab / aa), floors)
    reductions: Array = (along_a + across_a).sum(axis=0)
    return reductions
