"""`Model`: a program trained on data."""

import logging
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from qknit.api.argument_types import Cluster, Dtype, Memory, Observe
from qknit.api.config import Minimize
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import make_task, with_cuts
from qknit.checks import whole_number
from qknit.circuit.bindings import Inputs, Params, bind_inputs, bind_params, by_name
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.engine.paths.cache import PathCache
from qknit.errors import InputError, LimitError
from qknit.formats.figures import check_picture
from qknit.formats.files import PathLike, check_output
from qknit.learn import checkpoint as fitted
from qknit.learn import starts
from qknit.learn.ansatz import Ansatz, Features
from qknit.learn.checkpoint import ModelState
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import with_trainable_cuts
from qknit.learn.data import Scaling, chunks
from qknit.learn.fitting import Fitting
from qknit.learn.measured import Measured
from qknit.learn.plot import plot_history
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings

_MOST_ZETAS = 20_000_000


class Model:
    """The exact model, or with ``terms`` the reduced partition model: scale · Re Σᵢ λᵢ Fᵢ(θ, ζᵢ, x) + bias.

    Keywords are ``observe``, ``params`` (where θ starts), ``blocks``, ``trainable_cuts``, ``seed``, ``dtype``
    (complex64 by default), ``memory``, ``threads`` and ``force``.
    """

    @takes_options
    def __init__(
        self,
        program: Program,
        terms: int | None = None,
        *,
        observe: Observe = None,
        params: Params = None,
        trainable_cuts: bool = False,
        blocks: int | None = None,
        max_qubits: int | None = None,
        minimize: Minimize | None = None,
        light_cone: bool = False,
        effort: float | None = None,
        seed: int = 0,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        cluster: Cluster = None,
        executor: Cluster = None,
        force: bool = False,
    ):
        options = checked_options(locals())
        options.setdefault("dtype", "complex64")
        task = with_cuts(make_task(program, options), options)
        program, request, settings, seed = task.program, task.request, task.settings, task.seed
        if not request.observables:
            raise InputError(f"{program.source}: a model needs an observable. Declare one, or pass --observe.")
        program = with_trainable_cuts(program) if options.get("trainable_cuts") else program
        ansatz = Ansatz.of(program, request.observables, None if terms is None else whole_number("terms", terms))
        if ansatz.terms * 2 * max(1, ansatz.zeta_shape[2]) > _MOST_ZETAS:
            raise LimitError(f"{ansatz.terms:,} terms are over the limit of {_MOST_ZETAS:,} values of ζ in all.")
        weights = starts.initial(ansatz, bind_params(program, options.get("params"), seed), seed)
        self._hold(
            ModelState(ansatz, weights, Scaling.none(program.width(per_row=True))),
            settings,
            seed,
        )

    def _hold(self, model: ModelState, settings: Settings, seed: int) -> None:
        self._fitted, self._settings, self._seed = model, settings, seed
        self._features: Features | None = None
        self.summary: dict[str, Any] = {}
        """The figures that ``qknit train --json`` prints, after `fit`."""

    @property
    def params(self) -> dict[str, Array]:
        """θ by name, as `qknit.run` takes it."""
        return by_name(self._fitted.ansatz.program, self._fitted.weights.theta.copy())

    @property
    def weights(self) -> dict[str, Array]:
        """``zeta``, of shape (terms, ket and bra, partition gates), ``lambda``, ``scale`` and ``bias``."""
        parts = zip(("zeta", "lambda", "scale", "bias"), self._fitted.weights[1:], strict=True)
        return {name: array.copy() for name, array in parts}

    @property
    def program(self) -> Program:
        return self._fitted.ansatz.program

    @property
    def classes(self) -> tuple[Any, ...]:
        """The labels in order; empty unless it has been trained as a classifier."""
        return self._fitted.task.classes if self._fitted.task else ()

    @property
    def history(self) -> list[dict[str, Any]]:
        """The figures at the start, and after each epoch."""
        return list(self._fitted.state.history) if self._fitted.state else []

    def fit(self, X: Inputs = None, y: Any = None, **options: Any) -> "Model":
        """Train from where the model stands. Without ``y`` it imitates its program's own exact output.

        Keywords are the options of ``qknit train``, and ``checkpoint``: a ``.qkz`` file written after each epoch.
        """
        options = checked_options(options)
        recipe, path = TrainingConfig.of(options), options.get("checkpoint")
        if path is not None:
            check_output(path, [], (".qkz",))
        if plot := options.get("plot"):
            check_picture(plot)
        stored = self._checkpoint(path) if options.get("resume") else None
        fitting = Fitting(self._fitted, self._settings, self._seed, recipe, X, y, options.get("device"))
        if stored:
            fitting.resume(stored, path)

        def keep(model: ModelState) -> None:
            self._fitted = model
            if path is not None:
                self.save(path)

        self.summary = fitting.run(keep)
        if plot:
            plot_history(plot, self.history)
        return self

    def predict(self, X: Inputs, *, shots: int | None = None, device: Any = None, seed: int = 0) -> Array:
        """For each row its value, or a classifier's label as it stood in the training data. See `measure` for shots."""
        return self._decoded(
            self.outputs(X) if shots is None and device is None else self.measure(X, shots, device=device, seed=seed)[0]
        )

    def measure(self, X: Inputs, shots: int | None, *, device: Any = None, seed: int = 0) -> tuple[Array, Array]:
        """`outputs` estimated with ``shots`` for each row, and their standard errors.

        A reduced model takes Hadamard tests, and an exact one quasi-probability cuts.
        """
        ansatz, seed = self._fitted.ansatz, whole_number("seed", seed, least=0)
        measured = Measured(
            ansatz,
            self._settings,
            whole_number("shots", shots),
            checked_options({"device": device}).get("device"),
            seed,
        )
        return measured.outputs(
            self._fitted.weights, self._fitted.scaling(bind_inputs(ansatz.program, X, self._seed, None)[0])
        )

    def _decoded(self, outputs: Array) -> Array:
        task = self._fitted.task
        return task.decode(outputs) if task else outputs if outputs.shape[1] > 1 else outputs[:, 0]

    def predict_proba(self, X: Inputs) -> Array:
        """For each row, the probability of each of `classes`."""
        if not (self._fitted.task and self.classes):
            raise InputError("only a model that has been trained on classes gives probabilities.")
        return self._fitted.task.chances(self.outputs(X))

    def outputs(self, X: Inputs) -> Array:
        """The model's function itself, of shape (rows, outputs)."""
        ansatz, weights = self._fitted.ansatz, self._fitted.weights
        inputs = bind_inputs(ansatz.program, X, self._seed, None)[0]
        if self._features is None or self._features.ansatz is not ansatz:
            self._features = Features(
                ansatz, replace(self._settings, batched=True, total_rows=max(len(inputs), 1000), calls=1)
            )
        features = self._features
        return np.concatenate(
            [weights.outputs(features(weights.angles, self._fitted.scaling(part))) for part in chunks(inputs)]
        )

    def save(self, path: PathLike) -> None:
        fitted.save(path, self._fitted, self._settings, self._seed)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        dtype: Any = None,
        memory: int | str | None = None,
        threads: int | None = None,
        force: bool = False,
        cluster: Any = None,
    ) -> "Model":
        stored, kept = fitted.load(path)
        settings = Settings(
            resources_of(dtype or kept["dtype"], memory, threads, cluster),
            force,
            path_cache=PathCache(kept["orders"]),
        )
        model = cls.__new__(cls)
        model._hold(stored, settings, whole_number("seed", kept["seed"], least=0))
        return model

    def __getstate__(self) -> dict[str, Any]:
        """Pickled as its archive, so that libraries such as scikit-learn can copy it."""
        with TemporaryDirectory() as folder:
            self.save(path := Path(folder, "model.qkz"))
            return {"archive": path.read_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "model.qkz")).write_bytes(state["archive"])
            vars(self).update(vars(self.load(path)))

    def __repr__(self) -> str:
        ansatz = self._fitted.ansatz
        kind = f"{ansatz.terms} terms" if ansatz.partition else "exact"
        return f"<Model of {ansatz.program.source}: {kind}, {max(0, len(self.history) - 1)} epochs trained>"

    def _checkpoint(self, path: PathLike | None) -> ModelState | None:
        if path is None:
            raise InputError("resume needs checkpoint=PATH, the file to go on from.")
        if not Path(path).exists():
            logging.getLogger("qknit").info("%s does not exist yet, so training starts from the beginning", path)
            return None
        stored, kept = fitted.load(path)
        self._settings = replace(
            self._settings, path_cache=PathCache(kept["orders"])
        )  # the same orders round the same way
        return stored
