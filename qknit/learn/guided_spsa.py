"""Guided SPSA (Periyasamy, Plinge, Mutschler, Scherer and Mauerer, arXiv:2404.15751), as its authors' package has it.

A share τ of the batch are the *guide* rows, whose Jacobians come from the parameter-shift rule. Each other row gets an
SPSA estimate from k random directions of its own, which is then shortened by the factor

    min(1, damping · the guide rows' mean norm / its own norm)

for each observable. Only after that does the loss's slope apply, so a misfitted row counts in full, whichever kind it
is. With P trained angles, k rises over the run from 0.1 P to P · min(1, 1.5 − τ).

The source has no reduced models. Here P counts the ζ of one term, and the rows share their directions in ζ.

A Jacobian has the shape (rows, observables, terms, entries). Its entries are all of θ, and then the term's own ζ.
"""

from collections.abc import Callable
from math import pi

import numpy as np

from qknit.circuit.expressions import Angle, Symbol, substitute
from qknit.circuit.instructions import Operation
from qknit.engine.arrays import LEAST_DIVISOR, Array
from qknit.learn.config import TrainingConfig
from qknit.learn.features import FeatureFunction
from qknit.learn.freezing import TrainedWeights
from qknit.learn.model import QuantumModel
from qknit.learn.shift_rule import ThetaShifts

_FIRST_DIRECTIONS_PER_ANGLE = 0.1
_ENTRIES_AT_ONCE = 1 << 21  # of the perturbations; bounds the memory of one call
_OFFSET = "offset of each parameter"  # the name of an extra input, by which each row has its own θ


