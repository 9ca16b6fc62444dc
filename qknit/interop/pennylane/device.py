"""`Device`: answers PennyLane's tapes, exactly or from shots, and differentiates their expectation values.

PennyLane nests results in tuples, by tape, by bin of shots, by measurement and by parameter. Below the first of these
levels, a tuple of one is replaced by its only entry.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import ExecutionConfig, modifiers
from pennylane.measurements import ExpectationMP, ProbabilityMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.typing import Result
from pennylane.wires import Wires

import qknit
from qknit.api.argument_types import Dtype, Memory
from qknit.api.compile import plan_for_rows
from qknit.api.config import CUT_SEARCH, SHADOWS
from qknit.api.keywords import Options, checked_options, describes_options
from qknit.checks import wrong_value
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.interop.options import MACHINE_KEYWORDS, options_to_pass_on
from qknit.interop.pennylane.observables import moments_of
from qknit.interop.pennylane.preprocessing import preprocessing_steps
from qknit.interop.pennylane.shadows import ShadowMeasurement, shadow_results
from qknit.interop.pennylane.tapes import ANGLES, TranslatedTape, decomposed
from qknit.interop.plan_cache import ProgramCache, structure_key
from qknit.methods.table import MethodName
from qknit.methods.task import LEAST_BATCH, ROWS_OF_A_CALL
from qknit.random_streams import SEED_LIMIT

_KEYWORDS = ("method", "max_qubits", "blocks", *CUT_SEARCH, "pilot", "device", *SHADOWS, *MACHINE_KEYWORDS)
_DEVICE_DIFF_METHODS = ("device", "adjoint", "best")  # the values of diff_method that get qknit's reverse pass


class _ExactTape(NamedTuple):
    """A tape without shots, waiting to be computed with others of its structure."""

    position: int  # among the tapes of one call
    translated: TranslatedTape
    program: qknit.Program  # it declares the moments of each measurement in turn


@describes_options
@modifiers.simulator_tracking
@modifiers.single_tape_support
class Device(qml.devices.Device):  # type: ignore[misc]
    """The PennyLane device ``qml.device("qknit")``.

    It gives expectation values, variances, probabilities, samples, counts and classical shadows, and first derivatives
    of expectation values. A circuit with ``qml.WireCut`` is knitted from its fragments. The device can be copied and
    pickled, and the copy goes on as the original would.

    Parameters
    ----------
    wires
        Their number or their labels. Default: whichever each circuit uses.
    shots
        As for any PennyLane device. Default: exact answers.
    seed
        Of the shots. By default it is drawn from NumPy's global generator, as on ``default.qubit``, so that
        ``numpy.random.seed`` settles it. None gives other shots each time.
    method
        exact or knit; or for the expectation values of a cut circuit with shots, quasi, hadamard or shadows. Default:
        exact without cuts, and with them knit or quasi.
    {options}
    **options
        The rarer keywords of `qknit.run`: ``blocks``, ``minimize``, ``light_cone``, ``effort``, ``pilot``, ``device``,
        ``estimator``, ``ancillas``, ``fixed_cuts``, ``cluster``, ``executor`` and ``force``.

    Raises
    ------
    InputError
        If an option is wrong or unknown.

    Examples
    --------
    >>> import pennylane as qml
    >>> @qml.qnode(qml.device("qknit", wires=3))
    ... def circuit(angle):
    ...     qml.RX(angle, 0)
    ...     qml.CNOT([0, 1])
    ...     qml.WireCut(1)
    ...     qml.CNOT([1, 2])
    ...     return qml.expval(qml.Z(2))
    >>> angle = qml.numpy.array(0.5)
    >>> round(float(circuit(angle)), 4), round(float(qml.grad(circuit)(angle)), 4)
    (0.8776, -0.4794)
    """

    name = "qknit"

    def __init__(
        self,
        wires: int | Iterable[Hashable] | None = None,
        shots: int | Sequence[int] | None = None,
        seed: int | np.random.Generator | Literal["global"] | None = "global",
        *,
        method: MethodName | None = None,
        max_qubits: int | None = None,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        **options: Any,
    ):
        self._options = options_to_pass_on(locals(), _KEYWORDS)
        super().__init__(wires=wires, shots=shots)
        self._generator = _generator_of(seed)
        self._plans: ProgramCache[qknit.Plan] = ProgramCache()

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        """Tell PennyLane to use the device's derivatives where it has them, and to defer mid-circuit measurements."""
        config = config or ExecutionConfig()
        if self.supports_derivatives(config, circuit):
            config = replace(config, gradient_method="device", use_device_gradient=True, grad_on_execution=False)
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="deferred"))

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> qml.CompilePipeline:
        """The transforms that PennyLane applies to a tape before `execute` gets it."""
        return preprocessing_steps(self.wires, self.name)

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        """Whether the device can differentiate: once, without shots, the expectation values of fixed observables."""
        if execution_config is not None:
            asks_the_device = execution_config.gradient_method in _DEVICE_DIFF_METHODS
            if not asks_the_device or execution_config.derivative_order > 1:
                return False
        if circuit is None:
            return True
        if circuit.shots or not _has_only_expectation_values(circuit):
            return False
        return not any(_is_trainable(observable) for observable in circuit.observables)

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Result, ...]:
        """The results of each tape.

        Tapes that differ only in their angles, as a batch or a shift rule makes them, are rows of one call of a plan.
        """
        results: list[Result] = [None] * len(circuits)
        groups: dict[Hashable, list[_ExactTape]] = {}
        for position, tape in enumerate(circuits):
            if tape.shots:
                results[position] = self._results_from_shots(tape)
                continue
            translated = self._translate(tape)
            moments = []
            for measurement in tape.measurements:
                moments += moments_of(measurement)
            program = translated.observing(moments)
            groups.setdefault(structure_key(program), []).append(_ExactTape(position, translated, program))

        for group in groups.values():
            for member, values in zip(group, self._expectation_values(group), strict=True):
                results[member.position] = self._exact_results(circuits[member.position], values)
        return tuple(results)

    def compute_derivatives(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Result, ...]:
        """For each tape, the derivative of each expectation value by each trainable parameter."""
        return tuple(self._jacobian(tape) for tape in circuits)

    # From tapes to programs and plans.

    def _translate(self, tape: QuantumScript, basis_change: Sequence[Operator] = ()) -> TranslatedTape:
        return TranslatedTape([*tape.operations, *decomposed(basis_change)], self._wire_order(tape))

    def _wire_order(self, tape: QuantumScript) -> Wires:
        """The device's wires; or without them the tape's, in order of use unless they are the numbers from 0."""
        if self.wires:
            return self.wires
        if set(tape.wires) == set(range(len(tape.wires))):
            return Wires(sorted(tape.wires))
        return tape.wires

    def _is_cut(self, translated: TranslatedTape) -> bool:
        return translated.has_cuts or "max_qubits" in self._options

    def _exact_options(self, translated: TranslatedTape) -> Options:
        default_method = "knit" if self._is_cut(translated) else "exact"
        return {"method": default_method, **self._options}

    def _plan(self, translated: TranslatedTape, program: qknit.Program, rows: int) -> qknit.Plan:
        """An optimiser sends one tape at a time, and a batch or a shift rule many. Each has a plan that suits it."""
        # Cuts that are searched for depend on the angles, so a cut circuit keeps to the one plan.
        rows = ROWS_OF_A_CALL if rows >= LEAST_BATCH or self._is_cut(translated) else 1
        options = checked_options(self._exact_options(translated))
        return self._plans.get(program, lambda: plan_for_rows(program, options, rows), rows)

    # Without shots.

    def _expectation_values(self, group: list[_ExactTape]) -> Array:
        """Of shape (tapes, observables), for tapes of one structure."""
        first = group[0]
        shape = (len(group), len(first.program.observables))
        if not first.program.observables:
            return np.empty(shape)
        plan = self._plan(first.translated, first.program, len(group))
        if not first.translated.angles:  # the tapes are all the same, and the plan gives one row
            return np.broadcast_to(plan(), shape)
        values: Array = plan(inputs=np.array([member.translated.angles for member in group]))
        return values

    def _exact_results(self, tape: QuantumScript, moment_values: Array) -> Result:
        """Each measurement's result. ``moment_values`` has the expectation values of their moments, in turn."""
        moments = iter(moment_values)
        results: list[Result] = []
        for measurement in tape.measurements:
            if isinstance(measurement, ProbabilityMP):
                results.append(self._probabilities(tape, measurement))
            elif isinstance(measurement, ExpectationMP):
                results.append(np.float64(next(moments)))
            else:
                mean = next(moments)
                mean_square = next(moments)
                results.append(np.float64(mean_square - mean**2))
        return _nested(results)

    def _probabilities(self, tape: QuantumScript, measurement: ProbabilityMP) -> Array:
        translated = self._translate(tape, measurement.diagonalizing_gates())
        qubits = translated.qubits(measurement.wires or self._wire_order(tape))
        options = self._exact_options(translated)
        result = qknit.run(translated.program, marginal=qubits, inputs=translated.inputs, **options)
        return np.array(list(result.probabilities.values()))

    def _jacobian(self, tape: QuantumScript) -> Result:
        translated = self._translate(tape)
        inside_matrices = set(tape.trainable_params) - translated.angle_of_parameter.keys()
        if inside_matrices:
            operator = tape.par_info[min(inside_matrices)]["op"]
            raise InputError(f"qknit cannot differentiate {operator.name} itself; pass diff_method='parameter-shift'.")

        observable_count = len(tape.measurements)
        gradients = np.zeros((observable_count, 0))  # (observables, angles)
        if translated.angles:
            # With the angles repeated in a row for each observable, and row k asked for observable k alone, one
            # reverse pass gives the whole Jacobian.
            plan = self._plan(translated, translated.observing(tape.observables), observable_count)
            rows = np.tile(translated.angles, (observable_count, 1))
            gradients = plan.pull_back(None, rows, np.eye(observable_count))[ANGLES]

        positions = [translated.angle_of_parameter[parameter] for parameter in tape.trainable_params]
        jacobian = []
        for gradient in gradients:
            derivatives = [np.array(0.0 if position is None else gradient[position]) for position in positions]
            jacobian.append(_nested(derivatives))
        return _nested(jacobian)

    # With shots. PennyLane may ask for several bins of them, such as [100, 1000], and wants results for each bin.

    def _results_from_shots(self, tape: QuantumScript) -> Result:
        translated = self._translate(tape)
        seed = int(self._generator.integers(SEED_LIMIT))
        if any(isinstance(measurement, ShadowMeasurement) for measurement in tape.measurements):
            results_by_bin = self._measure_with_shadows(tape, translated, seed)
        elif self._is_cut(translated) and _has_only_expectation_values(tape):
            results_by_bin = self._estimate_from_fragments(tape, translated, seed)
        else:
            results_by_bin = self._measure_samples(tape, seed)

        results = tuple(_nested(bin_results) for bin_results in results_by_bin)
        return results if tape.shots.has_partitioned_shots else results[0]

    def _estimate_from_fragments(
        self, tape: QuantumScript, translated: TranslatedTape, seed: int
    ) -> list[list[Result]]:
        """Spend the shots on the fragments' circuits, as a small device would, with the noise that cutting adds."""
        program = translated.observing(tape.observables)
        results_by_bin = []
        for number, shots in enumerate(tape.shots):
            result = qknit.run(program, inputs=translated.inputs, shots=shots, seed=seed + number, **self._options)
            results_by_bin.append([np.float64(value) for value in result.values.values()])
        return results_by_bin

    def _measure_with_shadows(self, tape: QuantumScript, translated: TranslatedTape, seed: int) -> list[list[Result]]:
        """A shadow has bases of its own, so each measurement gets its own shots."""
        options = self._exact_options(translated)
        by_measurement = []
        for number, measurement in enumerate(tape.measurements):
            if isinstance(measurement, ShadowMeasurement):
                by_bin = shadow_results(tape, measurement, self._wire_order(tape), options, self._generator)
            else:
                alone = tape.copy(measurements=[measurement])
                by_bin = [result for [result] in self._measure_samples(alone, seed + number)]
            by_measurement.append(by_bin)
        return [list(bin_results) for bin_results in zip(*by_measurement, strict=True)]

    def _measure_samples(self, tape: QuantumScript, seed: int) -> list[list[Result]]:
        """Draw outcomes of the whole circuit, and let PennyLane work out each measurement from them."""
        translated = self._translate(tape, tape.diagonalizing_gates)
        options = self._exact_options(translated)
        total_shots = tape.shots.total_shots
        counts = qknit.run(
            translated.program, sample=total_shots, inputs=translated.inputs, seed=seed, **options
        ).counts

        # Counts have equal outcomes together, so the shots are shuffled before they are divided among the bins.
        outcomes = np.array([list(map(int, bit_string)) for bit_string in counts])
        samples = self._generator.permutation(outcomes.repeat(list(counts.values()), axis=0))  # (shots, wires)
        wires = self._wire_order(tape)
        results_by_bin = []
        for start, stop in tape.shots.bins():
            bin_samples = samples[start:stop]
            results_by_bin.append(
                [measurement.process_samples(bin_samples, wires) for measurement in tape.measurements]
            )
        return results_by_bin


def _generator_of(seed: Any) -> np.random.Generator:
    if isinstance(seed, str) and seed == "global":
        seed = np.random.randint(SEED_LIMIT)  # noqa: NPY002
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise wrong_value("seed", seed, 'a whole number from 0 up, a NumPy generator, "global" or None') from None


def _has_only_expectation_values(tape: QuantumScript) -> bool:
    return all(isinstance(measurement, ExpectationMP) for measurement in tape.measurements)


def _is_trainable(observable: Operator) -> bool:
    return any(qml.math.requires_grad(value) for value in getattr(observable, "data", ()))


def _nested(results: list[Result]) -> Result:
    """One level of PennyLane's nesting: a tuple, or the only entry itself."""
    if len(results) == 1:
        return results[0]
    return tuple(results)
