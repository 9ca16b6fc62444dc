"""A seed of its own for each job of a seeded simulator.

A simulator with a fixed seed starts every job from it. All the jobs would then have the same shot noise, where the
error bars take them to be independent. So each job goes to a copy of the sampler, whose seed follows from the user's
and from the job's circuits. The user's seed still fixes the whole run, also one that is resumed from a store.
"""

import copy
import zlib
from collections.abc import MutableMapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from qknit.checks import is_from
from qknit.interop.qiskit.insides import Part, contents, parts_of, runs_circuits
from qknit.random_streams import SEED_LIMIT


def submit_with_own_seed(sampler: BaseSamplerV2, pubs: Sequence[Any], label: str) -> Any:
    """Submit a job, and return it. Jobs with different labels get independent noise. The sampler keeps its seed."""
    seeds = _seeds_of(sampler)
    if not seeds:
        return sampler.run(pubs)

    reseeded = sampler
    for seed in seeds:
        reseeded = _with_value(reseeded, seed.names, _seed_of_job(seed, label))
    try:
        return reseeded.run(pubs)
    finally:
        # Whatever else the copy has noted, such as a count of its jobs, belongs to the user's sampler.
        changed_here = {seed.names[0] for seed in seeds}
        vars(sampler).update({name: value for name, value in vars(reseeded).items() if name not in changed_here})


def seeds_each_circuit_alike(sampler: BaseSamplerV2) -> bool:
    """Whether even the circuits of one job would have the same noise, as they do when IBM's sampler simulates."""
    for seed in _seeds_of(sampler):
        for holder in seed.holders:
            if is_from(holder, "qiskit_ibm_runtime.executor"):
                return bool(getattr(contents(holder).get("_service"), "is_local", False))
    return False


def _seeds_of(sampler: BaseSamplerV2) -> list[Part]:
    seeds = []
    for part in parts_of(sampler):
        name = part.names[-1].lower()
        is_seed = isinstance(part.value, Integral | np.random.Generator) and not isinstance(part.value, bool)
        if is_seed and "seed" in name and "transpil" not in name:
            seeds.append(part)
    return seeds


def _seed_of_job(seed: Part, label: str) -> int | np.random.Generator:
    if isinstance(seed.value, np.random.Generator):
        # Jobs run side by side, and would take from a shared generator in no fixed order.
        return np.random.default_rng(seed.value.integers(SEED_LIMIT))
    generator = np.random.default_rng([abs(int(seed.value)), zlib.crc32(label.encode())])
    if isinstance(seed.holders[-1], StatevectorSampler):
        return generator  # with a number, it would start each circuit afresh
    return int(generator.integers(1, SEED_LIMIT))  # some providers take 0 for no seed


def _with_value(holder: Any, names: Sequence[str], value: Any) -> Any:
    """A copy of the holder with one value replaced, deep inside it. Only the objects on the way there are copied."""
    name = names[0]
    if len(names) > 1:
        value = _with_value(contents(holder)[name], names[1:], value)

    copied = copy.copy(holder)
    items = copied if isinstance(copied, MutableMapping) else vars(copied)
    items[name] = value
    if isinstance(copied, BackendV2):
        # A fake back end hands its options to a simulator that it keeps, which other jobs must not share.
        items.update({name: copy.copy(inner) for name, inner in items.items() if runs_circuits(inner)})
    return copied
