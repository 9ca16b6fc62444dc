"""PennyLane's ``classical_shadow`` and ``shadow_expval``: each shot measures each wire in the basis of X, Y or Z."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.measurements import ClassicalShadowMP, ShadowExpvalMP
from pennylane.tape import QuantumScript
from pennylane.typing import Result

from qknit.api.keywords import Options
from qknit.api.tasks import make_task, with_cuts
from qknit.engine.arrays import Array, distinct_rows
from qknit.interop.pennylane.tapes import TranslatedTape
from qknit.simulation.limits import check_limits
from qknit.simulation.sampling import ExactSampler

ShadowMeasurement: TypeAlias = ClassicalShadowMP | ShadowExpvalMP

# By PennyLane's recipe, which is 0, 1 or 2 for X, Y or Z: the angles of the rz and the ry that turn that basis into Z.
_ANGLES_OF_RECIPE = np.array([[0, -np.pi / 2], [-np.pi / 2, -np.pi / 2], [0, 0]])


def shadow_results(
    tape: QuantumScript,
    measurement: ShadowMeasurement,
    wires: Sequence[Hashable],
    options: Options,
    generator: np.random.Generator,
) -> list[Result]:
    """The measurement's result for each bin of the tape's shots. ``wires`` are all of the device's."""
    results = []
    for shots in tape.shots:
        # As on PennyLane's own devices, the measurement's seed alone decides the bases.
        recipes = np.random.RandomState(measurement.seed).randint(0, 3, size=(shots, len(measurement.wires)))
        bits = _measured_bits(tape, measurement.wires, wires, recipes, options, generator)
        if isinstance(measurement, ShadowExpvalMP):
            shadow = qml.ClassicalShadow(bits, recipes, wire_map=measurement.wires.tolist())
            results.append(shadow.expval(measurement.H, measurement.k))
        else:
            results.append(np.stack([bits, recipes]).astype(np.int8))
    return results


def _measured_bits(
    tape: QuantumScript,
    measured_wires: Sequence[Hashable],
    wires: Sequence[Hashable],
    recipes: Array,
    options: Options,
    generator: np.random.Generator,
) -> Array:
    """One outcome for each recipe. The rotations into the bases are the circuit's last angles, so recipes are rows."""
    rotations = [gate(0.0, wire) for wire in measured_wires for gate in (qml.RZ, qml.RY)]
    translated = TranslatedTape([*tape.operations, *rotations], wires)
    distinct_recipes, recipe_of_shot = distinct_rows(recipes)
    rows = np.tile(translated.angles, (len(distinct_recipes), 1))
    rows[:, -len(rotations) :] = _ANGLES_OF_RECIPE[distinct_recipes].reshape(len(rows), -1)

    task = with_cuts(make_task(translated.program, options), options)
    shots_of_row = np.bincount(recipe_of_shot)
    qubits = translated.qubits(measured_wires)
    sampler = ExactSampler(task.program, qubits, len(rows), int(shots_of_row.max()), task.settings)
    check_limits(sampler.work(), task.settings)
    counts = sampler.draw(np.empty(0), rows, shots_of_row, generator)

    # The counts are in order of recipe, with equal outcomes together. Each goes to a random shot of its recipe.
    bits = np.empty(recipes.shape, np.int8)
    bits[np.lexsort((generator.random(len(recipes)), recipe_of_shot))] = counts.bits.repeat(counts.times, axis=0)
    return bits
