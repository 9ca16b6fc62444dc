"""What a minimisation returns."""

import json
from dataclasses import dataclass, fields
from typing import Any

from qknit.circuit.bindings import params_by_name
from qknit.engine.arrays import Array
from qknit.formats.files import PathLike, check_output, write_text
from qknit.learn.minimisation.energy import Estimates
from qknit.learn.minimisation.run import MinimisationRun
from qknit.learn.state import TrainerState


@dataclass(frozen=True, eq=False, repr=False)
class Minimum:
    """The best parameters that `qknit.minimize` found, with the observable's value there.

    Attributes
    ----------
    value : float
        The observable's value at ``params``, without any penalty. With shots it is a fresh estimate, so that a lucky
        one among the restarts does not flatter it.
    error : float or None
        Its standard error. None for exact values.
    params : dict
        The parameters' arrays by name, as `qknit.run` takes them.
    log10_overhead : float
        The sampling overhead of the program's cuts at ``params``.
    converged : bool or None
        Whether L-BFGS stopped because it could gain no more. None for the other optimisers, which take every iteration.
    evaluations : int
        At how many points the observable was computed, in all restarts. The reverse pass gives a gradient with each.
    shots : int
        How many were taken in all.
    history : list of dict
        For the restart that won, the ``iteration``, its ``value`` and its ``log10_overhead``, from the start on. Except
        with L-BFGS, an iteration's value is the one from before its move.
    restart_values : list of float
        The value at which each restart ended. With shots these are the estimates by which the best was chosen.
    trade_off : list of dict
        If ``cutreg`` gave several strengths, then for each its ``cutreg``, ``value``, ``error``, ``log10_overhead``
        and ``params``. The other attributes then describe the first strength.

    Examples
    --------
    >>> import qknit
    >>> found = qknit.minimize(qknit.parse("qubits q[1]; param t = 1; ry(t) q"), observe="Z0")
    >>> round(found.value, 6), found.params["t"].round(3), found.converged
    (-1.0, np.float64(3.142), True)
    """

    value: float
    error: float | None
    params: dict[str, Array]
    log10_overhead: float
    converged: bool | None
    evaluations: int
    shots: int
    history: list[dict[str, float]]
    restart_values: list[float]
    trade_off: list[dict[str, Any]]

    def to_json(self) -> dict[str, Any]:
        """The attributes in plain lists and numbers, as the command line prints them.

        Returns
        -------
        dict
            Without those that do not apply.

        Examples
        --------
        >>> import qknit
        >>> found = qknit.minimize(qknit.parse("qubits q[1]; param t = 0; ry(t) q"), observe="Z0", iterations=0)
        >>> found.to_json()["params"]
        {'t': 0.0}
        """
        figures = {field.name: getattr(self, field.name) for field in fields(self)}
        figures["trade_off"] = [_as_json(point) for point in self.trade_off] or None
        figures["shots"] = self.shots or None
        return _as_json(figures)

    def save(self, path: PathLike) -> None:
        """Write the parameters to a file, which the option ``params`` of any command takes.

        Parameters
        ----------
        path
            A ``.json`` file.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.parse("qubits q[1]; param t = 1; ry(t) q; observe z = Z(q)")
        >>> qknit.minimize(program).save("params.json")
        >>> round(qknit.run(program, params="params.json").values["z"], 6)
        -1.0
        """
        check_output(path, [], (".json",))
        write_text(path, json.dumps(self.to_json()["params"]) + "\n")

    def __repr__(self) -> str:
        value = f"{self.value:.10g}" if self.error is None else f"{self.value:.6g} ± {self.error:.2g}"
        return f"<Minimum: {value} after {self.evaluations:,} evaluations>"


def _as_json(figures: dict[str, Any]) -> dict[str, Any]:
    """The figures that are not None, with the parameters as lists."""
    plain = {name: figure for name, figure in figures.items() if figure is not None}
    plain["params"] = {name: array.tolist() for name, array in figures["params"].items()}
    return plain


def minimum_of(run: MinimisationRun, state: TrainerState) -> Minimum:
    """Evaluate the restarts where they ended, and choose the best."""
    points = run.points_of(state.vector)
    of_all = run.energy.estimates(points)
    best_rows = run.best_rows(state, of_all.values)
    run.warn_if_unfinished(state, best_rows)
    of_best = _estimates_of_best(run, points, of_all, best_rows)
    log10_overheads = run.overhead.log10_of_each_row(points)

    by_strength: list[dict[str, Any]] = []
    for number, row in enumerate(best_rows.tolist()):
        by_strength.append(
            {
                "value": float(of_best.values[number]),
                "error": None if of_best.errors is None else float(of_best.errors[number]),
                "log10_overhead": float(log10_overheads[row]),
                "params": params_by_name(run.task.program, points[row].copy()),
            }
        )

    winner = int(best_rows[0])
    converged = None
    if run.config.optimizer == "lbfgs":
        converged = state.lbfgs is not None and bool(state.lbfgs.has_converged[winner])
    strengths = run.options.strengths
    return Minimum(
        **by_strength[0],
        converged=converged,
        evaluations=run.energy.tally.evaluations,
        shots=run.energy.tally.shots,
        history=_history_of(state, winner),
        restart_values=of_all.values[: run.options.restarts].tolist(),
        trade_off=[{"cutreg": strength, **by_strength[number]} for number, strength in enumerate(strengths)],
    )


def _estimates_of_best(run: MinimisationRun, points: Array, of_all: Estimates, best_rows: Array) -> Estimates:
    """The least of several noisy values is too low on average, so those that were chosen are measured again."""
    if of_all.errors is None:
        return Estimates(of_all.values[best_rows], errors=None)
    if run.options.rows == 1:
        return of_all
    return run.energy.estimates(points[best_rows])


def _history_of(state: TrainerState, row: int) -> list[dict[str, float]]:
    return [
        {"iteration": record["epoch"], "value": record["values"][row], "log10_overhead": record["log10_overheads"][row]}
        for record in state.history
    ]
