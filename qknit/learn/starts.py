"""Where ζ, λ, the scale and the bias start."""

from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.learn.ansatz import Ansatz, Features
from qknit.learn.targets import LearningTask
from qknit.learn.weights import Weights
from qknit.simulation.settings import Settings

_ZETA_SPREAD = 0.1
_MOST_CANDIDATES = 4096
_CANDIDATES_AT_ONCE = 128
_LOGIT_SPREAD = 1.0
_PLATEAU = 1e-3
_RIDGE = 1e-7  # keeps λ moderate where terms are nearly alike


def initial(ansatz: Ansatz, theta: Array, seed: int) -> Weights:
    """The exact sum if there is room for all its terms, and otherwise every term near the neutral one."""
    zeta, lambdas = np.zeros(ansatz.zeta_shape), np.full(ansatz.terms, 1 / ansatz.terms, complex)
    if ansatz.partition:
        zeta = ansatz.partition.neutral(theta) + np.random.default_rng([seed, 3]).normal(0, _ZETA_SPREAD, zeta.shape)
        if (every := _every_term(ansatz, theta, ansatz.terms)) is not None:
            count = len(every[0])
            zeta[:count], lambdas[:count], lambdas[count:] = *every, 0
    outputs = len(ansatz.observables)
    return Weights(theta, zeta, np.tile(lambdas, (outputs, 1)), np.ones(outputs), np.zeros(outputs))


def is_exact(ansatz: Ansatz, theta: Array) -> bool:
    return ansatz.partition is None or _every_term(ansatz, theta, ansatz.terms) is not None


def for_outputs(weights: Weights, outputs: int, seed: int) -> Weights:
    """One set of λ per output. They differ a little from the start, so that the classes do too."""
    if len(weights.scale) == outputs:
        return weights
    noise = np.random.default_rng([seed, 4]).normal(0, 0.1, (outputs, weights.lambdas.shape[1]))
    return weights._replace(lambdas=weights.lambdas[0] * (1 + noise), scale=np.ones(outputs), bias=np.zeros(outputs))


def calibrated(weights: Weights, features: Array, targets: Array, task: LearningTask, free: Weights) -> Weights:
    """The scale and bias that bring the outputs to the targets' size, however small the circuit's own are."""
    raw, mean = weights.raw(features), targets.mean(axis=0)
    spread = np.maximum(raw.std(axis=0), 0.25 * np.sqrt((raw**2).mean(axis=0)))
    wanted = _LOGIT_SPREAD if task.has_logits else targets.std(axis=0)
    if free.scale.any():
        sign = np.where(((raw - raw.mean(axis=0)) * (targets - mean)).sum(axis=0) < 0, -1, 1)
        # A tiny output of one sign is a long product, and worth enlarging. One of both signs is a plateau's noise.
        mixed = np.abs(np.sign(raw).mean(axis=0)) < 0.7
        spread = np.where(mixed & (np.median(np.abs(raw), axis=0) < _PLATEAU), 1.0, spread)
        usable = (spread > 1e-12 * np.abs(features).max()) & (spread > 1e-200) & (wanted > 0)
        weights = weights._replace(scale=sign * np.where(usable, wanted / np.where(usable, spread, 1), 1))
    if task.has_logits:
        mean = np.log(mean + 1e-3) - (np.log(1 - mean + 1e-3) if task.outputs == 1 else 0)
    return weights._replace(bias=mean - weights.scale * raw.mean(axis=0)) if free.bias.any() else weights


