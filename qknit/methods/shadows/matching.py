"""The paper's estimator (section 3.1): a Pauli string's mean over the snapshots that measured it.

A snapshot *matches* a string if it has the string's basis in every column where that is not the identity. Its value v
is then the product of those columns' eigenvalues, ±1. A projector is matched by its basis, and gives a factor 1 or 0.

    mean = Σ_matches v / n,      with n matches; it is 0 if there are none.

That mean is drawn towards 0 by the chance that nothing matches. A string of weight w matches one snapshot in 3^w, so
with N snapshots the mean has no bias once it is divided by

    the chance of a match = 1 − (1 − 3^−w)^N

The strings of a fragment are each local term on the circuit outputs, with each cut string on the cut columns before
them. So results have the shape (terms, 4^cuts).

Strings share snapshots, and their means are correlated. The variance of a sum Σ_k w_k · mean_k is therefore taken
snapshot by snapshot, from the *influence* that each has on it:

    variance = Σ_s influence_s²,      influence_s = Σ over the strings k that s matches of w_k (v_sk − mean_k) / n_k

To that comes the allowance of `qknit.methods.rare_outcomes`. One snapshot with a rare outcome moves all the strings
that it matches, so the roots of their allowances are added up, for the snapshot where that gives the most.

Snapshots lie along the bits of machine words, so that 64 are matched at once. A string is held as three such *masks*,
in an array of shape (3, words): the snapshots that match, those where its value is not 0, and those where it is −1.
"""

from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows
from qknit.engine.bits import count_ones, pack_bits
from qknit.engine.jit import jit
from qknit.methods.rare_outcomes import Variances, variance_of_unseen
from qknit.methods.shadows.snapshots import Snapshots, X, Y, Z

_MEDIAN_GROUPS = 8  # K = 2 ln(2 / δ) of equation 18, at δ = 0.05 and rounded up
_SNAPSHOTS_PER_WORD = 64
_SURE_MATCH = 0.999  # a greater chance counts as 1; the bias is then under a hundredth of the error
_LEAST_CHANCE = 1e-100

# The three masks of a string.
_MATCHING = 0
_NONZERO = 1
_NEGATIVE = 2

_IDENTITY = 0  # as a Pauli code, and as the number of a cut string


class Matches(NamedTuple):
    """The snapshots that match each Pauli string, added up."""

    sums: Array  # (terms, cut strings): of their values
    squares: Array  # (terms, cut strings): the sums of their squares
    counts: Array  # (terms, cut strings): how many there are

    def means(self) -> Array:
        """The estimate of each string, which is 0 where nothing matches."""
        means: Array = self.sums / np.maximum(self.counts, 1)
        return means

    def mean_squares(self) -> Array:
        """Likewise."""
        mean_squares: Array = self.squares / np.maximum(self.counts, 1)
        return mean_squares

    def variances(self) -> Array:
        """Of each mean taken alone. With n matches of the values v, that is

            (n + 1) / n³ · Σ (v − centre)²,   centre = Σ v / (n + 2)

        A few matches that agree must not look certain. So the centre is drawn towards 0, as if a +1 and a −1 had been
        seen as well, and the usual 1 / n² is raised by (n + 1) / n.
        """
        counts = np.maximum(self.counts, 1)
        centres = self.sums / (counts + 2)
        deviations = self.squares - 2 * centres * self.sums + counts * centres**2
        # A projector that was never 1 shows no spread at all.
        return np.where(self.counts > 0, np.maximum(deviations, 1 / counts) * (counts + 1) / counts**3, 1.0)


