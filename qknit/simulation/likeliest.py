"""The likeliest outcomes of a circuit, by a beam search that is widened until its answer is proved.

No outcome is likelier than any of its prefixes. So nothing was missed if the last of the outcomes found is at least as
likely as every prefix that the beam dropped. Where the distribution is nearly flat, no beam of a practical width can
show that, and the likeliest dropped prefix is then a bound on what may have been missed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows
from qknit.simulation.sampling import BeamSearch, ExactSampler
from qknit.simulation.settings import Settings

_WIDENING = 4  # each beam is this many times as wide as the one before
# By the planner's model of the work and not by a clock, so that the answer repeats.
_SECONDS_ALWAYS_ALLOWED = 3.0
_MOST_SLOWDOWN = 8  # against the first search
_ROUNDING = {"complex128": 1e-12, "complex64": 1e-5}  # as a share of the likeliest outcome's probability


class Likeliest(NamedTuple):
    """Outcomes from the likeliest down."""

    bits: Array  # (outcomes, qubits)
    probabilities: Array  # (outcomes,)
    missed_bound: float  # 0 if these are proved to be the likeliest; otherwise no other outcome is likelier than this


def find_likeliest(
    sampler: ExactSampler, params: Array, row: Array, count: int, beam: int, settings: Settings
) -> Likeliest:
    """The ``count`` likeliest outcomes at one row of inputs. The first search keeps ``beam`` prefixes."""
    seconds_allowed = max(_SECONDS_ALWAYS_ALLOWED, _MOST_SLOWDOWN * sampler.work(beam).seconds)
    search = sampler.beam_search(params, row, beam, least=0.0)
    found = _best_of([search], count)
    while True:
        last_found = found.probabilities[-1] if len(found.probabilities) == count else 0.0
        rounding = _ROUNDING[settings.resources.dtype] * found.probabilities[0]
        if search.largest_dropped <= last_found + rounding:
            return found

        beam *= _WIDENING
        wider = sampler.work(beam)
        if wider.seconds > seconds_allowed or wider.memory_bytes > settings.resources.memory:
            return found._replace(missed_bound=search.largest_dropped)
        # A prefix that is less likely than the last outcome found cannot lead to a better one.
        search = sampler.beam_search(params, row, beam, least=last_found)
        found = _best_of([found, search], count)


def _best_of(sources: Sequence[Likeliest | BeamSearch], count: int) -> Likeliest:
    """The likeliest distinct outcomes of several searches."""
    bits, outcome_of_line = distinct_rows(np.vstack([source.bits for source in sources]))
    probabilities = np.empty(len(bits))
    probabilities[outcome_of_line] = np.concatenate([source.probabilities for source in sources])
    best = np.argsort(-probabilities, kind="stable")[:count]
    return Likeliest(bits[best], probabilities[best], missed_bound=0.0)
