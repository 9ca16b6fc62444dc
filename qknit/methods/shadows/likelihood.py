"""A fragment's Choi state, fitted to its snapshots by maximum likelihood. This estimator is not in the paper.

The state of n columns is written as Λ = V V† / ‖V‖², which is positive and has trace 1 for any *factor* V of shape
(2ⁿ, rank). Snapshot s found the product state |s⟩, which has the probability p_s = ‖⟨s|V‖² / ‖V‖². The fit lowers

    loss = −Σ_s w_s log(p_s + floor / 2ⁿ),      with weights that add up to 1.

The floor keeps a snapshot of probability near 0 from ruling the gradient, and is lowered as the fit gets better. V
starts as the leading eigenvector of the classical shadow (equation 23). Its rank then grows for as long as that lowers
the loss on snapshots that were held out. Fits with random weights, a Bayesian bootstrap, give the errors.

A fitted state gives a value to every Pauli string, also to one so heavy that no snapshot matches it.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qknit.circuit.factors import MATRIX_OF_FACTOR
from qknit.circuit.matrices import PAULIS
from qknit.cutting.bases import PREPARATION_ANGLES
from qknit.engine.arrays import Array
from qknit.engine.threads import single_threaded_blas
from qknit.methods.shadows.snapshots import Snapshots, Z

MOST_COLUMNS = 12  # a state has 4^columns entries
BOOTSTRAP_REPLICAS = 12

_FLOORS = (0.3, 0.03, 0.003)  # in the order of their use
_FINAL_FLOOR = _FLOORS[-1]
_HOLD_OUT_EVERY = 5  # snapshots, while the rank is chosen
_NEW_VECTORS_NORM = 0.3  # of the random vectors that raise the rank, beside a factor of norm 1
_LBFGS_OPTIONS = {"maxiter": 100, "ftol": 1e-6}

# A snapshot's shadow on one qubit is g |s⟩⟨s| − (g − 1) / 2. With a gain g of 3 that is unbiased, but too noisy to
# start from.
_SHADOW_GAIN = 2.0
_SNAPSHOTS_AT_ONCE = 1024  # while the shadow is added up
_MOST_DENSE_COLUMNS = 6  # beyond this, it is quicker to find one eigenvector than all

# Of shape (Pauli codes, 4): each factor of a term as a sum of I, X, Y and Z.
_FACTORS_IN_PAULIS = np.einsum("fij,pji->fp", list(MATRIX_OF_FACTOR.values()), list(PAULIS.values())).real / 2


class ChoiFit(NamedTuple):
    """A fitted Choi state, with its bootstrap replicas."""

    columns: int
    factors: list[Array]  # each a V of norm 1: first the fit to all the snapshots, and then the replicas

    def tensors(self, pauli_codes: Array) -> Array:
        """From terms of shape (terms, circuit outputs) to expectation values (factors, terms, cut strings)."""
        terms, outputs = pauli_codes.shape
        cut_strings = 4 ** (self.columns - outputs)
        # A term of Paulis alone is an entry of the table. One with projectors is a sum of entries.
        is_pauli_string = (pauli_codes <= Z).all(axis=1)
        place_values = 4 ** np.arange(outputs)[::-1]
        entries = pauli_codes[is_pauli_string] @ place_values

        tensors = np.empty((len(self.factors), terms, cut_strings))
        for tensor, factor in zip(tensors, self.factors, strict=True):
            table = pauli_table(factor @ factor.conj().T).reshape(cut_strings, -1)
            tensor[is_pauli_string] = table[:, entries].T
            for term in np.flatnonzero(~is_pauli_string):
                in_paulis = reduce(np.kron, _FACTORS_IN_PAULIS[pauli_codes[term]])
                tensor[term] = table @ in_paulis
        return tensors


def fit_choi_state(snapshots: Snapshots, seed: Sequence[int]) -> ChoiFit:
    """Choose a rank, fit all the snapshots at that rank, and fit again for each replica."""
    likelihood = _Likelihood(snapshots)
    generator = np.random.default_rng(seed)
    with single_threaded_blas():
        start = _factor_of_best_rank(likelihood, generator)
        factor = likelihood.fit_with_falling_floor(start, np.ones(likelihood.snapshot_count))
        factors = [factor]
        for _ in range(BOOTSTRAP_REPLICAS):
            weights = generator.exponential(size=likelihood.snapshot_count)
            factors.append(likelihood.fit(factor, weights, _FINAL_FLOOR))
    return ChoiFit(likelihood.columns, factors)


def pauli_table(density: Array) -> Array:
    """tr(Pρ) for every Pauli string P, of shape (4^qubits,), with the first qubit's code most significant.

    >>> pauli_table(np.array([[0.5, 0.5], [0.5, 0.5]])).tolist()
    [1.0, 1.0, 0.0, 0.0]
    """
    qubits = len(density).bit_length() - 1
    # Put each qubit's row and column next to each other, so that they act as one axis of size 4.
    paired_axes = []
    for qubit in range(qubits):
        paired_axes += [qubit, qubits + qubit]
    table = density.reshape((2,) * 2 * qubits).transpose(paired_axes)

    # Each round takes the first such axis to the Pauli basis, and moves it to the end.
    to_pauli_basis = np.array([pauli.T.ravel() for pauli in PAULIS.values()]).T
    for _ in range(qubits):
        table = table.reshape(4, -1).T @ to_pauli_basis
    return np.array(table.real.ravel())


class _Loss(NamedTuple):
    """The loss at one factor."""

    value: float
    gradient: Array  # in the factor's shape: the derivative by the real part, plus i times that by the imaginary part


class _Likelihood:
    """The loss of one fragment's snapshots, and the search for its minimum. Weights have the shape (snapshots,)."""

    def __init__(self, snapshots: Snapshots):
        self.snapshot_count, self.columns = snapshots.bits.shape
        self.kets = _eigenstates()[snapshots.bases, snapshots.bits]  # (snapshots, columns, 2)
        # A whole bra ⟨s| would have 2ⁿ entries. It is kept as the two halves whose Kronecker product it is.
        half = self.columns // 2
        self._left_bras = _kronecker_by_row(self.kets[:, :half].conj())
        self._right_bras = _kronecker_by_row(self.kets[:, half:].conj())

    def loss(self, factor: Array, weights: Array, floor: float) -> _Loss:
        """The loss, and its gradient −2 (Σ_s c_s |s⟩⟨s|V − Σ_s c_s p_s V).

        The coefficients are c_s = w_s / (‖V‖² (p_s + floor / 2ⁿ)).
        """
        weights = weights / weights.sum()
        squared_norm = np.vdot(factor, factor).real
        amplitudes = self._amplitudes(factor)
        probabilities = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=1) / squared_norm
        floored = probabilities + floor / 2**self.columns

        coefficients = weights / floored / squared_norm
        from_amplitudes = self._sum_of_kets(coefficients, amplitudes).reshape(factor.shape)
        from_norm = (coefficients @ probabilities) * factor
        return _Loss(value=float(-weights @ np.log(floored)), gradient=-2 * (from_amplitudes - from_norm))

    def fit(self, start: Array, weights: Array, floor: float) -> Array:
        """The factor of least loss near ``start``, with norm 1."""
        from scipy.optimize import minimize

        # SciPy takes real numbers, so it sees a factor as its real and imaginary parts in turn.
        def value_and_gradient(parts: Array) -> tuple[float, Array]:
            loss = self.loss(parts.view(complex).reshape(start.shape), weights, floor)
            return loss.value, loss.gradient.ravel().view(float)

        start_parts = start.ravel().view(float)
        best_parts = minimize(value_and_gradient, start_parts, jac=True, method="L-BFGS-B", options=_LBFGS_OPTIONS).x
        factor: Array = best_parts.view(complex).reshape(start.shape) / np.linalg.norm(best_parts)
        return factor

    def fit_with_falling_floor(self, start: Array, weights: Array) -> Array:
        """A fit from a start that may be poor. A high floor smooths the loss, and each fit starts the next."""
        factor = start
        for floor in _FLOORS:
            factor = self.fit(factor, weights, floor)
        return factor

    def _amplitudes(self, factor: Array) -> Array:
        """⟨s|V, of shape (snapshots, rank)."""
        rank = factor.shape[1]
        left_size = self._left_bras.shape[1]
        after_left = self._left_bras @ factor.reshape(left_size, -1)
        after_left = after_left.reshape(self.snapshot_count, -1, rank)
        amplitudes: Array = np.einsum("sb,sbr->sr", self._right_bras, after_left)
        return amplitudes

    def _sum_of_kets(self, coefficients: Array, amplitudes: Array) -> Array:
        """Σ_s c_s |s⟩⟨s|V, with the entries of V. Only the bras are at hand, so its conjugate is formed first."""
        weighted = coefficients[:, None] * amplitudes.conj()  # (snapshots, rank)
        with_right = self._right_bras[:, :, None] * weighted[:, None]  # (snapshots, right size, rank)
        conjugate: Array = self._left_bras.T @ with_right.reshape(self.snapshot_count, -1)
        return conjugate.conj()


