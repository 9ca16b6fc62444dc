"""``method="shadows"``: a request answered from fresh snapshots, what that costs, and its export to files."""

from dataclasses import replace
from math import log10

import numpy as np

from qknit.circuit.bindings import Bindings, substitute_values
from qknit.circuit.observables import Observable
from qknit.cutting.objective import CutObjective
from qknit.devices.rounds import Rounds
from qknit.devices.single_shots import deal_out_shots, merge_equal_rows
from qknit.errors import InputError
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import LARGEST_LOG10, Figures, count_figures
from qknit.methods.forecast import Forecast, ForecastSource, warn_of_shots_from_a_bound
from qknit.methods.outcomes import refuse_whole_state
from qknit.methods.result import Result, worst_errors
from qknit.methods.shadows import stored
from qknit.methods.shadows.aiming import SnapshotPlanner
from qknit.methods.shadows.bounds import ShadowShots, shots_needed
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.circuits import distinct_circuit_count, plan_snapshots, snapshot_templates
from qknit.methods.shadows.collection import SnapshotCollection, check_snapshot_count, warn_of_unobserved
from qknit.methods.shadows.estimate import WeightedTerms, check_can_be_estimated
from qknit.methods.shadows.snapshots import SnapshotConfig
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shot_search import MOST_TOP_UPS, check_error_is_in_reach, top_up_shots, warn_if_error_is_missed
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings
from qknit.wording import option_setting

_SECONDS_PER_SNAPSHOT_COLUMN = 1.5e-7  # of bookkeeping
_LARGEST_LOG10_OF_SHOTS = LARGEST_LOG10 - 10  # leaves room in a float to multiply them by the work of one shot
_DEFAULT_ESTIMATOR = "unbiased"


