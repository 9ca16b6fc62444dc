"""PennyLane: ``qml.device("qknit", wires=n)``."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import qknit
from qknit.errors import require
from qknit.interop.plan_cache import Recent, structure_key

require("pennylane", "pennylane", "qknit.interop.pennylane")

import pennylane as qml  # noqa: E402
from pennylane import measurements  # noqa: E402
from pennylane.devices import modifiers, preprocess  # noqa: E402

from qknit.interop.pennylane.tapes import Translation, is_native  # noqa: E402

__all__ = ["Device"]

_ANALYTIC = (measurements.ExpectationMP, measurements.VarianceMP, measurements.ProbabilityMP)
_OWN_GRADIENT = ("device", "adjoint", "best")


@modifiers.simulator_tracking
@modifiers.single_tape_support
class Device(qml.devices.Device):  # type: ignore[misc]
    """Expectation values, variances, probabilities, samples and counts, and gradients of expectation values.

    A tape with ``qml.WireCut`` is knitted from its fragments. Other keywords are those of `qknit.run`.
    """

    name = "qknit"

    def __init__(self, wires: Any = None, shots: Any = None, seed: int | None = 0, **options: Any):
        super().__init__(wires=wires, shots=shots)
        self._options, self._generator, self._recent = options, np.random.default_rng(seed), Recent()

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        config = config or qml.devices.ExecutionConfig()
        if config.gradient_method in _OWN_GRADIENT and self.supports_derivatives(config, circuit):
            config = replace(config, gradient_method="device", use_device_gradient=True, grad_on_execution=False)
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="deferred"))

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        steps = qml.CompilePipeline()
        steps.add_transform(_without_snapshots)
        steps.add_transform(qml.defer_measurements, allow_postselect=False)
        steps.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        steps.add_transform(
            preprocess.validate_measurements,
            analytic_measurements=lambda own: isinstance(own, _ANALYTIC),
            sample_measurements=lambda own: isinstance(own, (*_ANALYTIC, measurements.SampleMP, measurements.CountsMP)),
            name=self.name,
        )
        steps.add_transform(_split_for_sampling)
        steps.add_transform(qml.transforms.broadcast_expand)
        steps.add_transform(
            preprocess.decompose, stopping_condition=is_native, skip_initial_state_prep=False, name=self.name
        )
        return steps

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        if execution_config is not None and (
            execution_config.gradient_method not in _OWN_GRADIENT or execution_config.derivative_order > 1
        ):
            return False
        if circuit is None:
            return True
        fixed = not any(
            qml.math.requires_grad(value) for own in circuit.observables for value in getattr(own, "data", ())
        )
        return (
            fixed
            and not circuit.shots
            and all(isinstance(own, measurements.ExpectationMP) for own in circuit.measurements)
        )

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        """Tapes that differ only in their angles, as a batch or a shift rule makes them, are rows of one call."""
        results: list[Any] = [None] * len(circuits)
        alike: dict[Hashable, list[tuple[int, Translation, qknit.Program]]] = {}
        for at, tape in enumerate(circuits):
            if tape.shots:
                results[at] = self._sampled(tape)
            else:
                translation = self._translated(tape)
                program = translation.observing([own for mp in tape.measurements for own in _moments(mp)])
                alike.setdefault(structure_key(program), []).append((at, translation, program))
        for group in alike.values():
            rows = np.array([translation.row for _, translation, _ in group])
            _, first, program = group[0]
            values = (
                self._plan(first, program)(None, rows if rows.size else None) if program.declared else np.empty((1, 0))
            )
            for (at, _, _), own in zip(group, np.broadcast_to(values, (len(group), values.shape[1])), strict=True):
                results[at] = _one_or_all(
                    [
                        self._analytic(circuits[at], mp, moments)
                        for moments in [iter(own)]
                        for mp in circuits[at].measurements
                    ]
                )
        return tuple(results)

    def compute_derivatives(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        return tuple(map(self._jacobian, circuits))

    def _jacobian(self, tape: Any) -> Any:
        translation, count = self._translated(tape), len(tape.measurements)
        if missing := set(tape.trainable_params) - translation.columns.keys():
            owner = tape.par_info[min(missing)]["op"]
            raise qknit.InputError(
                f"qknit cannot differentiate {owner.name} itself; pass diff_method='parameter-shift'."
            )
        slopes = np.zeros((count, 0))
        if translation.row:  # one row for each observable gives the whole Jacobian in one pass
            plan = self._plan(translation, translation.observing(tape.observables))
            slopes = plan.pull_back(None, np.tile(translation.row, (count, 1)), np.eye(count))["angles"]
        columns = [translation.columns[number] for number in tape.trainable_params]
        return _one_or_all(
            [_one_or_all([np.array(0.0 if at is None else own[at]) for at in columns]) for own in slopes]
        )

    def _translated(self, tape: Any, extra: Sequence[Any] = ()) -> Translation:
        rotations = preprocess.decompose(qml.tape.QuantumScript(extra), is_native)[0][0].operations if extra else []
        return Translation([*tape.operations, *rotations], self._wire_order(tape))

    def _wire_order(self, tape: Any) -> Any:
        return self.wires or (sorted(tape.wires) if set(tape.wires) == set(range(len(tape.wires))) else tape.wires)

    def _settings(self, translation: Translation) -> dict[str, Any]:
        return {"method": "knit" if translation.has_cuts or "max_qubits" in self._options else "exact", **self._options}

    def _plan(self, translation: Translation, program: qknit.Program) -> Any:
        return self._recent.get(structure_key(program), lambda: qknit.compile(program, **self._settings(translation)))

    def _analytic(self, tape: Any, mp: Any, moments: Any) -> Any:
        if not isinstance(mp, measurements.ProbabilityMP):
            mean = next(moments)
            return np.float64(mean if isinstance(mp, measurements.ExpectationMP) else next(moments) - mean**2)
        translation = self._translated(tape, mp.diagonalizing_gates())
        qubits = translation.qubits(mp.wires or self._wire_order(tape))
        result = qknit.run(
            translation.program, marginal=qubits, inputs=translation.row or None, **self._settings(translation)
        )
        return np.array(list(result.probabilities.values()))

    def _sampled(self, tape: Any) -> Any:
        translation, seed = self._translated(tape), int(self._generator.integers(2**31))
        inputs, cut = translation.row or None, translation.has_cuts or "max_qubits" in self._options
        if cut and all(isinstance(own, measurements.ExpectationMP) for own in tape.measurements):
            program = translation.observing(tape.observables)
            runs = [
                qknit.run(program, inputs=inputs, shots=shots, seed=seed + at, **self._options)
                for at, shots in enumerate(tape.shots)
            ]
            bins = [[np.float64(value) for value in run.values.values()] for run in runs]
        else:
            translation = self._translated(tape, tape.diagonalizing_gates)
            given = {"sample": tape.shots.total_shots, "inputs": translation.row or None, "seed": seed}
            counts = qknit.run(translation.program, **given, **self._settings(translation)).counts
            outcomes = np.array([list(map(int, bits)) for bits in counts])
            samples, wires = (
                self._generator.permutation(outcomes.repeat(list(counts.values()), axis=0)),
                qml.wires.Wires(self._wire_order(tape)),
            )
            bins = [
                [mp.process_samples(samples[start:stop], wires) for mp in tape.measurements]
                for start, stop in tape.shots.bins()
            ]
        results = tuple(map(_one_or_all, bins))
        return results if tape.shots.has_partitioned_shots else results[0]


@qml.transform  # type: ignore[untyped-decorator]
def _without_snapshots(tape: Any) -> Any:
    """A snapshot does nothing outside ``qml.snapshots``, which splits the tape before it comes here."""
    if not any(isinstance(op, qml.Snapshot) for op in tape.operations):
        return [tape], lambda results: results[0]
    return [
        tape.copy(operations=[op for op in tape.operations if not isinstance(op, qml.Snapshot)])
    ], lambda results: results[0]


@qml.transform  # type: ignore[untyped-decorator]
def _split_for_sampling(tape: Any) -> Any:
    """Samples are taken in one basis at a time."""
    return qml.transforms.split_non_commuting(tape) if tape.shots else ([tape], lambda results: results[0])


def _moments(mp: Any) -> list[Any]:
    """The observables whose expectation values a measurement is made of."""
    if isinstance(mp, measurements.ProbabilityMP):
        return []
    observable = mp.obs if mp.obs is not None else qml.Hermitian(np.diag(mp.eigvals()), mp.wires)
    return (
        [observable] if isinstance(mp, measurements.ExpectationMP) else [observable, qml.prod(observable, observable)]
    )


def _one_or_all(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else tuple(items)
