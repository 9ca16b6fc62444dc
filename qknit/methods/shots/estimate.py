"""From counts to values with standard errors, through the knit network.

The error is the delta method's: each circuit's variance, carried through the network's own gradient.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows, summed_by
from qknit.methods.recombine import Knitter
from qknit.methods.shots.design import Design, FragmentDesign, term_weights
from qknit.methods.shots.tallies import OutcomeSums
from qknit.simulation.counts import Counts

_ENTRIES_AT_ONCE = 1 << 22


class Query(NamedTuple):
    """Outputs as weighted sums of products, with one line for each term of a sum."""

    owners: Array  # the output, in order
    weights: Array  # (lines,); or for a reduced model (lines, terms)
    pauli_codes: Array  # (lines, qubits)
    pauli_terms: Array  # the product of the design whose circuits and light cone serve it


class Estimate(NamedTuple):
    values: Array  # (rows, outputs)
    errors: Array
    circuit_variances: list[Array]  # by fragment: each circuit's variance at one shot, summed over the outputs
    term_values: Array  # (rows, lines, terms): the value of each term, before its weight

    # TRANSITIONAL: Estimate.terms -> Estimate.term_values
    @property
    def terms(self) -> Array:
        return self.term_values


class KnitEstimator:
    def __init__(self, design: Design, rows: int, rounds: Sequence[tuple[Sequence[Counts], float]], knitter: Knitter):
        self._design, self._rows, self._knitter = design, rows, knitter
        self._tallies, batch = [], 0
        for sheet in design.sheets:  # one with no circuits has no counts
            self._tallies.append(
                OutcomeSums(sheet, rows, [(counts[batch], weight) for counts, weight in rounds if len(sheet.circuits)])
            )
            batch += bool(len(sheet.circuits))

    def __call__(self, query: Query) -> Estimate:
        values, errors, spreads, terms = zip(*map(self._estimate, self._in_parts(query)), strict=True)
        return Estimate(
            np.hstack(values),
            np.hstack(errors),
            [np.sum(own, axis=0) for own in zip(*spreads, strict=True)],
            np.hstack(terms),
        )

    def _in_parts(self, query: Query) -> Iterator[Query]:
        """Whole outputs, as many at a time as fit."""
        design = self._design
        entries = sum(len(sheet.trace) // sheet.shape[0] * max(1, len(sheet.combination_of)) for sheet in design.sheets)
        lines, start = max(1, _ENTRIES_AT_ONCE // (self._rows * (1 + entries))), 0
        while start < len(query.owners):
            stop = int(np.searchsorted(query.owners, query.owners[start : start + lines][-1], "right"))
            yield Query(query.owners[start:stop] - query.owners[start], *(column[start:stop] for column in query[1:]))
            start = stop

    def _estimate(self, query: Query) -> Estimate:
        design, size = self._design, (self._rows, len(query.owners))
        by_term = np.broadcast_to(
            term_weights(design, query.pauli_terms) * query.weights.reshape(size[1], -1), (*size, len(design.draws))
        )
        tensors: list[tuple[tuple[Hashable, ...], Array]] = [(("term",), by_term)]
        tensors += [
            self._tensor(sheet, tallies, query) for sheet, tallies in zip(design.sheets, self._tallies, strict=True)
        ]
        for cut in sorted(set(range(len(design.weights))) - set(design.drawn.tolist())):
            needed = design.needs_cut[query.pauli_terms, cut, None, None]
            tensors.append((((cut, 0), (cut, 1)), np.where(needed, design.weights[cut][:, None], design.idle[cut])))
        lines, flat = self._knitter([(legs, array.reshape(-1, *array.shape[2:])) for legs, array in tensors])
        terms, *slopes = (gradient.reshape(*size, *gradient.shape[1:]) for gradient in flat)
        starts = np.flatnonzero(np.diff(query.owners, prepend=-1))
        values = np.add.reduceat(lines.real.reshape(size), starts, axis=1)
        variances, spreads = np.zeros(values.shape), []
        if draws := design.times.sum():
            each = np.add.reduceat((terms * by_term).real, starts, axis=1) * draws / design.times
            variances += (each - values[:, :, None]) ** 2 @ design.times / (draws * (draws - 1))
        for sheet, tallies, slope in zip(design.sheets, self._tallies, slopes, strict=False):
            variance, spread = self._variances(sheet, tallies, query, slope, len(starts))
            variances += variance
            spreads.append(spread)
        return Estimate(values, np.sqrt(variances), spreads, terms)

    def _tensor(self, sheet: FragmentDesign, tallies: OutcomeSums, query: Query) -> tuple[tuple[Hashable, ...], Array]:
        bases = sheet.basis_of[query.pauli_terms]
        distinct, line_of = distinct_rows(np.column_stack([bases, query.pauli_codes[:, sheet.qubits]]))
        means = tallies.means(distinct[:, 1:], distinct[:, 0].copy())
        entries = np.where(distinct[:, :1] < 0, sheet.trace, (means[:, :, sheet.cells] * sheet.factors).sum(axis=3))
        tensor = entries[:, line_of].reshape(self._rows, len(bases), *sheet.shape)
        legs = tuple(map(tuple, sheet.legs.tolist()))
        return (
            (("term", *legs), tensor[:, :, sheet.combination_of])
            if len(sheet.combination_of)
            else (legs, tensor[:, :, 0])
        )

    def _variances(
        self, sheet: FragmentDesign, tallies: OutcomeSums, query: Query, slopes: Array, outputs: int
    ) -> tuple[Array, Array]:
        times, entries = self._design.times, len(sheet.trace)
        slopes = slopes.reshape(self._rows * len(query.owners), max(1, len(sheet.combination_of)), -1)
        entry_of = (sheet.combination_of if len(sheet.combination_of) else np.zeros(1, int))[:, None] * slopes.shape[2]
        entry_of = (entry_of + np.arange(slopes.shape[2])).ravel()
        flat = slopes.reshape(len(slopes), -1)
        by_entry = summed_by(flat.real, entry_of, entries) + 1j * summed_by(flat.imag, entry_of, entries)
        if len(times) and len(sheet.combination_of):
            # The spread between draws already holds each draw's own shot noise; only what draws share is left.
            own = summed_by((np.abs(slopes) ** 2 / times[:, None]).reshape(len(slopes), -1), entry_of, entries)
            by_entry *= np.sqrt(np.maximum(0, 1 - own / np.maximum(np.abs(by_entry) ** 2, 1e-300)))
        by_part = (by_entry[:, :, None] * sheet.factors).real.reshape(len(slopes), -1)
        by_cell = summed_by(by_part, sheet.cells.ravel(), len(sheet.reads)).reshape(self._rows, len(query.owners), -1)
        keys = np.column_stack([query.owners, sheet.basis_of[query.pauli_terms], query.pauli_codes[:, sheet.qubits]])
        distinct, line_of = distinct_rows(keys)
        merged = np.zeros((self._rows, len(distinct), by_cell.shape[2]))
        np.add.at(merged.swapaxes(0, 1), line_of, by_cell.swapaxes(0, 1))
        return tallies.variances(distinct[:, 2:], distinct[:, 1].copy(), distinct[:, 0].copy(), merged, outputs)
