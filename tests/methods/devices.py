"""Devices for tests."""

import numpy as np

import qknit
from qknit.circuit.bindings import params_by_name
from qknit.devices.builtin import defer_measurements
from qknit.simulation.counts import Counts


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