def _factor_of_best_rank(likelihood: _Likelihood, generator: np.random.Generator) -> Array:
    """Double the rank, from 1, until the snapshots that were held out are explained no better."""
    is_held_out = np.arange(likelihood.snapshot_count) % _HOLD_OUT_EVERY == _HOLD_OUT_EVERY - 1
    held_out_weights = is_held_out.astype(float)
    training_weights = 1 - held_out_weights

    start = _leading_eigenvector_of_shadow(likelihood.kets[~is_held_out])
    factor = likelihood.fit_with_falling_floor(start, training_weights)
    if not is_held_out.any():
        return factor

    full_rank = 2**likelihood.columns
    while factor.shape[1] < full_rank:
        noise = generator.normal(size=(*factor.shape, 2)).view(complex)[..., 0]
        new_vectors = _NEW_VECTORS_NORM * noise / np.linalg.norm(noise)
        wider = likelihood.fit_with_falling_floor(np.hstack([factor, new_vectors]), training_weights)
        wider_loss = likelihood.loss(wider, held_out_weights, _FINAL_FLOOR)
        current_loss = likelihood.loss(factor, held_out_weights, _FINAL_FLOOR)
        if wider_loss.value >= current_loss.value:
            break
        factor = wider
    return factor


def _leading_eigenvector_of_shadow(kets: Array) -> Array:
    """From the snapshots' states, of shape (snapshots, columns, 2), a factor of rank 1."""
    from scipy.sparse.linalg import eigsh

    shadow = _summed_shadow(kets)
    if kets.shape[1] <= _MOST_DENSE_COLUMNS:
        _, vectors = np.linalg.eigh(shadow)
    else:
        _, vectors = eigsh(shadow, 1, which="LA", v0=np.ones(len(shadow)))  # without v0 it would start at random
    return np.array(vectors[:, -1:], complex)


