"""The last stage, reconstruction: from counts to values with standard errors.

The means of the cells fill each fragment's tensor, and the knit network evaluates the formula in `design`. An output
is the real part of a weighted sum of such values. Its variance has two sources.

Shot noise. To first order (the delta method), an output changes by Σ g · δ(mean) over the cells of all fragments. The
reverse pass of the knit network gives the gradient by each tensor, which is carried back here to the cells, and
`outcome_sums` finds the variance of that sum.

The choice of terms, if they are drawn. The output v is the mean of N draws, of which nₜ gave the value yₜ, so this adds

    Σₜ nₜ (yₜ − v)² / (N (N − 1))

The yₜ are themselves measured, so their spread already holds the shot noise that each draw has on its own.
`_share_between_draws` keeps that part from being counted twice.

Arrays have the axes (rows of inputs, summands of the query, …). The network takes those two as one axis.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import LEAST_DIVISOR, Array, distinct_rows, group_starts, in_whole_groups, sum_by_bin
from qknit.methods.recombine import Knitter
from qknit.methods.shots.design import Design, FragmentDesign, term_weights
from qknit.methods.shots.outcome_sums import FragmentVariances, OutcomeSums
from qknit.methods.shots.subexperiments import NO_BASIS
from qknit.simulation.counts import Counts

_ENTRIES_AT_ONCE = 1 << 22  # of all tensors together, which bounds the memory
_TERM_LEG = "term"  # the other legs of the network are pairs of a cut and a side


class Round(NamedTuple):
    """The counts from one visit to a device."""

    counts: Sequence[Counts]  # of each fragment that has circuits
    weight: float  # in the estimate; those of all rounds add up to 1


class Query(NamedTuple):
    """Outputs to estimate, as weighted sums of Pauli terms. A *summand* is one Pauli term of one output."""

    output_of_summand: Array  # (summands,): the output to which the summand adds; ascending from 0, with none left out
    weights: Array  # (summands,); or for a reduced model (summands, terms)
    pauli_codes: Array  # (summands, qubits)
    # (summands,): the experiment's Pauli term whose bases and light cone serve it. That need not be the same operator:
    # Z on some qubits serves every projector on them.
    pauli_term_of_summand: Array


class Estimate(NamedTuple):
    """The answer to a query."""

    values: Array  # (rows, outputs)
    errors: Array  # (rows, outputs): one standard error
    circuit_variances: list[Array]  # by fragment, (circuits,): what each adds at one shot, summed over the outputs
    term_values: Array  # (rows, summands, terms): the value of each term, before its weight


class _Tensor(NamedTuple):
    """A tensor of the knit network."""

    legs: tuple[Hashable, ...]
    values: Array  # (rows, summands, and an axis for each leg)


class KnitEstimator:
    """Answers queries from the counts of a design's circuits."""

    def __init__(self, design: Design, rows: int, rounds: Sequence[Round], knitter: Knitter):
        self._design = design
        self._rows = rows
        self._knitter = knitter
        self._sums = []  # by fragment
        batch = 0
        for fragment in design.fragments:
            fragment_rounds = []
            if len(fragment.circuits):  # one without circuits was not sent to the device
                fragment_rounds = [(counts[batch], weight) for counts, weight in rounds]
                batch += 1
            self._sums.append(OutcomeSums(fragment, rows, fragment_rounds))

    def __call__(self, query: Query) -> Estimate:
        """The values and errors of the query's outputs."""
        chunks = [self._estimate(chunk) for chunk in self._in_chunks(query)]
        variances_by_fragment = zip(*(chunk.circuit_variances for chunk in chunks), strict=True)
        return Estimate(
            values=np.hstack([chunk.values for chunk in chunks]),
            errors=np.hstack([chunk.errors for chunk in chunks]),
            circuit_variances=[np.sum(variances, axis=0) for variances in variances_by_fragment],
            term_values=np.hstack([chunk.term_values for chunk in chunks]),
        )

    def _in_chunks(self, query: Query) -> Iterator[Query]:
        """The query as several that fit the memory. An output is never split, as its summands share their noise."""
        entries_per_summand = 1
        for fragment in self._design.fragments:
            entries_per_term = fragment.entry_count // fragment.shape[0]
            entries_per_summand += entries_per_term * max(1, len(fragment.combination_of_term))
        summands_at_once = max(1, _ENTRIES_AT_ONCE // (self._rows * entries_per_summand))

        for stretch in in_whole_groups(query.output_of_summand, summands_at_once):
            yield Query(
                output_of_summand=query.output_of_summand[stretch] - query.output_of_summand[stretch.start],
                weights=query.weights[stretch],
                pauli_codes=query.pauli_codes[stretch],
                pauli_term_of_summand=query.pauli_term_of_summand[stretch],
            )

    def _estimate(self, query: Query) -> Estimate:
        design = self._design
        term_tensor = self._term_tensor(query)
        fragment_tensors = [
            self._fragment_tensor(fragment, sums, query)
            for fragment, sums in zip(design.fragments, self._sums, strict=True)
        ]
        summand_values, gradients = self._knit([term_tensor, *fragment_tensors, *self._cut_tensors(query)])
        term_values = gradients[0]  # the network is linear in the terms' weights
        fragment_gradients = gradients[1 : 1 + len(design.fragments)]

        first_summands = group_starts(query.output_of_summand)  # by output
        values = np.add.reduceat(summand_values, first_summands, axis=1)

        variances = np.zeros(values.shape)
        if design.terms.are_drawn:
            weighted_terms = np.add.reduceat((term_values * term_tensor.values).real, first_summands, axis=1)
            variances += _variance_of_draws(values, weighted_terms, design.terms.draw_counts)
        circuit_variances = []
        for fragment, sums, gradient in zip(design.fragments, self._sums, fragment_gradients, strict=True):
            shot_noise = self._shot_noise(fragment, sums, query, gradient, outputs=len(first_summands))
            variances += shot_noise.of_outputs
            circuit_variances.append(shot_noise.of_circuits)
        return Estimate(
            values=values, errors=np.sqrt(variances), circuit_variances=circuit_variances, term_values=term_values
        )

    def _term_tensor(self, query: Query) -> _Tensor:
        """The weights wₜ, times each summand's own weight."""
        design = self._design
        summands = len(query.output_of_summand)
        weights = term_weights(design.cuts, design.terms, query.pauli_term_of_summand) * query.weights.reshape(
            summands, -1
        )
        return _Tensor((_TERM_LEG,), np.broadcast_to(weights, (self._rows, summands, design.terms.size)))

    def _fragment_tensor(self, fragment: FragmentDesign, sums: OutcomeSums, query: Query) -> _Tensor:
        """The tensor T_f, as measured."""
        # Many summands are the same on this fragment, and are averaged only once.
        on_fragment = np.column_stack(
            [fragment.basis_of[query.pauli_term_of_summand], query.pauli_codes[:, fragment.qubits]]
        )
        distinct, distinct_of_summand = distinct_rows(on_fragment)
        bases = distinct[:, 0].copy()  # the kernels are compiled for contiguous arrays
        means = sums.means(distinct[:, 1:], bases)

        measured_entries = (means[:, :, fragment.cells_of_entry] * fragment.part_factors).sum(axis=3)
        entries = np.where(bases[:, None] == NO_BASIS, fragment.idle_entries, measured_entries)
        tensor = entries[:, distinct_of_summand].reshape(self._rows, len(query.output_of_summand), *fragment.shape)

        legs = tuple((cut, side) for cut, side in fragment.legs.tolist())
        if fragment.depends_on_term:
            return _Tensor((_TERM_LEG, *legs), tensor[:, :, fragment.combination_of_term])
        return _Tensor(legs, tensor[:, :, 0])

    def _cut_tensors(self, query: Query) -> list[_Tensor]:
        """The weights W_c of the cuts that are summed."""
        cuts = self._design.cuts
        drawn_cuts = set(self._design.terms.drawn_cuts.tolist())
        tensors = []
        for cut, weights in enumerate(cuts.weights):
            if cut not in drawn_cuts:
                is_needed = cuts.needs_cut[query.pauli_term_of_summand, cut, None, None]
                values = np.where(is_needed, weights[:, None], cuts.idle_weights[cut])
                tensors.append(_Tensor(((cut, 0), (cut, 1)), values))
        return tensors

    def _knit(self, tensors: list[_Tensor]) -> tuple[Array, list[Array]]:
        """The real value of each summand, of shape (rows, summands), and the gradient by each tensor, in its shape."""
        rows_and_summands = tensors[0].values.shape[:2]
        operands = [(legs, values.reshape(-1, *values.shape[2:])) for legs, values in tensors]
        summand_values, flat_gradients = self._knitter(operands)
        gradients = [gradient.reshape(*rows_and_summands, *gradient.shape[1:]) for gradient in flat_gradients]
        return summand_values.real.reshape(rows_and_summands), gradients

    def _shot_noise(
        self, fragment: FragmentDesign, sums: OutcomeSums, query: Query, gradient: Array, outputs: int
    ) -> FragmentVariances:
        """One fragment's part of the variances, from the gradient by its tensor."""
        by_cell = self._gradient_by_cell(fragment, gradient)

        # The summands of one output that are the same on this fragment read the same means, so their gradients add.
        bases = fragment.basis_of[query.pauli_term_of_summand]
        on_fragment = np.column_stack([query.output_of_summand, bases, query.pauli_codes[:, fragment.qubits]])
        distinct, distinct_of_summand = distinct_rows(on_fragment)
        merged = np.zeros((self._rows, len(distinct), by_cell.shape[2]))
        np.add.at(merged.swapaxes(0, 1), distinct_of_summand, by_cell.swapaxes(0, 1))
        return sums.variances(
            pauli_codes=distinct[:, 2:],
            bases=distinct[:, 1].copy(),
            output_of_term=distinct[:, 0].copy(),
            gradients=merged,
            outputs=outputs,
        )

    def _gradient_by_cell(self, fragment: FragmentDesign, gradient: Array) -> Array:
        """`_fragment_tensor` in reverse: from the gradient by its result to one of shape (rows, summands, cells)."""
        rows, summands = gradient.shape[:2]
        # A fragment that is the same in all terms has no axis for them, which is as if it had one term.
        combination_of_term = fragment.combination_of_term if fragment.depends_on_term else np.zeros(1, int)
        by_term = gradient.reshape(rows * summands, len(combination_of_term), -1)

        # The terms of one combination share its entries.
        entries_per_term = by_term.shape[2]
        entry_of = (combination_of_term[:, None] * entries_per_term + np.arange(entries_per_term)).ravel()
        real_part = _summed_by_entry(by_term.real, entry_of, fragment.entry_count)
        imaginary_part = _summed_by_entry(by_term.imag, entry_of, fragment.entry_count)
        by_entry = real_part + 1j * imaginary_part
        if self._design.terms.are_drawn and fragment.depends_on_term:
            by_entry *= np.sqrt(_share_between_draws(by_term, by_entry, entry_of, self._design.terms.draw_counts))

        by_part = (by_entry[:, :, None] * fragment.part_factors).real.reshape(rows * summands, -1)
        by_cell = sum_by_bin(by_part, fragment.cells_of_entry.ravel(), len(fragment.readouts))
        return by_cell.reshape(rows, summands, -1)


def _variance_of_draws(values: Array, weighted_terms: Array, draw_counts: Array) -> Array:
    """The formula at the top. ``weighted_terms``, of shape (rows, outputs, terms), has nₜ yₜ / N."""
    draws = draw_counts.sum()
    value_of_draw = weighted_terms * draws / draw_counts
    variances: Array = (value_of_draw - values[:, :, None]) ** 2 @ draw_counts / (draws * (draws - 1))
    return variances


def _share_between_draws(by_term: Array, by_entry: Array, entry_of: Array, draw_counts: Array) -> Array:
    """The share of each entry's shot noise that the spread between the draws does not show.

    An entry's gradient is g = Σₜ gₜ, over the terms that use it, and its noise counts with |g|². Each of a term's nₜ
    draws has the gradient gₜ / nₜ, so the spread holds Σₜ |gₜ|² / nₜ of that. The rest moves all those draws together.
    """
    in_spread = _summed_by_entry(np.abs(by_term) ** 2 / draw_counts[:, None], entry_of, by_entry.shape[1])
    in_all = np.maximum(np.abs(by_entry) ** 2, LEAST_DIVISOR)
    share: Array = np.maximum(0, 1 - in_spread / in_all)
    return share


def _summed_by_entry(by_term: Array, entry_of: Array, entries: int) -> Array:
    """From the shape (rows × summands, terms, entries of one term) to (rows × summands, entries)."""
    return sum_by_bin(by_term.reshape(len(by_term), -1), entry_of, entries)