def subset(ansatz: Ansatz, weights: Weights, settings: Settings, inputs: Array, targets: Array, seed: int) -> Weights:
    """The subset model: terms of the exact sum, each the one that most lowers the squared error, and λ to match."""
    candidates = _candidates(ansatz, weights.theta, seed)
    width = min(_CANDIDATES_AT_ONCE, len(candidates))
    rounds = -(-len(candidates) // width)
    features = Features(
        ansatz._replace(terms=width), replace(settings, batched=True, total_rows=len(inputs) * rounds, calls=rounds)
    )
    padded = np.resize(candidates, (rounds, width, *candidates.shape[1:]))
    columns = np.empty((len(inputs), len(ansatz.observables), rounds * width), complex)
    with progress.task("choosing terms", rounds + ansatz.terms) as advance:
        for number, zeta in enumerate(padded):
            columns[:, :, number * width : (number + 1) * width] = features(weights._replace(zeta=zeta).angles, inputs)
            advance(1)
        columns = np.broadcast_to(columns[:, :, : len(candidates)], (*targets.shape, len(candidates)))
        chosen = _greedy(
            columns / max(np.abs(columns).max(), 1e-300),
            targets / max(np.abs(targets).max(), 1e-300),
            ansatz.terms,
            advance,
        )
    zeta, lambdas = weights.zeta.copy(), np.zeros(weights.lambdas.shape, complex)
    zeta[: len(chosen)] = candidates[chosen]
    lambdas[:, : len(chosen)] = least_squares(columns[:, :, chosen], targets)
    return Weights(weights.theta, zeta, lambdas, np.ones(len(lambdas)), np.zeros(len(lambdas)))


def least_squares(features: Array, targets: Array) -> Array:
    """The λ, of shape (outputs, terms), that brings Re Σ λF closest to the targets."""
    features = np.broadcast_to(features, (*targets.shape, features.shape[2]))
    lambdas = np.zeros(features.shape[1:], complex)
    for output, own in enumerate(lambdas):
        columns = np.ascontiguousarray(features[:, output].conj()).view(float)
        size = max(np.abs(columns).max(initial=0), 1e-300)
        penalty = np.sqrt(_RIDGE * len(columns) * np.mean((columns / size) ** 2) if columns.size else 0) * np.eye(
            2 * len(own)
        )
        wanted = np.concatenate([targets[:, output] / size, np.zeros(len(penalty))])
        own.view(float)[:] = np.linalg.lstsq(np.vstack([columns / size, penalty]), wanted)[0]
    return lambdas


def _every_term(ansatz: Ansatz, theta: Array, most: int) -> tuple[Array, Array] | None:
    """ζ and λ = ᾱα of the exact sum, if it has at most so many terms."""
    assert ansatz.partition is not None
    alphas = ansatz.partition.coefficients(theta)
    present = [np.flatnonzero(np.abs(alpha) > 1e-14) for alpha in alphas]
    if prod(map(len, present)) ** 2 > most:
        return None
    sides = np.array(list(product(*present)), int)
    weights = np.array([prod(alpha[term] for alpha, term in zip(alphas, side, strict=True)) for side in sides], complex)
    pairs = np.array(list(product(range(len(sides)), repeat=2)))
    return ansatz.partition.zeta_of(sides[pairs]), weights[pairs[:, 0]] * weights[pairs[:, 1]].conj()


def _candidates(ansatz: Ansatz, theta: Array, seed: int) -> Array:
    """ζ of every term, or of a sample drawn by weight. A term and its conjugate are the same to complex λ."""
    assert ansatz.partition is not None
    most = max(_MOST_CANDIDATES, 2 * ansatz.terms)
    if (every := _every_term(ansatz, theta, 2 * most)) is not None:
        zeta = every[0]
    else:
        generator, sizes = (
            np.random.default_rng([seed, 5]),
            [np.abs(alpha) for alpha in ansatz.partition.coefficients(theta)],
        )
        terms = np.stack([generator.choice(len(size), (most, 2), p=size / size.sum()) for size in sizes], axis=-1)
        # Terms whose ket and bra differ at few cuts are the large ones, and would never be drawn by chance.
        agree = generator.random(terms[:, 0].shape) < np.linspace(0, 1, most)[:, None] ** 0.25
        terms[:, 1] = np.where(agree, terms[:, 0], terms[:, 1])
        zeta = ansatz.partition.zeta_of(terms)
    distinct = {min(term.tobytes(), term[::-1].tobytes()): term for term in zeta}
    return np.array(list(distinct.values()))


def _greedy(columns: Array, targets: Array, count: int, advance: progress.Advance) -> list[int]:
    """Orthogonal least squares. Each candidate is two real columns, kept orthogonal to those already chosen."""
    parts = np.array([columns.real, columns.imag]).transpose(2, 0, 3, 1).copy()  # (outputs, 2, candidates, rows)
    residual = targets.T.copy()
    floor = 1e-10 * (parts**2).sum(axis=(1, 3)) + 1e-300
    chosen: list[int] = []
    for _ in range(min(count, columns.shape[2])):
        (aa, bb), ab = (
            np.einsum("opcr,opcr->poc", parts, parts) + floor,
            np.einsum("ocr,ocr->oc", parts[:, 0], parts[:, 1]),
        )
        ar, br = (parts @ residual[:, None, :, None])[..., 0].transpose(1, 0, 2)
        gains = (ar**2 / aa + (br - ar * ab / aa) ** 2 / np.maximum(bb - ab * (ab / aa), floor)).sum(axis=0)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        for own, rest, least in zip(parts, residual, floor[:, chosen[-1]], strict=True):
            vectors, sizes, _ = np.linalg.svd(own[:, chosen[-1]].T, full_matrices=False)
            basis = vectors[:, sizes**2 > least]
            own -= own @ basis @ basis.T
            rest -= basis @ (rest @ basis)
        advance(1)
    return chosen
