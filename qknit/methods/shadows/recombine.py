"""Equation 13: an observable as the knit network of its fragments' Choi states, over the Paulis on each cut wire."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array, distinct_rows
from qknit.errors import LimitError
from qknit.methods.recombine import Knitter
from qknit.methods.shadows import likelihood
from qknit.methods.shadows.channels import Channel, Channels, Snapshots
from qknit.methods.shadows.matching import Matcher

MOST_CUTS = 10  # on one fragment, whose tensor has 4^cuts entries
_ENTRIES_AT_ONCE = 1 << 22
_MEDIAN_PENALTY = np.pi / 2  # the variance of a median of means, against that of the mean


class Estimates(NamedTuple):
    values: Array
    errors: Array
    unobserved: Array  # how many of the Pauli strings that each value needs had no matching snapshot


class _Part(NamedTuple):
    """One fragment's side of some products."""

    at: int
    letters: Array  # distinct
    line_of: Array
    factors: Array  # (lines, entries): 0 for a Pauli on a wire outside the light cone, and −1 for a transposed Y


class Recombiner:
    def __init__(self, channels: Channels, snapshots: Sequence[Snapshots], knitter: Knitter, seed: int):
        self._channels, self._snapshots, self._knitter, self._seed = channels, snapshots, knitter, seed
        self._fits: dict[int, likelihood.Fit] = {}

    def __call__(self, owners: Array, weights: Array, letters: Array, estimator: str) -> Estimates:
        """Output ``owners[k]`` has the term ``weights[k]`` times the product ``letters[k]``; owners are in order."""
        method = self._fitted if estimator == "likelihood" else self._matched
        size = sum(4 ** min(len(channel.cuts), MOST_CUTS) for channel in self._channels.channels)
        lines, start, parts = (
            max(1, _ENTRIES_AT_ONCE // size // (1 + likelihood.REPLICAS * (estimator == "likelihood"))),
            0,
            [],
        )
        with progress.task("estimating", len(owners)) as advance:
            while start < len(owners):
                stop = int(np.searchsorted(owners, owners[start : start + lines][-1], "right"))
                parts.append(
                    method(owners[start:stop] - owners[start], weights[start:stop], letters[start:stop], estimator)
                )
                advance(stop - start)
                start = stop
        return Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    def knit(self, parts: Sequence[_Part], tensors: Sequence[Array], lines: int) -> tuple[Array, list[Array]]:
        """From each part's (fits, distinct, entries) to values (fits, lines), and the first fit's slopes."""
        if not parts:
            return np.ones((1, lines)), []
        network: list[tuple[tuple[Hashable, ...], Array]] = []
        for part, tensor in zip(parts, tensors, strict=True):
            cuts = self._channels.channels[part.at].cuts
            network.append((tuple(cuts), (tensor[:, part.line_of] * part.factors).reshape(-1, *(4,) * len(cuts))))
        values, slopes = self._knitter(network)
        return values.real.reshape(-1, lines), [
            own[:lines].reshape(lines, -1) * part.factors for own, part in zip(slopes, parts, strict=True)
        ]

    def parts(self, letters: Array) -> Iterator[_Part]:
        """Fragments outside every product's light cone are dropped: their tensor is 1 at the identity."""
        inside = (letters > 0).astype(np.float32) @ self._channels.reach > 0
        for at, channel in enumerate(self._channels.channels):
            own = letters[:, channel.qubits]
            if not (own.any() or inside[:, channel.cuts].any()):
                continue
            _check_size(channel, len(channel.cuts), MOST_CUTS, "cut wires, counting two for each cut gate", "")
            signs = [[1, 1, -1, 1]] * len(channel.entering) + [[1, 1, 1, 1]] * len(channel.leaving)
            vectors = [
                np.where(inside[:, cut, None], sign, [1, 0, 0, 0])
                for cut, sign in zip(channel.cuts, signs, strict=True)
            ]
            factors = reduce(
                lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), vectors, np.ones((len(own), 1))
            )
            yield _Part(at, *distinct_rows(own), factors)

    def _matched(self, owners: Array, weights: Array, letters: Array, estimator: str) -> Estimates:
        parts, outputs = list(self.parts(letters)), owners[-1] + 1
        matchers = [self._matchers[part.at] for part in parts]
        tallies = [matcher.tallies(part.letters) for matcher, part in zip(matchers, parts, strict=True)]
        if estimator == "median":
            means = [matcher.medians(part.letters) for matcher, part in zip(matchers, parts, strict=True)]
        else:
            means = [sums / np.maximum(counts, 1) for sums, counts in tallies]
        values, slopes = self.knit(parts, [own[None] for own in means], len(letters))
        variances, unobserved, unknown = np.zeros(outputs), np.zeros(len(letters)), np.zeros(len(letters))
        for matcher, part, (sums, counts), slope in zip(matchers, parts, tallies, slopes, strict=True):
            own, slope = part.line_of, slope * weights[:, None]
            variances += matcher.variances(part.letters[own], owners, slope, sums[own], counts[own], outputs)
            missing = ((counts[own] == 0) & (part.factors != 0)).sum(axis=1)
            unobserved, unknown = (
                unobserved + missing,
                np.maximum(unknown, missing / np.count_nonzero(part.factors, axis=1)),
            )
        # Where two fragments are both blind, each makes the other's slope 0, and only this floor is left.
        variances = np.maximum(
            variances * (_MEDIAN_PENALTY if estimator == "median" else 1), np.bincount(owners, weights**2 * unknown**2)
        )
        return Estimates(
            np.bincount(owners, weights * values[0]), np.sqrt(variances), np.bincount(owners, unobserved).astype(int)
        )

    def _fitted(self, owners: Array, weights: Array, letters: Array, _: str) -> Estimates:
        parts = list(self.parts(letters))
        for part in parts:
            channel = self._channels.channels[part.at]
            _check_size(
                channel, len(channel.wires), likelihood.LARGEST, "qubits in its Choi state", " Use --estimator mean."
            )
        for at in {part.at for part in parts} - self._fits.keys():
            self._fits[at] = likelihood.Fit(self._snapshots[at], [self._seed, 13, at])
        lines = self.knit(parts, [self._fits[part.at].tensors(part.letters) for part in parts], len(letters))[0]
        values, *replicas = (np.bincount(owners, weights * own) for own in lines)
        errors = np.sqrt(np.mean(np.square(np.array(replicas) - values), axis=0)) if replicas else np.zeros(len(values))
        return Estimates(values, errors, np.zeros(len(values), int))

    @cached_property
    def _matchers(self) -> list[Matcher]:
        return [
            Matcher(own, len(channel.cuts))
            for own, channel in zip(self._snapshots, self._channels.channels, strict=True)
        ]


def _check_size(channel: Channel, found: int, limit: int, what: str, remedy: str) -> None:
    if found > limit:
        raise LimitError(f"fragment {channel.name} has {found} {what}, over the limit of {limit}.{remedy}")