class GuidedSpsa:
    """The gradient of Re Σ cotangent · features, by guided SPSA.

    Parameters
    ----------
    model, trained
        The model, and which of its angles are trained.
    config
        For τ and the damping.
    make_features
        Gives a model's feature function, whether exact or from shots.
    step_size
        The whole length of a perturbation.
    """

    def __init__(
        self,
        model: QuantumModel,
        trained: TrainedWeights,
        config: TrainingConfig,
        make_features: Callable[[QuantumModel], FeatureFunction],
        step_size: float,
    ):
        self._model = model
        self._config = config
        self._theta_mask = trained.mask.theta
        self._trains_zeta = bool(trained.mask.zeta.any())
        # A feature depends on θ, and on the ζ of its own term alone.
        self._trained_count = max(1, int(trained.mask.theta.sum() + trained.mask.zeta[0].sum()))
        self._perturbation = step_size / np.sqrt(self._trained_count)  # of each angle

        with_offsets = _with_offsets(model, trained.parameter_names)
        self._features = make_features(with_offsets)
        self._shifts = ThetaShifts(with_offsets, frozenset([_OFFSET]), make_features)

    def gradient(
        self, angles: Array, inputs: Array, cotangent: Array, generator: np.random.Generator, progress: float
    ) -> Array:
        """It has the shape of ``angles``. ``progress`` goes from 0 to 1 over the run."""
        guide_count = max(1, int(len(inputs) * self._config.tau))
        jacobian = self._by_shifts(angles, inputs[:guide_count])
        if guide_count < len(inputs):
            rough = self._by_spsa(angles, inputs[guide_count:], generator, self.direction_count(progress))
            jacobian = np.concatenate([jacobian, shortened(rough, jacobian, self._config.damping)])

        by_term = np.einsum("rot,rote->te", cotangent, jacobian).real
        theta_size = self._model.theta_size
        return np.concatenate([by_term[:, :theta_size].sum(axis=0), by_term[:, theta_size:].ravel()])

    def direction_count(self, progress: float) -> int:
        """k, the perturbations of each row that is not a guide."""
        first = max(1.0, _FIRST_DIRECTIONS_PER_ANGLE * self._trained_count)
        last = self._trained_count * min(1.0, 1.5 - self._config.tau)
        return max(1, int(first + progress * (last - first)))

    def _by_shifts(self, angles: Array, inputs: Array) -> Array:
        """The exact Jacobian."""
        model = self._model
        rows = np.hstack([inputs, np.zeros((len(inputs), model.theta_size))])
        by_theta = self._shifts.jacobian_by_inputs(angles, rows)[..., inputs.shape[1] :]

        # A feature depends on each ζ through exp(±iπζ), and on no other term's, so all terms are shifted at once.
        by_zeta = np.zeros((*by_theta.shape[:3], 2 * model.slots), complex)
        if self._trains_zeta:
            moves = (self._zeta_move(np.tile(0.5 * unit, (model.terms, 1))) for unit in np.eye(2 * model.slots))
            features = self._features.at_each((angles + sign * move, rows) for move in moves for sign in (1, -1))
            for place in range(2 * model.slots):
                ahead = next(features)
                behind = next(features)
                by_zeta[..., place] = pi / 2 * (ahead - behind)
        return np.concatenate([by_theta, by_zeta], axis=3)

    def _by_spsa(self, angles: Array, inputs: Array, generator: np.random.Generator, direction_count: int) -> Array:
        """The mean over random directions of the derivative along each, times that direction."""
        model = self._model
        shape = (len(inputs), len(model.observables), model.terms)
        by_theta = np.zeros((*shape, model.theta_size), complex)
        by_zeta = np.zeros((*shape, 2 * model.slots), complex)

        # All the rows of one call have the same ζ. Without ζ to move, one call can take many directions.
        group_size = 1
        if not self._trains_zeta:
            group_size = max(1, _ENTRIES_AT_ONCE // (len(inputs) * (1 + inputs.shape[1] + model.theta_size)))
        for done in range(0, direction_count, group_size):
            count = min(group_size, direction_count - done)
            theta_signs = generator.choice([-1.0, 1.0], (count, len(inputs), model.theta_size)) * self._theta_mask
            zeta_signs = generator.choice([-1.0, 1.0], (model.terms, 2 * model.slots)) * self._trains_zeta
            derivatives = self._derivatives(angles, inputs, theta_signs, zeta_signs)
            by_theta += np.einsum("drot,dre->rote", derivatives, theta_signs)
            by_zeta += derivatives.sum(axis=0)[..., None] * zeta_signs
        jacobian: Array = np.concatenate([by_theta, by_zeta], axis=3) / direction_count
        return jacobian

    def _derivatives(self, angles: Array, inputs: Array, theta_signs: Array, zeta_signs: Array) -> Array:
        """Central differences of the features, of shape (directions, rows, observables, terms)."""
        directions, rows, theta_size = theta_signs.shape
        repeated_inputs = np.tile(inputs, (directions, 1))
        offsets = self._perturbation * theta_signs.reshape(directions * rows, theta_size)
        move = self._zeta_move(self._perturbation * zeta_signs)
        points = [(angles + sign * move, np.hstack([repeated_inputs, sign * offsets])) for sign in (1, -1)]
        ahead, behind = self._features.at_each(points)
        derivatives: Array = (ahead - behind) / (2 * self._perturbation)
        return derivatives.reshape(directions, rows, *derivatives.shape[1:])

    def _zeta_move(self, change: Array) -> Array:
        """A change of every term's ζ, as a change of all the angles."""
        return np.concatenate([np.zeros(self._model.theta_size), change.ravel()])


def shortened(rough: Array, guide: Array, damping: float) -> Array:
    """The rough Jacobians, of which none is longer than ``damping`` times the mean of the guide's."""
    bounds = damping * np.linalg.norm(guide, axis=(2, 3)).mean(axis=0)
    norms = np.maximum(np.linalg.norm(rough, axis=(2, 3)), LEAST_DIVISOR)
    scaled: Array = rough * np.minimum(1, bounds / norms)[:, :, None, None]
    return scaled


def _with_offsets(model: QuantumModel, trained_names: frozenset[str]) -> QuantumModel:
    """The model with an extra input, whose entries are added to the trained parameters."""
    input_width = model.program.input_size

    def with_offset(symbol: Symbol) -> Angle:
        if symbol.name not in trained_names:
            return symbol
        return symbol + Symbol(_OFFSET, (symbol.position,), input_width + symbol.position, per_row=True)

    instructions = []
    for instruction in model.instructions:
        if isinstance(instruction, Operation):
            angles = tuple(substitute(angle, with_offset) for angle in instruction.angles)
            instruction = instruction._replace(angles=angles)
        instructions.append(instruction)
    return model.with_instructions(instructions).with_extra_input(_OFFSET, model.theta_size)