class ShadowMethod(DeviceMethod):
    """Takes random Pauli snapshots of each fragment, and estimates the request from them."""

    cut_objective = CutObjective.SHADOW_WIRES
    takes_snapshots = True
    archive_kind = stored.EXPORT_KIND

    def __init__(self, task: Task):
        refuse_whole_state(task.request)
        super().__init__(task)
        self._estimator = task.shot_config.estimator or _DEFAULT_ESTIMATOR
        # Only the latest of each is kept, for another run at the same parameters and inputs.
        self._graphs: dict[bytes, FragmentGraph] = {}
        self._planned: dict[FragmentGraph, SnapshotCollection] = {}

    @property
    def _config(self) -> SnapshotConfig:
        return SnapshotConfig(self.task.seed, self.task.shot_config.ancillas, self.task.shot_config.fixed_cuts)

    def collect(self, bindings: Bindings) -> SnapshotCollection:
        """Take as many snapshots as were asked for."""
        config = self.task.shot_config
        assert config.shots
        return self._empty_collection(self._fragment_graph(bindings)).extended(config.shots, config.device)

    def rounds(self, bindings: Bindings) -> Rounds[Result]:
        """Take snapshots, and estimate."""
        graph = self._fragment_graph(bindings)
        self._check_before_paying(graph)
        empty = self._empty_collection(graph)
        shots = self.task.shot_config.shots
        if not shots:
            return warn_of_unobserved((yield from self._to_error(empty)))
        collection = yield from self._extending(empty, shots)
        return warn_of_unobserved(collection.answer(self.task.request, self._estimator))

    def device_cost(self, bindings: Bindings) -> Figures:
        """The terms, circuits and shots, with the paper's bounds on the shots."""
        return self._device_figures(self._graph_of_first_row(bindings))

    def cost(self, bindings: Bindings) -> Figures:
        """What a device would bear, and what the built-in sampler takes to stand in for one."""
        graph = self._graph_of_first_row(bindings)
        figures = self._device_figures(graph)

        shots_each = _shots_per_fragment(graph, figures["log10_shots"])
        templates = snapshot_templates(graph, self._config.ancillas)
        loads = [SamplerLoad(template, circuits=shots_each, shots=shots_each) for template in templates]
        columns = sum(channel.column_count for channel in graph.channels)
        bookkeeping_seconds = shots_each * columns * _SECONDS_PER_SNAPSHOT_COLUMN
        return figures | simulated_cost(loads, self.task.settings, bookkeeping_seconds)

    def export(self, bindings: Bindings) -> Export:
        """Each fragment's circuits, in which the snapshots of equal bases are the shots of one circuit."""
        graph = self._fragment_graph(bindings)
        self._check_before_paying(graph)
        shots = self._shots_of_one_round(graph)
        check_snapshot_count(graph, shots, self.task.settings)
        templates = snapshot_templates(graph, self._config.ancillas)

        batches = []
        fragments = []
        (plans,) = plan_snapshots(graph, self._config, templates, range(shots), round_size=shots)
        for plan in plans:
            merged = merge_equal_rows(plan.batch)
            batches.append(merged.batch)
            fragments.append(stored.ExportedFragment(plan.snapshots, merged.circuit_of_row))
        exported = stored.ExportedSnapshots(
            graph=graph,
            config=self._config,
            request=self.task.request,
            estimator=self._estimator,
            fragments=fragments,
        )
        return Export(batches, stored.export_to_archive(exported))

    @classmethod
    def reconstruct(
        cls, folder: PathLike, archive: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        """Give each planned snapshot one of its circuit's outcomes, and estimate what the export asked for."""
        exported = stored.export_from_archive(folder, archive)
        snapshots = []
        for number, (fragment, fragment_counts) in enumerate(zip(exported.fragments, counts, strict=True)):
            seed = [exported.config.seed, Stream.SNAPSHOT_ORDER, number]
            outcomes = deal_out_shots(fragment_counts, fragment.circuit_of_snapshot, seed)
            snapshots.append(fragment.planned.with_measured_bits(outcomes.bits))
        collection = SnapshotCollection.of(exported.graph, exported.config, settings, snapshots)

        if save is not None:
            stored.write_shadow(save, collection)
        elif exported.request.is_empty:
            raise InputError(
                f"{folder}: no observable was exported. Name a .qkz file to save the snapshots in, "
                "and then use estimate."
            )
        return warn_of_unobserved(collection.answer(exported.request, exported.estimator))

    def _to_error(self, empty: SnapshotCollection) -> Rounds[Result]:
        """Plan the snapshots by trials, take them, and take more if the error is missed all the same."""
        epsilon = self.task.shot_config.target_error
        check_error_is_in_reach(self.task.request.largest_norm, epsilon)
        planner = self._planner(empty)
        shots = planner.by_rehearsal()
        if shots is None:
            shots = yield from planner.by_pilots()

        collection = yield from self._extending(empty, checked_shots(shots))
        result = collection.answer(self.task.request, self._estimator)
        for _ in range(MOST_TOP_UPS):
            (more_shots,) = top_up_shots(worst_errors(result), np.array([collection.shots]), epsilon).tolist()
            if not more_shots:
                break
            collection = yield from self._extending(collection, more_shots)
            result = collection.answer(self.task.request, self._estimator)
        warn_if_error_is_missed(result, epsilon)
        return replace(result, shots=result.shots + planner.pilot_shots)

    def _extending(self, collection: SnapshotCollection, shots: int) -> Rounds[SnapshotCollection]:
        return collection.extending(shots, in_one_round=self.task.shot_config.device is not None)

    def _empty_collection(self, graph: FragmentGraph) -> SnapshotCollection:
        if graph not in self._planned:
            empty = SnapshotCollection.of(graph, self._config, self.task.settings)
            self._planned = {graph: replace(empty, simulator=self.simulator).with_templates()}
        return replace(self._planned[graph], config=self._config)

    def _planner(self, empty: SnapshotCollection) -> SnapshotPlanner:
        epsilon = self.task.shot_config.target_error
        return SnapshotPlanner(empty, self.task.request, self._estimator, epsilon, self._shots_needed(empty.graph))

    def _fragment_graph(self, bindings: Bindings) -> FragmentGraph:
        if len(bindings.inputs) > 1:
            raise InputError(
                f"a shadow is of one state, so it takes one row of inputs, but there are {len(bindings.inputs)}."
            )
        return self._graph_of_first_row(bindings)

    def _graph_of_first_row(self, bindings: Bindings) -> FragmentGraph:
        values = bindings.params.tobytes() + bindings.inputs[0].tobytes()
        if values not in self._graphs:
            program = substitute_values(self.task.program, params=bindings.params, inputs=bindings.inputs[0])
            self._graphs = {values: FragmentGraph(program)}
        return self._graphs[values]

    def _shots_of_one_round(self, graph: FragmentGraph) -> int:
        """Those that were asked for, or else those that the error is expected to need."""
        if self.task.shot_config.shots:
            return self.task.shot_config.shots
        planner = self._planner(self._empty_collection(graph))
        shots = planner.by_rehearsal()
        if shots is None:
            warn_of_shots_from_a_bound()
            shots = planner.shots_by_formula
        return checked_shots(shots)

    def _forecast(self, graph: FragmentGraph, needed: ShadowShots) -> Forecast:
        config = self.task.shot_config
        if config.shots:
            return Forecast(log10(config.shots), needed.log10_bound, ForecastSource.GIVEN)
        shots = self._planner(self._empty_collection(graph)).by_rehearsal() if config.may_rehearse else None
        if shots is not None:
            return Forecast(log10(shots), needed.log10_bound, ForecastSource.SIMULATION)
        return Forecast(needed.log10_estimate, needed.log10_bound, ForecastSource.BOUND)

    def _measured_observables(self) -> dict[str, Observable]:
        """Those of the request. An outcome's projector is matched by the same snapshots as Z on all of its qubits."""
        observables = dict(self.task.request.observables)
        outcome_qubits = self.task.request.outcome_qubits(self.task.program.qubits)
        if outcome_qubits:
            all_z = [(qubit, "Z") for qubit in outcome_qubits]
            observables[""] = Observable.from_terms([(1.0, all_z)])
        return observables

    def _check_before_paying(self, graph: FragmentGraph) -> None:
        """Refuse now what the estimator would refuse once the snapshots have been taken."""
        observables = self._measured_observables()
        if observables:
            terms = WeightedTerms.of_observables(observables, graph.program.qubits)
            check_can_be_estimated(graph.as_seen_by(self._estimator), terms.pauli_codes, self._estimator)

    def _shots_needed(self, graph: FragmentGraph) -> ShadowShots:
        observables = self._measured_observables()
        if not observables:
            shots = option_setting("shots", "N")
            raise InputError(f"without an observable there is no error to aim for; give the shots with {shots}.")
        shot_config = self.task.shot_config
        return shots_needed(graph, observables, self._estimator, shot_config.target_error, shot_config.delta)

    def _device_figures(self, graph: FragmentGraph) -> Figures:
        needed = self._shots_needed(graph)
        forecast = self._forecast(graph, needed)

        shots_each = _shots_per_fragment(graph, forecast.log10_shots)
        circuits = 0
        for channel in graph.channels:
            circuits += min(shots_each, distinct_circuit_count(channel, self._config.ancillas))
        return {
            "log10_shots_bound_uncut": needed.log10_bound_uncut,
            "cutting_helps": needed.cutting_helps,
            "recommended_fragments": needed.recommended_fragments,
            **count_figures("terms", 4**graph.cut_count),
            **count_figures("circuits", circuits),
            **forecast.figures(),
        }


def _shots_per_fragment(graph: FragmentGraph, log10_shots: float) -> int:
    shots: int = round(10 ** min(log10_shots, _LARGEST_LOG10_OF_SHOTS))
    return max(1, shots // len(graph.channels))
