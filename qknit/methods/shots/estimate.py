"""The last stage, reconstruction: from counts to values with standard errors.

The means of the cells fill each fragment's tensor, and `knit_network` evaluates the formula in `design`. An output is
the real part of a weighted sum of such values. Its variance has three parts.

Shot noise. To first order (the delta method), an output changes by Σ g · δ(mean) over the cells of all fragments. The
reverse pass of the knit network gives those gradients, `qknit.methods.sensitivity` corrects them for few shots, and
`outcome_sums` finds the variance of that sum.

The choice of terms, if they are drawn. The output v is the mean of N draws, of which nₜ gave the value yₜ, so this adds

    Σₜ nₜ (yₜ − v)² / (N (N − 1))

The yₜ are themselves measured, so their spread already holds the shot noise that each draw has on its own. The
network's gradients leave that part out, so that it is not counted twice.

Outcomes, or terms, that are too rare to have been seen. `qknit.methods.rare_outcomes` has the allowance for those.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array, distinct_rows, group_starts
from qknit.methods.gathered_gradients import GatheredGradients, LocalGradients
from qknit.methods.rare_outcomes import Variances, variance_of_unseen
from qknit.methods.recombine import Knitter
from qknit.methods.sensitivity import MeasuredMeans, gradients_for_errors
from qknit.methods.shots.design import NO_BASIS, Design
from qknit.methods.shots.knit_network import KnitNetwork, KnittedTerms, idle_sides_of
from qknit.methods.shots.outcome_sums import OutcomeSums
from qknit.methods.shots.query import Estimate, Query
from qknit.methods.sparse_tables import membership_table
from qknit.methods.stretches import Stretch, StretchFinder
from qknit.simulation.counts import Counts

# The columns of the table that names each gradient: its output, and its operator on the fragment.
_OUTPUT = 0
_BASIS = 1
_PAULI_CODES = slice(2, None)


class Round(NamedTuple):
    """The counts from one visit to a device."""

    counts: Sequence[Counts]  # of each fragment that has circuits
    weight: float  # in the estimate; those of all rounds add up to 1


class _KnittedStretch(NamedTuple):
    """A stretch of summands, knitted at the measured means."""

    stretch: Stretch
    network: KnitNetwork
    operators: list[Array]  # by fragment, (summands, 1 + measured qubits): each one's basis there, and its Pauli codes
    cells: list[MeasuredMeans]  # by fragment, (rows, summands, cells)
    terms: KnittedTerms


class KnitEstimator:
    """Answers queries from the counts of a design's circuits."""

    def __init__(self, design: Design, rows: int, rounds: Sequence[Round], knitter: Knitter):
        self.design = design
        self.rows = rows
        self.rounds = rounds
        self.knitter = knitter
        self._idle_sides = idle_sides_of(design)
        self._stretch_finder = _stretch_finder(design, rows, knitter.memory)

        self._sums = []  # by fragment
        batch = 0
        for fragment in design.fragments:
            fragment_rounds = []
            if len(fragment.circuits):  # one without circuits was not sent to the device
                fragment_rounds = [(counts[batch], weight) for counts, weight in rounds]
                batch += 1
            self._sums.append(OutcomeSums(fragment, rows, fragment_rounds))

    @property
    def shots_taken(self) -> int:
        """Over all rounds and rows, as the device gave them."""
        return round(sum(counts.times.sum().item() for one_round in self.rounds for counts in one_round.counts))

    def __call__(self, query: Query) -> Estimate:
        """The values and errors of the query's outputs."""
        values = []
        errors = []
        circuit_variances = [np.zeros(len(fragment.circuits)) for fragment in self.design.fragments]
        for summands in self._stretch_finder.whole_outputs(query.output_of_summand):
            estimate = self._estimate(query.part(summands), circuit_variances)
            values.append(estimate.values)
            errors.append(estimate.errors)
        return Estimate(np.hstack(values), np.hstack(errors), circuit_variances)

    def values(self, query: Query) -> Array:
        """The values alone, of shape (rows, outputs), which take far less work than their errors."""
        summand_values = np.hstack([knitted.terms.summands.values for knitted in self._knit(query)])
        values: Array = np.add.reduceat(summand_values, group_starts(query.output_of_summand), axis=1)
        return values

    def term_values(self, query: Query) -> Array:
        """The value of each term of a reduced model, before its weight, of shape (rows, summands, terms)."""
        return np.hstack([knitted.terms.term_values for knitted in self._knit(query)])

    def _estimate(self, query: Query, circuit_variances: list[Array]) -> Estimate:
        """Estimate some whole outputs, and add what each circuit contributes to ``circuit_variances``."""
        shape = (self.rows, query.output_count)
        values = np.zeros(shape)
        draws = _DrawnValues(shape, self.design.terms.draw_counts)
        gathered = GatheredGradients()
        for knitted in self._knit(query):
            outputs = query.output_of_summand[knitted.stretch.summands]
            np.add.at(values.T, outputs, knitted.terms.summands.values.T)
            if self.design.terms.are_drawn:
                draws.add(outputs, knitted.network.term_weights, knitted.terms.term_values)

            gradients = gradients_for_errors(knitted.network, knitted.cells, knitted.terms.summands)
            for place, fragment in enumerate(knitted.stretch.fragments):
                is_served = knitted.operators[place][:, 0] != NO_BASIS
                keys = np.column_stack([outputs, knitted.operators[place]])
                gathered.add(fragment, LocalGradients(keys[is_served], gradients[place][:, is_served]))

        variances = draws.variances(values)
        for fragment, (keys, by_cell) in gathered:
            circuit_variances[fragment] += self._sums[fragment].add_variances(
                variances,
                pauli_codes=keys[:, _PAULI_CODES],
                bases=keys[:, _BASIS].copy(),  # the kernels are compiled for contiguous arrays
                output_of_term=keys[:, _OUTPUT].copy(),
                gradients=by_cell,
            )
        return Estimate(values, np.sqrt(variances.total()), circuit_variances)

    def _knit(self, query: Query) -> Iterator[_KnittedStretch]:
        for stretch in self._stretch_finder.stretches(query.pauli_term_of_summand):
            part = query.part(stretch.summands)
            operators = []
            cells = []
            for number in stretch.fragments:
                fragment = self.design.fragments[number]
                bases = fragment.bases_for(part.pauli_term_of_summand)
                operators.append(np.column_stack([bases, part.pauli_codes[:, fragment.qubits].toarray()]))
                # Many summands are the same on this fragment, and are averaged only once.
                distinct, distinct_of_summand = distinct_rows(operators[-1])
                measured = self._sums[number].means(distinct[:, 1:], distinct[:, 0].copy())
                cells.append(MeasuredMeans(*(array[:, distinct_of_summand] for array in measured)))

            network = KnitNetwork(self.design, self.rows, part, stretch.fragments, self._idle_sides, self.knitter)
            terms = network.with_terms([measured.means for measured in cells])
            yield _KnittedStretch(stretch=stretch, network=network, operators=operators, cells=cells, terms=terms)


