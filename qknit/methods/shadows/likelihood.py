"""A fragment's Choi state fitted as VV† by maximum likelihood, with its rank chosen on held-out snapshots."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qknit.circuit.gates import PAULIS
from qknit.devices.interface import FROM_ZERO
from qknit.engine.arrays import Array
from qknit.engine.threads import single_threaded_blas
from qknit.methods.shadows.channels import Snapshots

LARGEST = 12  # columns
REPLICAS = 12  # of the bootstrap
_FLOORS = (0.3, 0.03, 0.003)  # under each probability, as shares of the uniform one
_HELD_OUT = 5  # every fifth snapshot
_SHRINK = 2.0  # in place of the shadow's 3, which is unbiased but too noisy to start from
_THETA, _PHI = FROM_ZERO.transpose(2, 0, 1)
_STATES = np.stack([np.cos(_THETA / 2) + 0j, np.sin(_THETA / 2) * np.exp(1j * _PHI)], axis=-1)  # by Pauli code and bit
_AS_PAULIS = np.vstack([np.eye(4), [0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])  # each letter in terms of I, X, Y and Z


class Fit:
    """``factors`` has V for all the snapshots, and then for each bootstrap replica."""

    def __init__(self, snapshots: Snapshots, seed: Sequence[int]):
        count, self._columns = snapshots.bits.shape
        self._states = _STATES[snapshots.recipes, snapshots.bits]
        half = self._columns // 2
        # A snapshot's bra is the product of these two, so all amplitudes are one matrix product.
        self._left, self._right = (
            _row_products(own.conj()) for own in (self._states[:, :half], self._states[:, half:])
        )
        generator, kept = np.random.default_rng(seed), 1.0 * (np.arange(count) % _HELD_OUT != _HELD_OUT - 1)
        with single_threaded_blas():
            best = self._annealed(self._leading(kept), kept)
            while best.shape[1] < 2**self._columns and not kept.all():
                noise = generator.normal(size=(*best.shape, 2)).view(complex)[..., 0]
                wider = self._annealed(np.hstack([best, 0.3 * noise / np.linalg.norm(noise)]), kept)
                if self._loss(wider, 1 - kept, _FLOORS[-1])[0] >= self._loss(best, 1 - kept, _FLOORS[-1])[0]:
                    break
                best = wider
            best = self._annealed(best, np.ones(count))
            replicas = (self._fitted(best, generator.exponential(size=count), _FLOORS[-1]) for _ in range(REPLICAS))
            self.factors = [best, *replicas]

    def tensors(self, letters: Array) -> Array:
        """Of shape (fits, products, 4^cuts), where the letters are on the last columns."""
        cuts = self._columns - letters.shape[1]
        tensors = np.empty((len(self.factors), len(letters), 4**cuts))
        plain = (letters < 4).all(axis=1)
        for own, factor in zip(tensors, self.factors, strict=True):
            table = pauli_table(factor @ factor.conj().T).reshape(4**cuts, -1)
            own[plain] = table[:, letters[plain] @ 4 ** np.arange(letters.shape[1])[::-1]].T
            for at in np.flatnonzero(~plain):
                own[at] = table @ reduce(np.kron, _AS_PAULIS[letters[at]])
        return tensors

    def _leading(self, weights: Array) -> Array:
        """The leading eigenvector of the shadow."""
        from scipy.sparse.linalg import eigsh

        states = self._states[weights > 0]
        local = _SHRINK * states[..., :, None] * states[..., None, :].conj() - (_SHRINK - 1) / 2 * np.eye(2)
        flat, half, n = local.reshape(*local.shape[:2], 4).astype(np.complex64), self._columns // 2, self._columns
        parts = np.array_split(flat, 1 + len(flat) // 1024)
        total = sum(_row_products(part[:, :half]).T @ _row_products(part[:, half:]) for part in parts)
        matrix = np.reshape(total, (2,) * 2 * n).transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).reshape(2**n, -1)
        vectors = np.linalg.eigh(matrix)[1] if n < 7 else eigsh(matrix, 1, which="LA", v0=np.ones(2**n))[1]
        return np.array(vectors[:, -1:], complex)

    def _annealed(self, factor: Array, weights: Array) -> Array:
        for floor in _FLOORS:
            factor = self._fitted(factor, weights, floor)
        return factor

    def _fitted(self, start: Array, weights: Array, floor: float) -> Array:
        from scipy.optimize import minimize

        def objective(flat: Array) -> tuple[float, Array]:
            loss, gradient = self._loss(flat.view(complex).reshape(start.shape), weights, floor)
            return loss, gradient.ravel().view(float)

        options = {"maxiter": 100, "ftol": 1e-6}
        found = minimize(objective, start.ravel().view(float), jac=True, method="L-BFGS-B", options=options).x
        factor: Array = found.view(complex).reshape(start.shape) / np.linalg.norm(found)
        return factor

    def _loss(self, factor: Array, weights: Array, floor: float) -> tuple[float, Array]:
        """The mean negative log-likelihood, and its gradient by the real and imaginary parts."""
        left, right, rank = self._left, self._right, factor.shape[1]
        norm, weights = np.vdot(factor, factor).real, weights / weights.sum()
        amplitudes = np.einsum(
            "sb,sbr->sr", right, (left @ factor.reshape(left.shape[1], -1)).reshape(len(left), -1, rank)
        )
        chances = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=1) / norm
        floored = chances + floor / 2**self._columns
        pull = weights / floored / norm
        back = left.T @ (right[:, :, None] * (pull[:, None] * amplitudes.conj())[:, None]).reshape(len(left), -1)
        return float(-weights @ np.log(floored)), -2 * (back.conj().reshape(factor.shape) - pull @ chances * factor)


def pauli_table(density: Array) -> Array:
    """tr(Pρ) for every Pauli string, with the first qubit's code most significant."""
    n = len(density).bit_length() - 1
    table = density.reshape((2,) * 2 * n).transpose([axis for k in range(n) for axis in (k, n + k)])
    change = np.array([pauli.T.ravel() for pauli in PAULIS.values()]).T
    for _ in range(n):
        table = table.reshape(4, -1).T @ change
    return np.array(table.real.ravel())


def _row_products(vectors: Array) -> Array:
    """From (rows, factors, size) to each row's Kronecker product."""
    product = np.ones((len(vectors), 1), vectors.dtype)
    for factor in vectors.transpose(1, 0, 2):
        product = (product[:, :, None] * factor[:, None]).reshape(len(vectors), -1)
    return product
