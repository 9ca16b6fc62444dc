"""Guided SPSA, against its definition on exact Jacobians."""

from functools import partial

import numpy as np
import pytest

import qknit
from qknit.learn.config import TrainingConfig
from qknit.learn.features import SimulatedFeatures
from qknit.learn.freezing import trained_weights
from qknit.learn.guided_spsa import GuidedSpsa

PROGRAM = qknit.parse("""qubits q[3]; input x[3]; param s[3] = 0.7; param t[2, 3] ~ normal(0, 1)
ry(s * x + t[0]) q; cz q[0], q[1]; crx(t[0, 0]) q[1], q[2]; rx(t[1]) q; blocks of 2
observe a = Z(q[0]) * X(q[2]); observe b = Y(q[1]) * Z(q[2])""")
ROWS = np.random.default_rng(0).uniform(-2, 2, (4, 3))


def set_up(terms, **options):
    """The rule; the angles; and the features' Jacobian by central differences, with the angles as its last axis."""
    model = qknit.Model(PROGRAM, terms, dtype="complex128")
    state = model._state
    make_features = partial(SimulatedFeatures, settings=model._settings)
    trained = trained_weights(state.model, state.weights, ())
    rule = GuidedSpsa(state.model, trained, TrainingConfig(**options), make_features, 1e-5)
    features = make_features(state.model)
    angles = state.weights.angles
    moves = 1e-6 * np.eye(len(angles))
    differences = [features(angles + move, ROWS) - features(angles - move, ROWS) for move in moves]
    return rule, angles, np.stack(differences, axis=-1) / 2e-6


def cotangent_like(jacobian):
    real, imaginary = np.random.default_rng(1).normal(size=(2, *jacobian.shape[:3]))
    return real + 1j * imaginary


@pytest.mark.parametrize("terms", [None, 2])
def test_with_every_row_a_guide_it_is_the_gradient(terms):
    rule, angles, jacobian = set_up(terms, tau=1)
    cotangent = cotangent_like(jacobian)
    found = rule.gradient(angles, ROWS, cotangent, np.random.default_rng(0), 0)
    np.testing.assert_allclose(found, np.einsum("rot,rota->a", cotangent, jacobian).real, atol=1e-8)


@pytest.mark.parametrize("terms", [None, 2])
def test_a_misfitted_row_counts_in_full_though_the_guides_fit_perfectly(terms):
    rule, angles, jacobian = set_up(terms, damping=1e9)
    cotangent = cotangent_like(jacobian)
    cotangent[:2] = 0
    generator = np.random.default_rng(0)
    mean = np.mean([rule.gradient(angles, ROWS, cotangent, generator, 1) for _ in range(30)], axis=0)
    exact = np.einsum("rot,rota->a", cotangent, jacobian).real
    assert np.linalg.norm(mean - exact) < 0.4 * np.linalg.norm(exact)


def test_each_rough_jacobian_is_cut_to_the_damped_mean_of_the_guides():
    rule, angles, jacobian = set_up(None, damping=0.01)
    for row, observable in ((2, 0), (3, 1)):
        cotangent = np.zeros(jacobian.shape[:3])
        cotangent[row, observable] = 5
        found = rule.gradient(angles, ROWS, cotangent, np.random.default_rng(0), 0.5)
        mean_of_guides = np.linalg.norm(jacobian[:2, observable, 0], axis=1).mean()
        assert np.linalg.norm(found) == pytest.approx(5 * 0.01 * mean_of_guides)


@pytest.mark.parametrize(("tau", "last"), [(0.25, 9), (0.5, 9), (0.9, 5)])
def test_the_directions_rise_as_in_the_source(tau, last):
    rule, *_ = set_up(None, tau=tau)
    assert (rule.direction_count(0), rule.direction_count(1)) == (1, last)
