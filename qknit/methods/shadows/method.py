"""``method="shadows"``: a request answered from fresh snapshots, what that costs, and its export to files."""

from math import log10

from qknit.circuit.bindings import Bindings, substitute_values
from qknit.circuit.observables import Observable
from qknit.cutting.objective import CutObjective
from qknit.devices.single_shots import deal_out_shots, merge_equal_rows
from qknit.errors import InputError
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod, Export
from qknit.methods.figures import LARGEST_LOG10, Figures, count_figures, log_figures
from qknit.methods.outcomes import refuse_whole_state
from qknit.methods.result import Result
from qknit.methods.shadows import stored
from qknit.methods.shadows.bounds import ShadowShots, shots_needed
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.circuits import distinct_circuit_count, plan_snapshots, snapshot_templates
from qknit.methods.shadows.collection import SnapshotCollection, check_snapshot_count
from qknit.methods.shadows.snapshots import SnapshotConfig
from qknit.methods.shot_limit import checked_shots
from qknit.methods.simulated_cost import SamplerLoad, simulated_cost
from qknit.methods.task import Task
from qknit.random_streams import Stream
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings
from qknit.wording import option_setting

_SECONDS_PER_SNAPSHOT_COLUMN = 1.5e-7  # of bookkeeping
_LARGEST_LOG10_OF_SHOTS = LARGEST_LOG10 - 10  # leaves room in a float to multiply them by the work of one shot

# When a run aims for an error and misses it, more snapshots are taken.
_MOST_TOP_UPS = 3
_TOP_UP_MARGIN = 1.1  # so that the next try does not fall just short
_LARGEST_TOP_UP = 100  # as a multiple of the shots so far


class ShadowMethod(DeviceMethod):
    """Takes random Pauli snapshots of each fragment, and estimates the request from them."""

    cut_objective = CutObjective.SHADOW_WIRES
    takes_snapshots = True
    archive_kind = stored.EXPORT_KIND

    def __init__(self, task: Task):
        refuse_whole_state(task.request)
        super().__init__(task)
        self._config = SnapshotConfig(task.seed, task.shot_config.ancillas, task.shot_config.fixed_cuts)

    def collect(self, bindings: Bindings) -> SnapshotCollection:
        """Take the snapshots: as many as were asked for, or as the error to aim for is thought to need."""
        graph = self._fragment_graph(bindings)
        empty = SnapshotCollection.of(graph, self._config, self.task.settings)
        return empty.extended(self._shots(graph), self.task.shot_config.device)

    def run(self, bindings: Bindings) -> Result:
        """Take snapshots, and estimate."""
        shot_config = self.task.shot_config
        collection = self.collect(bindings)
        result = collection.answer(self.task.request, shot_config.estimator)
        if shot_config.shots:
            return result

        # The estimate of the shots is rough, so make up any shortfall. Errors fall as one over the root of the shots.
        for _ in range(_MOST_TOP_UPS):
            largest_error = max([*result.errors.values(), *result.probability_errors.values()])
            if largest_error <= shot_config.target_error:
                break
            growth = _TOP_UP_MARGIN * (largest_error / shot_config.target_error) ** 2
            more_shots = checked_shots(collection.shots * min(_LARGEST_TOP_UP, growth - 1))
            collection = collection.extended(more_shots, shot_config.device)
            result = collection.answer(self.task.request, shot_config.estimator)
        return result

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
        shots = self._shots(graph)
        check_snapshot_count(graph, shots, self.task.settings)
        templates = snapshot_templates(graph, self._config.ancillas)

        batches = []
        fragments = []
        for plan in plan_snapshots(graph, self._config, templates, shots_before=0, shots_after=shots):
            merged = merge_equal_rows(plan.batch)
            batches.append(merged.batch)
            fragments.append(stored.ExportedFragment(plan.snapshots, merged.circuit_of_row))
        exported = stored.ExportedSnapshots(
            graph=graph,
            config=self._config,
            request=self.task.request,
            estimator=self.task.shot_config.estimator,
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
        return collection.answer(exported.request, exported.estimator)

    def _fragment_graph(self, bindings: Bindings) -> FragmentGraph:
        if len(bindings.inputs) > 1:
            raise InputError(
                f"a shadow is of one state, so it takes one row of inputs, but there are {len(bindings.inputs)}."
            )
        return self._graph_of_first_row(bindings)

    def _graph_of_first_row(self, bindings: Bindings) -> FragmentGraph:
        return FragmentGraph(substitute_values(self.task.program, params=bindings.params, inputs=bindings.inputs[0]))

    def _shots(self, graph: FragmentGraph) -> int:
        if self.task.shot_config.shots:
            return self.task.shot_config.shots
        log10_shots = self._shots_needed(graph).log10_estimate
        return checked_shots(10 ** min(LARGEST_LOG10, log10_shots))

    def _shots_needed(self, graph: FragmentGraph) -> ShadowShots:
        request = self.task.request
        observables = dict(request.observables)
        outcome_qubits = request.outcome_qubits(graph.program.qubits)
        if outcome_qubits:
            # An outcome's projector is matched by the same snapshots as Z on all of its qubits.
            all_z = [(qubit, "Z") for qubit in outcome_qubits]
            observables[""] = Observable.from_terms([(1.0, all_z)])
        if not observables:
            shots = option_setting("shots", "N")
            raise InputError(f"without an observable there is no error to aim for; give the shots with {shots}.")
        shot_config = self.task.shot_config
        return shots_needed(graph, observables, shot_config.target_error, shot_config.delta)

    def _device_figures(self, graph: FragmentGraph) -> Figures:
        needed = self._shots_needed(graph)
        given_shots = self.task.shot_config.shots
        log10_shots = log10(given_shots) if given_shots else needed.log10_estimate

        shots_each = _shots_per_fragment(graph, log10_shots)
        circuits = 0
        for channel in graph.channels:
            circuits += min(shots_each, distinct_circuit_count(channel, self._config.ancillas))
        return {
            "log10_shots_bound": needed.log10_bound,
            "log10_shots_bound_uncut": needed.log10_bound_uncut,
            "cutting_helps": needed.cutting_helps,
            "recommended_fragments": needed.recommended_fragments,
            **count_figures("terms", 4**graph.cut_count),
            **count_figures("circuits", circuits),
            **log_figures("shots", log10_shots),
        }


def _shots_per_fragment(graph: FragmentGraph, log10_shots: float) -> int:
    shots: int = round(10 ** min(log10_shots, _LARGEST_LOG10_OF_SHOTS))
    return max(1, shots // len(graph.channels))
