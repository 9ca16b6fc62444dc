"""The snapshots of every fragment: how more are taken, and how a request is answered from them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qknit.circuit.observables import ObservableSums, pauli_code_table
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Device, Template
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.methods.outcomes import outcome_projectors, outcome_table
from qknit.methods.recombine import Knitter
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.circuits import plan_snapshots, snapshot_templates
from qknit.methods.shadows.estimate import ObservableEstimator, WeightedTerms
from qknit.methods.shadows.snapshots import SnapshotConfig, Snapshots, concatenate_snapshots, no_snapshots
from qknit.numerals import bytes_text, count_text
from qknit.simulation.counts import bit_strings
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing, option_name

_SHOTS_AT_ONCE = 1 << 18  # bounds the memory of the circuits' rows of settings
_BYTES_PER_SNAPSHOT_COLUMN = 24  # at the peak, which is while estimating
_MOST_NAMES_IN_A_WARNING = 5


class _NamedEstimates(NamedTuple):
    """Estimates in the form that a `Result` has: by an observable's name, or by an outcome's bit string."""

    values: dict[str, float]
    errors: dict[str, float]
    unobserved: dict[str, int]  # only where it is not 0


@dataclass(frozen=True, eq=False)
class SnapshotCollection:
    """A classical shadow of each fragment. It never changes: `extended` gives a new one. Make one with `of`."""

    graph: FragmentGraph
    config: SnapshotConfig | None  # None for snapshots from elsewhere, whose circuit is not known
    settings: Settings
    snapshots: tuple[Snapshots, ...]  # of each fragment

    # An extended collection inherits these, and with them all that has been planned.
    templates: list[Template]  # of each fragment; empty until snapshots are first taken
    simulator: BuiltinSampler
    knitter: Knitter

    @classmethod
    def of(
        cls,
        graph: FragmentGraph,
        config: SnapshotConfig | None,
        settings: Settings,
        snapshots: Sequence[Snapshots] | None = None,
    ) -> "SnapshotCollection":
        """A collection of these snapshots, or an empty one."""
        if snapshots is None:
            snapshots = [no_snapshots(channel.column_count) for channel in graph.channels]
        return cls(
            graph=graph,
            config=config,
            settings=settings,
            snapshots=tuple(snapshots),
            templates=[],
            simulator=BuiltinSampler(settings),
            knitter=Knitter(settings),
        )

    @property
    def shots(self) -> int:
        """The number of snapshots, over all fragments."""
        return sum(len(snapshots.bits) for snapshots in self.snapshots)

    def extended(self, shots: int, device: Device | None) -> "SnapshotCollection":
        """The collection with so many more snapshots, taken on a device or else on the built-in sampler."""
        if self.config is None:
            raise InputError("these snapshots were brought in from elsewhere, so there is no circuit to take more of.")
        total = self.shots + shots
        check_snapshot_count(self.graph, total, self.settings)
        if device is None:
            device = self.simulator
        templates = self.templates or snapshot_templates(self.graph, self.config.ancillas)

        tables_of_fragment = [[snapshots] for snapshots in self.snapshots]
        for shots_before in range(self.shots, total, _SHOTS_AT_ONCE):
            shots_after = min(total, shots_before + _SHOTS_AT_ONCE)
            plans = plan_snapshots(self.graph, self.config, templates, shots_before, shots_after)
            counts_of_batch = device.run([plan.batch for plan in plans])
            for plan, counts in zip(plans, counts_of_batch, strict=True):
                tables_of_fragment[plan.fragment].append(plan.snapshots.with_measured_bits(counts.bits))
        snapshots = tuple(concatenate_snapshots(tables) for tables in tables_of_fragment)
        return replace(self, snapshots=snapshots, templates=templates)

    def answer(self, request: Request, estimator: str) -> Result:
        """The request's observables and probabilities, with a warning if the snapshots are too few for any."""
        observables = self._estimate_observables(request, estimator)
        outcomes = self._estimate_outcomes(request, estimator)
        unobserved = observables.unobserved | outcomes.unobserved
        if unobserved:
            logging.getLogger("qknit").warning(
                "these rest on Pauli strings that were never observed, which count as 0: %s. Take more shots",
                listing(unobserved, _MOST_NAMES_IN_A_WARNING),
            )
        return Result(
            values=observables.values,
            errors=observables.errors,
            probabilities=outcomes.values,
            probability_errors=outcomes.errors,
            unobserved=unobserved,
            shots=self.shots,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle stores the snapshots and their circuit. What was planned or fitted is made again when needed."""
        return SnapshotCollection.of, (self.graph, self.config, self.settings, self.snapshots)

    @cached_property
    def _estimator(self) -> ObservableEstimator:
        seed = 0 if self.config is None else self.config.seed
        return ObservableEstimator(self.graph, self.snapshots, self.knitter, seed)

    def _estimate_observables(self, request: Request, estimator: str) -> _NamedEstimates:
        if not request.observables:
            return _NamedEstimates({}, {}, {})
        sums = ObservableSums(request.observables)
        distinct_codes = pauli_code_table(sums.pauli_terms, self.graph.program.qubits)
        terms = WeightedTerms(sums.observable_indices, sums.coefficients, distinct_codes[sums.term_indices])
        estimates = self._estimator.estimate(terms, estimator)
        return _by_name(sums.names, estimates.values, estimates.errors, estimates.unobserved.tolist())

    def _estimate_outcomes(self, request: Request, estimator: str) -> _NamedEstimates:
        """An outcome's probability is the value of its projector, which is an observable of one term."""
        program_qubits = self.graph.program.qubits
        qubits = request.outcome_qubits(program_qubits)
        if not qubits:
            return _NamedEstimates({}, {}, {})

        # A search for the likeliest outcomes estimates many, and which of them it keeps is known only at the end.
        unobserved_by_outcome: dict[str, int] = {}

        def probabilities_and_errors(bits: Array) -> tuple[Array, Array]:
            projectors = outcome_projectors(bits, qubits, program_qubits)
            terms = WeightedTerms(np.arange(len(bits)), np.ones(len(bits)), projectors)
            estimates = self._estimator.estimate(terms, estimator)
            has_unobserved = estimates.unobserved > 0
            counts = estimates.unobserved[has_unobserved].tolist()
            unobserved_by_outcome.update(zip(bit_strings(bits[has_unobserved]), counts, strict=True))
            return estimates.values[None], estimates.errors[None]  # as a table with one row

        table = outcome_table(request, program_qubits, probabilities_and_errors)
        outcomes = bit_strings(table.bits)
        unobserved = [unobserved_by_outcome.get(outcome, 0) for outcome in outcomes]
        return _by_name(outcomes, table.probabilities[0], table.errors[0], unobserved)


def check_snapshot_count(graph: FragmentGraph, shots: int, settings: Settings) -> None:
    """Refuse a total that leaves a fragment without a snapshot, or that would not fit in memory."""
    fragments = len(graph.channels)
    if shots < fragments:
        raise InputError(
            f"{counted(shots, 'shot')} cannot cover {fragments} fragments; each needs at least one snapshot."
        )
    columns = sum(channel.column_count for channel in graph.channels)
    needed_bytes = _BYTES_PER_SNAPSHOT_COLUMN * shots * columns // fragments
    if needed_bytes > settings.resources.memory:
        raise LimitError(
            f"{count_text(shots)} snapshots would take {bytes_text(needed_bytes)}, over the memory limit of "
            f"{bytes_text(settings.resources.memory)}. Take fewer, or raise {option_name('memory')}."
        )


def _by_name(names: Sequence[str], values: Array, errors: Array, unobserved: list[int]) -> _NamedEstimates:
    return _NamedEstimates(
        values=dict(zip(names, values.tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        unobserved={name: count for name, count in zip(names, unobserved, strict=True) if count},
    )
