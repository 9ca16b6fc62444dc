"""The snapshots of every fragment: how more are taken, and how a request is answered from them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import Device, Template
from qknit.devices.rounds import Rounds, complete
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.methods.outcomes import (
    CHOOSING_SHARE,
    OutcomeEstimates,
    in_chunks,
    outcome_table,
)
from qknit.methods.recombine import Knitter
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.circuits import plan_snapshots, snapshot_templates
from qknit.methods.shadows.estimate import ObservableEstimator, WeightedTerms
from qknit.methods.shadows.snapshots import (
    BYTES_PER_SNAPSHOT_COLUMN,
    SnapshotConfig,
    Snapshots,
    concatenate_snapshots,
    no_snapshots,
)
from qknit.numerals import bytes_text, count_text
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing, option_name

_SHOTS_AT_ONCE = 1 << 18  # of a simulation; bounds the memory of the circuits' rows of settings
_BYTES_PER_SIMULATED_COLUMN = 200  # for those rows and their copies, with room left for the sampler
_BYTES_PER_MATCHED_COLUMN = 20  # more, for the snapshots of the one fragment whose masks are being made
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
        return complete(self.extending(shots, in_one_round=device is not None), device or self.simulator)

    def extending(self, shots: int, in_one_round: bool = True) -> Rounds["SnapshotCollection"]:
        """The work of `extended`. A device with a queue should get it in one round; more rounds save memory."""
        if self.config is None:
            raise InputError("these snapshots were brought in from elsewhere, so there is no circuit to take more of.")
        total = self.shots + shots
        check_snapshot_count(self.graph, total, self.settings)
        templates = self.with_templates().templates

        widest = max(channel.column_count for channel in self.graph.channels)
        fitting = self.settings.resources.memory // (_BYTES_PER_SIMULATED_COLUMN * widest)
        round_size = shots if in_one_round else max(1, min(_SHOTS_AT_ONCE, fitting))
        tables_of_fragment = [[snapshots] for snapshots in self.snapshots]
        for plans in plan_snapshots(self.graph, self.config, templates, range(self.shots, total), round_size):
            counts_of_batch = yield [plan.batch for plan in plans]
            for plan, counts in zip(plans, counts_of_batch, strict=True):
                tables_of_fragment[plan.fragment].append(plan.snapshots.with_measured_bits(counts.bits))
        snapshots = tuple(concatenate_snapshots(tables) for tables in tables_of_fragment)
        return replace(self, snapshots=snapshots, templates=templates)

    def with_templates(self) -> "SnapshotCollection":
        """The same, with its circuits built, so that all the collections that grow from it share their plans."""
        assert self.config is not None
        return replace(self, templates=self.templates or snapshot_templates(self.graph, self.config.ancillas))

    def part(self, start: float, stop: float) -> "SnapshotCollection":
        """Each fragment's snapshots between these shares of their number, but at least one."""
        parts = []
        for bases, bits in self.snapshots:
            first = min(round(start * len(bits)), len(bits) - 1)
            which = slice(first, max(first + 1, round(stop * len(bits))))
            parts.append(Snapshots(bases[which], bits[which]))
        return replace(self, snapshots=tuple(parts))

    def answer(self, request: Request, estimator: str) -> Result:
        """The request's observables and probabilities."""
        observables = self._estimate_observables(request, estimator)
        result = Result(
            values=observables.values, errors=observables.errors, unobserved=observables.unobserved, shots=self.shots
        )
        program_qubits = self.graph.program.qubits
        qubits = request.outcome_qubits(program_qubits)
        if not qubits:
            return result

        table = outcome_table(request, program_qubits, _SnapshotOutcomes(self, qubits, estimator))
        probabilities, errors, unobserved = table.estimates
        outcomes = _by_name(request.outcome_keys(table.bits), probabilities[0], errors[0], unobserved.tolist())
        return replace(
            result,
            probabilities=outcomes.values,
            probability_errors=outcomes.errors,
            unobserved=observables.unobserved | outcomes.unobserved,
            missed_bound=table.missed_bound,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle stores the snapshots and their circuit. What was planned or fitted is made again when needed."""
        return SnapshotCollection.of, (self.graph, self.config, self.settings, self.snapshots)

    @cached_property
    def estimator(self) -> ObservableEstimator:
        """What turns these snapshots into values."""
        return ObservableEstimator(self.graph, self.snapshots, self.knitter, self.config or SnapshotConfig())

    def _estimate_observables(self, request: Request, estimator: str) -> _NamedEstimates:
        if not request.observables:
            return _NamedEstimates({}, {}, {})
        terms = WeightedTerms.of_observables(request.observables, self.graph.program.qubits)
        estimates = self.estimator.estimate(terms, estimator)
        return _by_name(list(request.observables), estimates.values, estimates.errors, estimates.unobserved.tolist())


class _SnapshotOutcomes:
    """The probabilities of outcomes, as `qknit.methods.outcomes.OutcomeEstimator` has them."""

    def __init__(self, collection: SnapshotCollection, qubits: tuple[int, ...], estimator: str):
        self._collection = collection
        self._qubits = qubits
        self._estimator = estimator

    def probabilities(self, bits: Array) -> Array:
        return self.with_errors(bits).probabilities

    def with_errors(self, bits: Array) -> OutcomeEstimates:
        chunks = []
        for some in in_chunks(bits):
            terms = WeightedTerms.of_outcomes(some, self._qubits, self._collection.graph.program.qubits)
            chunks.append(self._collection.estimator.estimate(terms, self._estimator))
        values, errors, unobserved = map(np.concatenate, zip(*chunks, strict=True))
        return OutcomeEstimates(values[None], errors[None], unobserved)  # as a table with one row

    def split(self) -> tuple["_SnapshotOutcomes", "_SnapshotOutcomes"]:
        choosing = self._collection.part(0, CHOOSING_SHARE)
        estimating = self._collection.part(CHOOSING_SHARE, 1)
        return (
            _SnapshotOutcomes(choosing, self._qubits, self._estimator),
            _SnapshotOutcomes(estimating, self._qubits, self._estimator),
        )


def warn_of_unobserved(result: Result) -> Result:
    """Say so if the snapshots were too few for any answer, and pass the result on."""
    if result.unobserved:
        logging.getLogger("qknit").warning(
            "these rest on Pauli strings that were never observed, which count as 0: %s. Take more shots",
            listing(result.unobserved, _MOST_NAMES_IN_A_WARNING),
        )
    return result


def most_snapshots(graph: FragmentGraph, settings: Settings) -> int:
    """How many fit in memory."""
    return int(settings.resources.memory / _bytes_per_snapshot(graph))


def check_snapshot_count(graph: FragmentGraph, shots: int, settings: Settings) -> None:
    """Refuse a total that leaves a fragment without a snapshot, or that would not fit in memory."""
    fragments = len(graph.channels)
    if shots < fragments:
        raise InputError(
            f"{counted(shots, 'shot')} cannot cover {fragments} fragments; each needs at least one snapshot."
        )
    if shots > most_snapshots(graph, settings):
        needed_bytes = round(shots * _bytes_per_snapshot(graph))
        raise LimitError(
            f"{count_text(shots)} snapshots would take {bytes_text(needed_bytes)}, over the memory limit of "
            f"{bytes_text(settings.resources.memory)}. Take fewer, or raise {option_name('memory')}."
        )


def _bytes_per_snapshot(graph: FragmentGraph) -> float:
    columns = [channel.column_count for channel in graph.channels]
    return (BYTES_PER_SNAPSHOT_COLUMN * sum(columns) + _BYTES_PER_MATCHED_COLUMN * max(columns)) / len(columns)


def _by_name(names: Sequence[str], values: Array, errors: Array, unobserved: list[int]) -> _NamedEstimates:
    return _NamedEstimates(
        values=dict(zip(names, values.tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        unobserved={name: count for name, count in zip(names, unobserved, strict=True) if count},
    )
