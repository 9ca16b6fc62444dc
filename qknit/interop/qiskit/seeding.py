"""A new seed for each job of a seeded simulator.

A simulator with a fixed seed starts every job from it. All the jobs would then have the same shot noise, and the
circuits would be correlated, where the error bars take them to be independent. So each job's seed is drawn from the
one before it, and the user's seed still fixes the whole run. Samplers have no common way to be seeded, so this module
knows three: Qiskit's two, and Aer's.
"""

import copy
from numbers import Integral
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler

from qknit.random_streams import SEED_LIMIT


class Samplers(NamedTuple):
    """The sampler for one job, and the one that the job after it starts from."""

    this_job: BaseSamplerV2
    next_job: BaseSamplerV2


def fixed_seed(sampler: BaseSamplerV2) -> int | None:
    """The number that the sampler would seed every job with, if there is one."""
    seed = None
    if isinstance(sampler, BackendSamplerV2):
        seed = sampler.options.seed_simulator
    elif hasattr(sampler, "_seed"):  # a StatevectorSampler, or Aer's
        seed = sampler._seed
        if seed is None:  # Aer's may be seeded through its options too
            run_options = getattr(getattr(sampler, "options", None), "run_options", {})
            seed = run_options.get("seed_simulator")
    return int(seed) if isinstance(seed, Integral) else None


def advance_seed(sampler: BaseSamplerV2) -> Samplers:
    """Samplers for two jobs in turn, whose shot noise is independent. The given one is not changed."""
    seed = fixed_seed(sampler)
    if seed is None:
        return Samplers(sampler, sampler)

    if isinstance(sampler, StatevectorSampler):
        # With a number it starts even each circuit afresh. With a generator it goes on from where it was.
        continuing = StatevectorSampler(seed=np.random.default_rng(seed))
        return Samplers(continuing, continuing)

    next_seed = int(np.random.default_rng(seed).integers(SEED_LIMIT))
    if isinstance(sampler, BackendSamplerV2):
        options = {"seed_simulator": next_seed, "run_options": sampler.options.run_options}
        return Samplers(sampler, type(sampler)(backend=sampler.backend, options=options))

    reseeded = copy.copy(sampler)
    reseeded._seed = next_seed  # Aer's sampler has no public way to set it
    return Samplers(sampler, reseeded)