class SnapshotMatcher:
    """One fragment's snapshots, packed for matching. Its terms are Pauli codes of shape (terms, circuit outputs)."""

    def __init__(self, snapshots: Snapshots, cut_columns: int, has_fixed_cuts: bool):
        self._cut_columns = cut_columns
        self._has_fixed_cuts = has_fixed_cuts
        self._snapshot_count = len(snapshots.bits)
        self._factor_masks = _masks_of_every_factor(snapshots)

    def matches(self, pauli_codes: Array) -> Matches:
        """Match each term, with each cut string, against all the snapshots."""
        every_snapshot = self._factor_masks[0, _IDENTITY, _MATCHING]
        return self._matches_among(every_snapshot, pauli_codes)

    def medians_of_means(self, pauli_codes: Array) -> Array:
        """Deal the snapshots into groups, and take the median of the means of those groups that hold a match."""
        group_of_snapshot = np.arange(self._snapshot_count) % _MEDIAN_GROUPS
        group_masks = pack_bits(group_of_snapshot == np.arange(_MEDIAN_GROUPS)[:, None])
        by_group = [self._matches_among(group, pauli_codes) for group in group_masks]
        means = np.array([matches.means() for matches in by_group])  # (groups, terms, cut strings)
        has_match = np.array([matches.counts > 0 for matches in by_group])

        # The groups without a match are sorted to the end, and the middle is taken of the others.
        sorted_means = np.sort(np.where(has_match, means, np.inf), axis=0)
        filled_groups = has_match.sum(axis=0)
        middle_two = np.maximum(0, [(filled_groups - 1) // 2, filled_groups // 2])  # the same one twice, if odd
        medians = np.take_along_axis(sorted_means, middle_two, axis=0).mean(axis=0)
        return np.where(filled_groups > 0, medians, 0.0)

    def chances_of_a_match(self, pauli_codes: Array) -> Array:
        """The second formula at the top, of shape (terms, cut strings)."""
        if self._has_fixed_cuts:  # which snapshots match on the cut columns is no matter of chance
            tries = self.matches(np.zeros((1, pauli_codes.shape[1]), np.uint8)).counts
            weights = string_weights(pauli_codes, cut_columns=0)
        else:
            tries = np.array(self._snapshot_count)
            weights = string_weights(pauli_codes, self._cut_columns)
        chance_in_one_try = np.clip(3.0**-weights, _LEAST_CHANCE, _SURE_MATCH)
        chances = -np.expm1(tries * np.log1p(-chance_in_one_try))
        return np.where((chances >= _SURE_MATCH) | (tries == 0) | (weights == 0), 1.0, chances)

    def add_variances(
        self, variances: Variances, pauli_codes: Array, weights: Array, observable_indices: Array
    ) -> None:
        """Add, for each observable, the variance of Σ weight · mean over its terms and their cut strings.

        ``weights`` has the shape (terms, cut strings). ``observable_indices`` says whose each term is, and counts up.
        """
        distinct_codes, distinct_of_term = distinct_rows(pauli_codes)
        matches = Matches(*(array[distinct_of_term] for array in self.matches(distinct_codes)))
        # A string with X, Y or Z in it gives values from −1 to 1. One of projectors alone gives them from 0 to 1.
        is_signed = np.logical_or.outer(np.isin(pauli_codes, (X, Y, Z)).any(axis=1), np.arange(weights.shape[1]) > 0)
        means = matches.means()
        spreads = matches.mean_squares() - means**2
        lowest = np.where(is_signed, -1.0, 0.0)
        unseen = variance_of_unseen(lowest, 1.0, means, spreads, np.maximum(matches.counts, 1))

        _add_variances(
            self._factor_masks,
            pauli_codes,
            self._cut_columns,
            observable_indices,
            weights,
            np.abs(weights) * np.sqrt(unseen),
            matches.sums,
            matches.squares,
            matches.counts,
            variances.lopsided,  # any snapshot may have some lopsided string, so all are taken to
            variances.unseen,
        )

    def _matches_among(self, chosen: Array, pauli_codes: Array) -> Matches:
        """Match against only the snapshots in a mask."""
        matches = Matches(*np.zeros((3, len(pauli_codes), 4**self._cut_columns)))
        _count_matches(self._factor_masks, pauli_codes, self._cut_columns, chosen, *matches)
        return matches


def string_weights(pauli_codes: Array, cut_columns: int) -> Array:
    """How many factors are not the identity, of shape (terms, cut strings)."""
    digits = np.indices((4,) * cut_columns).reshape(cut_columns, 4**cut_columns)
    weights: Array = np.count_nonzero(pauli_codes, axis=1)[:, None] + np.count_nonzero(digits, axis=0)
    return weights


def _masks_of_every_factor(snapshots: Snapshots) -> Array:
    """Of shape (columns, Pauli codes, 3, words): the masks of each string that has just one factor."""
    bases = snapshots.bases.T
    bits = snapshots.bits.T
    always = np.ones_like(bits)
    never = np.zeros_like(bits)
    # Each entry is (matching, nonzero, negative): for I, then for X, Y and Z, and then for their projectors.
    by_pauli_code = [(always, always, never)]
    by_pauli_code += [(bases == pauli, always, bits) for pauli in (X, Y, Z)]
    for pauli in (Z, X, Y):
        by_pauli_code += [(bases == pauli, 1 - bits, never), (bases == pauli, bits, never)]
    packed = pack_bits(np.array(by_pauli_code, np.uint8))  # (Pauli codes, 3, columns, words)
    return np.ascontiguousarray(packed.transpose(2, 0, 1, 3))


@jit
def _set_term_masks(factor_masks: Array, pauli_codes: Array, term: int, cut_columns: int, masks: Array) -> None:
    """Fill ``masks`` with those of a term on the circuit outputs."""
    words = masks.shape[1]
    for kind in range(3):
        for word in range(words):
            masks[kind, word] = factor_masks[0, _IDENTITY, kind, word]
    for column in range(cut_columns, len(factor_masks)):
        code = pauli_codes[term, column - cut_columns]
        if code != _IDENTITY:
            _multiply_masks(masks, factor_masks, column, code)


@jit
def _set_string_masks(factor_masks: Array, term_masks: Array, cut_string: int, cut_columns: int, masks: Array) -> None:
    """Fill ``masks`` with those of a term times a cut string."""
    words = masks.shape[1]
    for kind in range(3):
        for word in range(words):
            masks[kind, word] = term_masks[kind, word]
    for column in range(cut_columns):
        later_columns = cut_columns - 1 - column
        code = (cut_string >> (2 * later_columns)) & 3  # its digit in base 4
        if code != _IDENTITY:
            _multiply_masks(masks, factor_masks, column, code)


@jit
def _multiply_masks(masks: Array, factor_masks: Array, column: int, code: int) -> None:
    """Add a factor to a string: both must match, neither may be 0, and their signs multiply."""
    for word in range(masks.shape[1]):
        masks[_MATCHING, word] &= factor_masks[column, code, _MATCHING, word]
        masks[_NONZERO, word] &= factor_masks[column, code, _NONZERO, word]
        masks[_NEGATIVE, word] ^= factor_masks[column, code, _NEGATIVE, word]


@jit
def _count_matches(
    factor_masks: Array, pauli_codes: Array, cut_columns: int, chosen: Array, sums: Array, squares: Array, counts: Array
) -> None:
    """Fill ``sums``, ``squares`` and ``counts`` from the snapshots in the mask ``chosen``."""
    words = len(chosen)
    term_masks = np.empty((3, words), np.uint64)
    masks = np.empty((3, words), np.uint64)
    for term in range(len(pauli_codes)):
        _set_term_masks(factor_masks, pauli_codes, term, cut_columns, term_masks)
        for cut_string in range(4**cut_columns):
            _set_string_masks(factor_masks, term_masks, cut_string, cut_columns, masks)
            count = 0
            nonzero_count = 0
            negative_count = 0
            for word in range(words):
                matching = masks[_MATCHING, word] & chosen[word]
                nonzero = matching & masks[_NONZERO, word]
                negative = nonzero & masks[_NEGATIVE, word]
                count += count_ones(matching)
                nonzero_count += count_ones(nonzero)
                negative_count += count_ones(negative)
            sums[term, cut_string] = nonzero_count - 2 * negative_count
            squares[term, cut_string] = nonzero_count
            counts[term, cut_string] = count


@jit
def _add_variances(
    factor_masks: Array,
    pauli_codes: Array,
    cut_columns: int,
    observable_indices: Array,
    weights: Array,
    unseen_errors: Array,
    sums: Array,
    squares: Array,
    counts: Array,
    variances: Array,
    unseen_variances: Array,
) -> None:
    """Gather the influences of an observable's strings, and add up their squares when its last term is done.

    ``unseen_errors`` has the root of each string's allowance for rare outcomes.
    """
    words = factor_masks.shape[3]
    term_masks = np.empty((3, words), np.uint64)
    masks = np.empty((3, words), np.uint64)
    influences = np.zeros(_SNAPSHOTS_PER_WORD * words)
    unseen_error_of_snapshot = np.zeros(_SNAPSHOTS_PER_WORD * words)
    for term in range(len(pauli_codes)):
        _set_term_masks(factor_masks, pauli_codes, term, cut_columns, term_masks)
        observable = observable_indices[term]
        is_first_term = term == 0 or observable_indices[term - 1] != observable
        is_last_term = term + 1 == len(pauli_codes) or observable_indices[term + 1] != observable
        is_only_string = is_first_term and is_last_term and cut_columns == 0

        for cut_string in range(4**cut_columns):
            weight = weights[term, cut_string]
            count = counts[term, cut_string]
            if weight == 0:
                continue
            if cut_string == _IDENTITY and not pauli_codes[term].any():  # the identity is 1 for certain
                continue
            if count == 0:  # it could be anything from −1 to 1
                variances[observable] += weight * weight
                continue

            # The centre and the scale are those of `Matches.variances`.
            total = sums[term, cut_string]
            centre = total / (count + 2)
            scale = weight * np.sqrt((count + 1) / count) / count
            if is_only_string:
                # Nothing else shares these snapshots, and Σ (v − centre)² follows from Σ v², Σ v and n.
                variances[observable] += scale**2 * (squares[term, cut_string] - 2 * centre * total + count * centre**2)
                unseen_variances[observable] = max(unseen_variances[observable], unseen_errors[term, cut_string] ** 2)
            else:
                _set_string_masks(factor_masks, term_masks, cut_string, cut_columns, masks)
                _add_influences(
                    masks, scale, centre, unseen_errors[term, cut_string], influences, unseen_error_of_snapshot
                )

        if is_last_term and not is_only_string:
            variances[observable] += _sum_squares_and_clear(influences)
            unseen_variances[observable] = max(
                unseen_variances[observable], _largest_and_clear(unseen_error_of_snapshot) ** 2
            )


@jit
def _add_influences(
    masks: Array, scale: float, centre: float, unseen_error: float, influences: Array, unseen_errors: Array
) -> None:
    """For each snapshot that matches, add scale · (value − centre) to its influence, and add to its unseen error."""
    one = np.uint64(1)
    for word in range(masks.shape[1]):
        remaining = masks[_MATCHING, word]
        while remaining:
            lowest_bit = remaining & (~remaining + one)
            remaining ^= lowest_bit
            snapshot = _SNAPSHOTS_PER_WORD * word + count_ones(lowest_bit - one)
            # Arithmetic in place of branches, which the processor could not predict.
            is_nonzero = (masks[_NONZERO, word] & lowest_bit) != 0
            is_negative = (masks[_NEGATIVE, word] & lowest_bit) != 0
            value = is_nonzero * (1.0 - 2.0 * is_negative)
            influences[snapshot] += scale * (value - centre)
            unseen_errors[snapshot] += unseen_error


@jit
def _sum_squares_and_clear(influences: Array) -> float:
    total = 0.0
    for snapshot in range(len(influences)):
        total += influences[snapshot] * influences[snapshot]
        influences[snapshot] = 0
    return total


@jit
def _largest_and_clear(unseen_errors: Array) -> float:
    largest = 0.0
    for snapshot in range(len(unseen_errors)):
        largest = max(largest, unseen_errors[snapshot])
        unseen_errors[snapshot] = 0
    return largest
