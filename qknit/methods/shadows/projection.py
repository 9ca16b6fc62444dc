"""The errors that N snapshots would give, where N is too many to take just to find out.

Each fragment's Choi state is simulated, which gives every entry T of its tensor exactly. A string of weight w is
matched by n = N_f / 3^w of the fragment's snapshots, and its mean then has the variance

    (⟨v²⟩ − T²) / n,      where v is a snapshot's value. With n < 1 it is mostly unobserved, and T² is not taken off.

The entries are given Gaussian noise of that size, and are knitted as measured ones would be. What this leaves out is
that strings share snapshots. That is taken from a small sample of real ones, with each string's noise scaled to match.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from qknit.circuit.bindings import substitute_values
from qknit.circuit.factors import MATRIX_OF_FACTOR
from qknit.devices.interface import Template
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.methods.sensitivity import MeasuredMeans
from qknit.methods.shadows.circuits import snapshot_templates
from qknit.methods.shadows.collection import SnapshotCollection
from qknit.methods.shadows.estimate import MatchedTensor, ObservableEstimator
from qknit.methods.shadows.likelihood import pauli_table
from qknit.methods.shadows.matching import string_weights
from qknit.methods.shadows.recombine import LocalTerms
from qknit.methods.shadows.snapshots import Z
from qknit.network.feed import Feed
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Simulation
from qknit.simulation.settings import Settings

_MATRIX_OF_CODE = list(MATRIX_OF_FACTOR.values())


class ProjectedEstimator(ObservableEstimator):
    """Gives the errors of ``shots`` snapshots, which can be set at will, from a ``sample`` of far fewer."""

    allows_for_unseen = False  # that allowance falls as 1 / N², and has faded

    def __init__(self, sample: SnapshotCollection, generator: np.random.Generator):
        assert sample.config is not None
        super().__init__(sample.graph, sample.snapshots, sample.knitter, sample.config)
        self.shots = float(sample.shots)
        self._generator = generator
        self._settings = sample.settings
        self._with_bell_pairs = snapshot_templates(sample.graph, ancillas=True)
        self._choi_state = cache(self._simulate)
        self._entries = cache(self._expectation_values)

    def _matched_tensor(self, part: LocalTerms, estimator: str) -> MatchedTensor:
        entries = np.array([self._entries(part.fragment, tuple(codes)) for codes in part.pauli_codes.tolist()])
        # Squaring a value drops its signs, and leaves only the projectors.
        projectors = np.where(part.pauli_codes > Z, part.pauli_codes, 0)
        mean_squares = np.array([self._entries(part.fragment, tuple(codes))[:1] for codes in projectors.tolist()])

        weights = string_weights(part.pauli_codes, len(part.cuts))
        matches = self.shots / len(self._snapshots) / 3.0**weights
        variances = np.maximum(0, mean_squares - entries**2 * np.minimum(1, matches)) / matches
        means = entries + np.sqrt(variances) * self._generator.standard_normal(entries.shape)
        steps = (weights > 0) / np.maximum(1, matches)

        in_sample = self._matchers[part.fragment].matches(part.pauli_codes).variances()
        by_term = [array[None, part.local_of_term] for array in (means, variances, steps)]
        return MatchedTensor(
            measured=MeasuredMeans(*by_term),
            is_unobserved=np.zeros(part.factors.shape, bool),
            noise_factors=np.sqrt(variances / in_sample)[part.local_of_term],
        )

    def _simulate(self, fragment: int) -> Array:
        """The Choi state, which is pure, as a vector with the first column most significant."""
        return _state_vector(self._with_bell_pairs[fragment], self._settings)

    def _expectation_values(self, fragment: int, pauli_codes: tuple[int, ...]) -> Array:
        """Of one term on the circuit outputs, with each cut string."""
        state = self._choi_state(fragment).reshape(-1, *(2,) * len(pauli_codes))
        acted_on = state
        for axis, code in enumerate(pauli_codes, start=1):
            if code:
                acted_on = np.moveaxis(np.tensordot(_MATRIX_OF_CODE[code], acted_on, (1, axis)), 0, axis)
        on_cut_columns = acted_on.reshape(len(state), -1) @ state.reshape(len(state), -1).conj().T
        return pauli_table(on_cut_columns)


def _state_vector(template: Template, settings: Settings) -> Array:
    """With every setting at 0, no qubit is rotated into another basis."""
    program = substitute_values(template.program, inputs=np.zeros(template.program.input_size))

    def add_network(planner: Planner, feed: Feed) -> list[Node]:
        braket = Simulation(program, planner, feed).braket
        every_gate = range(len(braket.circuit.gates))
        network = braket.state(every_gate, template.measured_qubits)
        return [planner.contract(network, planner.find_unsliced_path(network))]

    evaluator = Evaluator(add_network, replace(settings, keep_cuts=False), program.source)
    state: Array = evaluator(np.empty(0), np.empty((1, 0)))[0]
    return state