class _DrawnValues:
    """Gathers what each drawn term adds to each output. Without draws it stays empty."""

    def __init__(self, rows_and_outputs: tuple[int, int], draw_counts: Array):
        self._draw_counts = draw_counts
        self._weighted_terms = np.zeros((*rows_and_outputs, len(draw_counts)))  # nₜ yₜ / N
        self._sizes = np.zeros(rows_and_outputs)  # the largest |yₜ| that there could be, on average over the draws

    def add(self, outputs: Array, term_weights: Array, term_values: Array) -> None:
        """Add some summands. The weights and values have the shape (rows, summands, terms)."""
        np.add.at(self._weighted_terms.swapaxes(0, 1), outputs, (term_values * term_weights).real.swapaxes(0, 1))
        np.add.at(self._sizes.T, outputs, np.abs(term_weights).sum(axis=2).T)

    def variances(self, values: Array) -> Variances:
        """The formula at the top, and the allowance for terms that were never drawn."""
        draws = self._draw_counts.sum()
        if draws < 2:
            return Variances.zeros(values.shape)
        value_of_draw = self._weighted_terms * draws / self._draw_counts
        spread = (value_of_draw - values[:, :, None]) ** 2 @ self._draw_counts / (draws - 1)
        unseen = variance_of_unseen(-self._sizes, self._sizes, values, spread, draws)
        return Variances(seen=spread / draws, lopsided=spread / draws, unseen=unseen)


def _stretch_finder(design: Design, rows: int, memory: int) -> StretchFinder:
    pauli_term_count = design.cuts.needs_cut.shape[0]
    pauli_terms_by_fragment = []
    entries = []
    for fragment in design.fragments:
        # An idle fragment with a drawn cut still tells which of the draws count, so it is never left out.
        pauli_terms_by_fragment.append(range(pauli_term_count) if fragment.depends_on_term else fragment.pauli_terms)
        entries_per_term = fragment.entry_count // fragment.shape[0]
        entries.append(rows * entries_per_term * max(1, len(fragment.combination_of_term)))
    reaches = membership_table(pauli_terms_by_fragment, pauli_term_count).T.tocsr()
    return StretchFinder(reaches, np.array(entries), memory)
