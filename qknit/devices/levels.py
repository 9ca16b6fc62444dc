"""Shots in a few levels, for devices that run all the circuits of a job equally often.

Circuit i wants nᵢ shots. It is repeated rᵢₗ times at each level l, and so gets mᵢ = Σₗ rᵢₗ · level_l. The levels are

    unit,  unit · base,  unit · base²,  …

so the rᵢₗ are the digits of mᵢ / unit. A larger unit needs fewer levels and repeats, but rounds the shots more
coarsely. Two things always hold. The total is unchanged, Σ mᵢ = Σ nᵢ. And no circuit loses much, mᵢ ≥ nᵢ / 1.08, so
that no variance grows by more than 8 %, whichever circuits it depends on.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from qknit.engine.arrays import Array

LARGEST_LOSS = 1.08  # the factor by which a circuit's shots may fall short

_MOST_LEVELS = 4
_COST_OF_A_JOB = 30  # in repeated circuits; a job has an overhead of seconds, and a circuit of far less
_LARGEST_UNIT = 10**6


class JobLimits(NamedTuple):
    """What one job may hold."""

    circuits: int
    shots: int  # of each circuit
    executions: int  # circuits times shots

    def circuits_at(self, shots: int) -> int:
        """The most circuits of a job that has so many shots."""
        return max(1, min(self.circuits, self.executions // shots))


class Level(NamedTuple):
    """The circuits that run with one number of shots."""

    shots: int
    repeats: Array  # (circuits,): how often each is run at this level


def level_shots(wanted: Array, limits: JobLimits, may_round: bool) -> list[Level]:
    """The levels that give each circuit about its wanted shots, or exactly those, in few jobs and with few repeats.

    >>> levels = level_shots(np.array([333, 167, 167, 333]), JobLimits(300, 10**4, 10**7), may_round=True)
    >>> [(level.shots, level.repeats.tolist()) for level in levels]
    [(40, [9, 4, 4, 8])]
    """
    most_shots = min(limits.shots, limits.executions)
    if limits.circuits == 1:  # each circuit is a job anyway
        return _as_they_are(wanted, most_shots)

    choices = []
    if len(np.unique(wanted)) <= _MOST_LEVELS:
        choices.append(_as_they_are(wanted, most_shots))
    units = _units_to_try(wanted, most_shots) if may_round else [1]
    for unit in units:
        multiples = _in_units(wanted, unit)
        left_over = _left_over(wanted, multiples, unit)
        for level_count in range(1, _MOST_LEVELS + 1 - len(left_over)):
            choices.append(_as_digits(multiples, unit, level_count, most_shots) + left_over)
    return min(choices, key=lambda levels: _cost(levels, limits))


def _as_they_are(wanted: Array, most_shots: int) -> list[Level]:
    """A level for each distinct number of shots. A circuit with too many is repeated at the limit first."""
    full_runs, rest = np.divmod(wanted, most_shots)
    levels = [Level(shots, (rest == shots).astype(np.int64)) for shots in np.unique(rest[rest > 0]).tolist()]
    if full_runs.any():
        levels.append(Level(most_shots, full_runs))
    return levels


def _units_to_try(wanted: Array, most_shots: int) -> list[int]:
    """The largest unit that rounds finely enough, and the largest such that also divides the total."""
    total = int(wanted.sum())
    largest = min(int(wanted.max()), most_shots, _LARGEST_UNIT)
    every_unit = np.arange(1, largest + 1)
    divisors = every_unit[total % every_unit == 0]
    spread_out = np.unique(np.geomspace(1, largest, 200).astype(np.int64))

    units = []
    for candidates in (divisors, spread_out):
        fitting = (unit for unit in candidates[::-1].tolist() if _least_multiples(wanted, unit).sum() <= total // unit)
        units.append(next(fitting))  # a unit of 1 always fits
    return units


def _least_multiples(wanted: Array, unit: int) -> Array:
    least: Array = np.ceil(wanted / LARGEST_LOSS / unit).astype(np.int64)
    return least


def _in_units(wanted: Array, unit: int) -> Array:
    """Each circuit's shots as a multiple of the unit. Those above the least go to the circuits that lack the most."""
    if unit == 1:
        return wanted
    multiples = _least_multiples(wanted, unit)
    spare = int(wanted.sum()) // unit - int(multiples.sum())
    if spare == 0:
        return multiples
    lacking = np.maximum(0, wanted / unit - multiples)
    ideal = lacking / lacking.sum() * spare
    extra = np.floor(ideal).astype(np.int64)
    by_remainder = np.argsort(extra - ideal, kind="stable")
    extra[by_remainder[: spare - extra.sum()]] += 1
    shots_in_units: Array = multiples + extra
    return shots_in_units


def _left_over(wanted: Array, multiples: Array, unit: int) -> list[Level]:
    """The shots that do not fill a unit, if any, as a level that holds only the circuit that lacks the most."""
    shots = int(wanted.sum()) % unit
    if shots == 0:
        return []
    repeats = np.zeros(len(wanted), np.int64)
    repeats[np.argmax(wanted - unit * multiples)] = 1
    return [Level(shots, repeats)]


def _as_digits(multiples: Array, unit: int, level_count: int, most_shots: int) -> list[Level]:
    base = max(2, ceil(int(multiples.max()) ** (1 / level_count)))
    place_values = {min(base**place, most_shots // unit) for place in range(level_count)}
    levels = []
    rest = multiples
    for place_value in sorted(place_values, reverse=True):
        digits, rest = np.divmod(rest, place_value)
        if digits.any():
            levels.append(Level(unit * place_value, digits))
    return levels


def _cost(levels: list[Level], limits: JobLimits) -> int:
    cost = 0
    for level in levels:
        circuits = int(level.repeats.sum())
        jobs = ceil(circuits / limits.circuits_at(level.shots))
        cost += _COST_OF_A_JOB * jobs + circuits
    return cost