def _summed_shadow(kets: Array) -> Array:
    """Σ_s of the Kronecker product of the columns' one-qubit shadows, of shape (2ⁿ, 2ⁿ)."""
    snapshot_count, columns, _ = kets.shape
    scaled_projectors = _SHADOW_GAIN * kets[..., :, None] * kets[..., None, :].conj()
    one_qubit_shadows = scaled_projectors - (_SHADOW_GAIN - 1) / 2 * np.eye(2)
    # Single precision is enough for a start.
    flattened = one_qubit_shadows.reshape(snapshot_count, columns, 4).astype(np.complex64)

    # With the columns in two halves, the sum over snapshots is a matrix product.
    half = columns // 2
    total = np.zeros((4**half, 4 ** (columns - half)), np.complex64)
    for some in np.array_split(flattened, 1 + snapshot_count // _SNAPSHOTS_AT_ONCE):
        total += _kronecker_by_row(some[:, :half]).T @ _kronecker_by_row(some[:, half:])

    # The axes alternate between a qubit's row and its column.
    row_axes = range(0, 2 * columns, 2)
    column_axes = range(1, 2 * columns, 2)
    return total.reshape((2,) * 2 * columns).transpose(*row_axes, *column_axes).reshape(2**columns, -1)


def _eigenstates() -> Array:
    """Of shape (Pauli codes, bit, 2): the ket that each outcome of each basis stands for."""
    theta, phi = PREPARATION_ANGLES.transpose(2, 0, 1)
    return np.stack([np.cos(theta / 2) + 0j, np.sin(theta / 2) * np.exp(1j * phi)], axis=-1)


def _kronecker_by_row(vectors: Array) -> Array:
    """The Kronecker product of each row's vectors: from (rows, count, size) to (rows, size^count)."""
    rows = len(vectors)
    product = np.ones((rows, 1), vectors.dtype)
    for vector in vectors.transpose(1, 0, 2):
        product = (product[:, :, None] * vector[:, None]).reshape(rows, -1)
    return product
