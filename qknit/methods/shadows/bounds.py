"""The shots that fragment shadows need: the paper's bounds, and a practical estimate. All are base-10 logarithms."""

from collections.abc import Mapping
from math import ceil, log, log10
from typing import Any

import numpy as np

from qknit.circuit.observables import Observable, ObservableSums, pauli_code_table
from qknit.engine.arrays import Array
from qknit.methods.shadows.channels import Channels

_PER_CUT_WIRE = 2.5  # the mean of 3^weight over the four Paulis on a wire


def shadow_figures(
    channels: Channels, observables: Mapping[str, Observable], epsilon: float, delta: float
) -> dict[str, Any]:
    """Only the fragments and cuts inside each product's light cone count."""
    sums = ObservableSums(observables)
    letters = pauli_code_table(sums.products, channels.program.qubits) > 0
    inside = letters.astype(np.float32) @ channels.reach > 0
    outputs = np.array(
        [letters[:, own.qubits].sum(axis=1) for own in channels.channels]
    ).T  # C_o, by product and fragment
    degrees = np.array([inside[:, own.cuts].sum(axis=1) for own in channels.channels]).T  # qdeg
    used, edges, sizes = outputs + degrees > 0, inside.sum(axis=1), letters.sum(axis=1)
    fragments = max(1, int(used.any(axis=0).sum()))
    norms = np.bincount(sums.owners, np.abs(sums.weights) * (sizes > 0)[sums.members])
    norm = 2 * log10(max(norms.max(), 1e-100) / epsilon)

    # Theorem 4.1, with remark 4.2 for several products and remark 4.3 for their sums.
    degree = (outputs + degrees).max(axis=0)[used.any(axis=0)] if used.any() else np.zeros(1)
    groups = 2 * (log(2 * fragments * len(sums.products) / delta) + degree * log(4))
    bound = _log_sum(np.log10(groups) + log10(34 * fragments) + (degree + 2 * edges.max()) * log10(4) + norm)
    uncut_bound = log10(68 * log(2 * len(sums.products) / delta)) + sizes.max() * log10(4) + norm

    # A string of weight w matches one snapshot in 3^w, and every fragment gets an equal share of the shots.
    each = np.where(used, outputs * log10(3) + degrees * log10(_PER_CUT_WIRE), -np.inf)
    spreads = np.array([_log_sum(own) for own in each])
    terms = 2 * np.log10(np.maximum(np.abs(sums.weights), 1e-100)) + spreads[sums.members]
    variance = max(_log_sum(terms[sums.owners == owner]) for owner in range(len(sums.names)))
    heaviest = int(sizes.argmax())
    return {
        "log10_shots": max(0.0, variance - 2 * log10(epsilon)) + log10(len(channels.channels)),
        "log10_shots_bound": bound,
        "log10_shots_bound_uncut": uncut_bound,
        "cutting_helps": bool(
            edges[heaviest]
            and outputs[heaviest].max() + degrees[heaviest].max() + 2 * edges[heaviest] <= sizes[heaviest]
        ),
        "recommended_fragments": _best_count(int(sizes.max()), channels.cuts / max(1, len(channels.channels) - 1) or 1),
    }


def _best_count(weight: int, wires_per_border: float) -> int:
    """For a chain of equal fragments that share a product of this weight, by the practical estimate."""

    def shots(count: int) -> float:
        borders = np.array([(at > 0) + (at < count - 1) for at in range(count)])
        return (
            log10(count) + ceil(weight / count) * log10(3) + _log_sum(borders * wires_per_border * log10(_PER_CUT_WIRE))
        )

    return min(range(1, max(1, min(weight, 1000)) + 1), key=shots)


def _log_sum(logs: Array) -> float:
    return float(np.logaddexp.reduce(logs * log(10)) / log(10))
