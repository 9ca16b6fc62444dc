"""Devices for tests."""

import numpy as np

import qknit
from qknit.circuit.bindings import params_by_name
from qknit.devices.builtin import BuiltinSampler, defer_measurements
from qknit.simulation.counts import Counts
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings


class Probabilities:
    """Gives each circuit's exact distribution in place of counts, and remembers what it was sent."""

    def __init__(self):
        self.batches = []

    def run(self, batches):
        self.batches += batches
        results = []
        for template, params, rows, shots, *_ in batches:
            program, qubits = defer_measurements(template)
            found = qknit.run(
                program, marginal=qubits, params=params_by_name(program, params), inputs=rows
            ).probabilities
            table = np.transpose(list(found.values()))
            circuit, outcome = np.nonzero(table > 1e-30)
            bits = np.array([list(map(int, key)) for key in found], np.uint8)
            results.append(Counts(circuit, bits[outcome], table[circuit, outcome] * shots[circuit]))
        return results


class Recording:
    """The built-in sampler, which remembers the batches of each round."""

    def __init__(self):
        self.rounds = []
        self._sampler = BuiltinSampler(Settings(resources_of()))

    def run(self, batches):
        self.rounds.append(batches)
        return self._sampler.run(batches)


class Noisy(Recording):
    """Flips the first bit of each shot with some chance."""

    def __init__(self, chance):
        super().__init__()
        self._chance = chance
        self._rng = np.random.default_rng(0)

    def run(self, batches):
        results = []
        for circuit, bits, times in super().run(batches):
            flips = self._rng.binomial(times, self._chance)
            circuit, bits = np.repeat(circuit, 2), np.repeat(bits, 2, axis=0)
            bits[1::2, 0] ^= 1
            times = np.column_stack([times - flips, flips]).ravel()
            results.append(Counts(circuit[times > 0], bits[times > 0], times[times > 0]))
        return results
