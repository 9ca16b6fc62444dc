"""`Model`: a program trained on data. The work is done in `qknit.learn`."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Self

import numpy as np

from qknit.api.argument_types import Circuit, ClusterChoice, Dtype, Memory, Observe, ParamsOrFile, PathFinder
from qknit.api.config import Minimize
from qknit.api.files import file_to_resume
from qknit.api.keywords import checked_options, describes_options, takes_options
from qknit.api.model_inputs import as_in_training, columns_after_training
from qknit.api.tasks import make_task, with_cuts, with_search_options
from qknit.checks import whole_number
from qknit.circuit.bindings import Inputs, bind_inputs, bind_params, params_by_name
from qknit.circuit.program import Program
from qknit.devices.interface import Device
from qknit.devices.rounds import one_attempt
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.formats.datasets import Columns
from qknit.formats.figures import check_picture
from qknit.formats.files import PathLike, check_output
from qknit.learn.checkpoint import read_checkpoint, state_to_resume, write_checkpoint
from qknit.learn.choices import CutregForm, GradientMethod, Loss, Optimizer, RateSchedule, TaskName, TermStart
from qknit.learn.config import TrainingConfig
from qknit.learn.cutreg import with_trainable_cuts
from qknit.learn.data import InputScaling, chunks
from qknit.learn.features import SimulatedFeatures
from qknit.learn.history import TrainingMonitor
from qknit.learn.measured import MeasuredFeatures
from qknit.learn.objectives.base import Objective
from qknit.learn.objectives.imitation import imitation_objective
from qknit.learn.objectives.supervised import supervised_objective
from qknit.learn.plot import plot_history
from qknit.learn.run import TrainingRun
from qknit.learn.state import ModelState, TrainerState, make_model
from qknit.learn.trainer import Trainer
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.wording import counted, option_name

_LEAST_PLANNED_ROWS = 1000  # the paths of a first prediction serve the later ones too


@describes_options
class Model:
    """A program whose parameters are trained, on data or to imitate itself.

    The exact model's output is ``scale · ⟨M⟩ + bias``, where ⟨M⟩ is an observable's value at a row of inputs. The
    reduced partition model replaces the exact sum over the gate cuts by a few terms Fᵢ, each with trainable angles ζᵢ
    in place of the cut gates, and its output is ``scale · Re Σᵢ λᵢ Fᵢ + bias``.

    A model can be pickled and copied, trained or not. A copy leaves a cluster behind.

    Parameters
    ----------
    program
        The circuit, with its parameters θ, its inputs and at least one observable.
    terms
        The number of terms of the reduced model. None gives the exact model.
    params
        Where θ starts: the parameters' arrays by name. Any that is left out starts as declared.
    dtype
        complex64, the default, or complex128.
    {options}

    Raises
    ------
    InputError
        If an option is wrong, or the program has no observable.
    LimitError
        If there are too many terms to hold.

    Examples
    --------
    >>> import numpy as np
    >>> import qknit
    >>> program = qknit.parse("qubits q[2]; input x[2]; ry(x) q; cut cz q[0], q[1]; observe z = X(q)")
    >>> qknit.Model(program)
    <Model of <text>: exact, trained for 0 epochs>
    >>> X = np.random.default_rng(0).uniform(0, 1, (50, 2))
    >>> qknit.Model(program, terms=2).fit(X, X.sum(axis=1), epochs=3)
    <Model of <text>: 2 terms, trained for 3 epochs>
    """

    @takes_options
    def __init__(
        self,
        program: "Circuit",
        terms: int | None = None,
        *,
        observe: "Observe" = None,
        params: "ParamsOrFile" = None,
        head: bool = False,
        zeta_spread: float | None = None,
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
        cluster: "ClusterChoice" = None,
        executor: "ClusterChoice" = None,
        force: bool = False,
        optimize: "PathFinder" = None,
        search_time: float | None = None,
    ):
        options = checked_options(locals())
        options.setdefault("dtype", "complex64")
        task = with_cuts(make_task(program, options), options)
        program = task.program
        if not task.request.observables:
            raise InputError(
                f"{program.source}: a model needs an observable. Declare one, or pass {option_name('observe')}."
            )
        if trainable_cuts:
            program = with_trainable_cuts(program)

        model = make_model(program, task.request.observables, options.get("terms"))
        theta = bind_params(program, options.get("params"), task.seed)
        weights = model.initial_weights(theta, task.seed, options.get("zeta_spread"))
        if head:
            weights = weights.with_head()
        state = ModelState(model, weights, InputScaling.identity(program.input_size))
        self._set_up(state, task.settings, task.seed)

    def _set_up(self, state: ModelState, settings: Settings, seed: int) -> None:
        """Set every attribute, for a new model or a loaded one."""
        self._state = state
        self._settings = settings
        self._seed = seed
        self._summary: dict[str, float] = {}
        self._features: SimulatedFeatures | None = None  # planned at the first prediction

    @takes_options
    def fit(
        self,
        X: "Inputs" = None,
        y: ArrayLike | None = None,
        *,
        epochs: int | None = None,
        batch_size: int = 32,
        learning_rate: float | None = None,
        optimizer: Optimizer = "adam",
        schedule: RateSchedule = "decay",
        gradient: GradientMethod | None = None,
        tau: float | None = None,
        damping: float | None = None,
        loss: Loss | None = None,
        task: TaskName | None = None,
        validation: float = 0.1,
        patience: int | None = None,
        freeze: str | Sequence[str] | None = None,
        scale_inputs: tuple[float, float] | str | None = None,
        cutreg: float | Mapping[int, float] | str | None = None,
        cutreg_form: CutregForm = "log",
        rollback: bool = False,
        start: TermStart | None = None,
        rows: int | None = None,
        shots: int | None = None,
        device: Device | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        plot: PathLike | None = None,
    ) -> Self:
        """Train the model from where it stands, and set `history` and `summary`.

        If training is interrupted, as by Ctrl-C, the model and its checkpoint stand at the latest step.

        Parameters
        ----------
        X
            The inputs' arrays by name, or one array of rows whose columns fill the inputs in order of declaration. A
            data frame's columns are matched by name if they are named as the inputs, and the model then takes plain
            arrays to have that frame's order.
        y
            For each row a number, several numbers or a label. Without it a reduced model imitates its program's own
            exact output, and keeps its best epoch.
        scale_inputs
            A range (low, high), onto which each column of the inputs is mapped. The model keeps that map.
        rows
            Without `X` and `y`, how many rows of inputs to draw as declared. Default: 4,000.
        shots
            Train on values that are estimated with this many shots for each row. Default: exact values.
        plot
            A file to draw the history in: .png, .svg or .pdf.
        {options}

        Returns
        -------
        Model
            This model, trained.

        Raises
        ------
        InputError
            If the data or an option is wrong, if the checkpoint to resume comes from another run, or if the loss
            stops being finite.
        LimitError
            If a step is over the limit on memory or time.

        Examples
        --------
        >>> import numpy as np
        >>> import qknit
        >>> program = qknit.parse("qubits q[1]; input x; param t = 0; ry(x + t) q; observe z = Z(q)")
        >>> X = np.linspace(-2, 2, 40).reshape(-1, 1)
        >>> model = qknit.Model(program).fit(X, np.cos(X[:, 0] + 0.5), optimizer="lbfgs", epochs=2)
        >>> round(float(model.params["t"]), 2)
        0.5
        """
        options = checked_options(locals())
        config = TrainingConfig.of(options)
        if checkpoint is not None:
            check_output(checkpoint, [], (".qkz",))
        if plot:
            check_picture(plot)
        stored = self._read_to_resume(checkpoint) if resume else None

        columns = self._state.columns if stored is None else stored.columns
        self._state = replace(self._state, columns=columns_after_training(self.program, columns, X))
        X = as_in_training(self.program, self._state.columns, X)

        objective: Objective
        if y is None:
            objective = imitation_objective(self._state, X, config, self._settings, self._seed)
        else:
            objective = supervised_objective(self._state, X, y, config, self._settings, self._seed)
        with one_attempt():  # so that another try finds all that the device has done, from the first calibration on
            run = TrainingRun(self._state, objective, config, self._settings, self._seed, device)
            if checkpoint is not None and stored is not None:
                first_state = state_to_resume(checkpoint, stored, run.signature)
            else:
                first_state = run.first_state()
            last_state = self._train(run, first_state, checkpoint)

            self._update(run.model_after(last_state), checkpoint)
            self._summary = run.summary(self._state.weights, last_state.epochs_done)
        if plot:
            plot_history(plot, self.history)
        return self

    def _read_to_resume(self, checkpoint: PathLike | None) -> ModelState | None:
        """The model in the checkpoint, whose paths this one takes over; or None, if there is no such file yet."""
        file = file_to_resume(checkpoint)
        if file is None:
            return None
        stored = read_checkpoint(file)
        self._settings = replace(self._settings, path_cache=stored.path_cache)  # the same paths round the same way
        return stored.state

    def _train(self, run: TrainingRun, first_state: TrainerState, checkpoint: PathLike | None) -> TrainerState:
        """Take the run's steps, and keep the model after each epoch and on an interruption."""
        trainer = Trainer(run, TrainingMonitor(run), first_state)
        try:
            # Closing the generator takes its progress bar down at once, whatever ends the loop.
            with closing(trainer.epochs()) as epochs:
                for state in epochs:
                    self._update(run.model_during(state), checkpoint)
        except KeyboardInterrupt:
            self._update(run.model_during(trainer.state), checkpoint)
            raise
        return trainer.state

    def _update(self, state: ModelState, checkpoint: PathLike | None) -> None:
        self._state = state
        if checkpoint is not None:
            self.save(checkpoint)

    @takes_options
    def predict(self, X: "Inputs", *, shots: int | None = None, device: Device | None = None, seed: int = 0) -> Array:
        """Predict each row's value, or a classifier's label.

        Parameters
        ----------
        X
            Rows of inputs, as for `fit`.
        shots
            Estimate each row with this many shots, as `measure` does. Default: exact values.
        {options}

        Returns
        -------
        array
            Of shape (rows,), or (rows, outputs) for a regression on several targets. Labels are as they stood in the
            training data.

        Raises
        ------
        InputError
            If the inputs do not fit the program, or an option is wrong.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)")
        >>> model = qknit.Model(program).fit([[0.1], [0.4], [2.6], [3.0]], ["up", "up", "down", "down"], validation=0)
        >>> model.predict([[0.2], [2.9]]).tolist()
        ['up', 'down']
        """
        if shots is None and device is None:
            outputs = self.outputs(X)
        else:
            outputs, _ = self.measure(X, shots, device=device, seed=seed)
        return self._state.predictions(outputs)

    def predict_proba(self, X: "Inputs") -> Array:
        """Compute the probability of each class.

        Parameters
        ----------
        X
            Rows of inputs, as for `fit`.

        Returns
        -------
        array
            Of shape (rows, classes), in the order of `classes`.

        Raises
        ------
        InputError
            If the model has not been trained on classes, or the inputs do not fit the program.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)")
        >>> model = qknit.Model(program).fit([[0.1], [0.4], [2.6], [3.0]], ["up", "up", "down", "down"], validation=0)
        >>> model.predict_proba([[0.2], [2.9]]).round(1)
        array([[0.1, 0.9],
               [0.9, 0.1]])
        """
        task = self._state.task
        if task is None or not task.classes:
            raise InputError("only a model that has been trained on classes gives probabilities.")
        return task.probabilities(self.outputs(X))

    def outputs(self, X: "Inputs") -> Array:
        """Compute the model's function itself, which for a classifier is usually its logits.

        Parameters
        ----------
        X
            Rows of inputs, as for `fit`.

        Returns
        -------
        array
            Of shape (rows, outputs). An untrained model has an output for each observable.

        Raises
        ------
        InputError
            If the inputs do not fit the program.

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q"), observe=["Z0", "X0"])
        >>> model.outputs([[0.5], [1.0]]).round(3)
        array([[0.878, 0.479],
               [0.54 , 0.841]])
        """
        state = self._state
        inputs = self._input_table(X)
        features = self._planned_features(len(inputs))
        outputs = []
        for chunk in chunks(inputs):
            chunk_features = features(state.weights.angles, state.scaling(chunk))
            outputs.append(state.weights.outputs(chunk_features))
        return np.concatenate(outputs)

    def _input_table(self, X: "Inputs") -> Array:
        X = as_in_training(self.program, self._state.columns, X)
        return bind_inputs(self.program, X, self._seed, None).table

    def _planned_features(self, rows: int) -> SimulatedFeatures:
        """The features of the present model, planned afresh only if training has changed its observables."""
        model = self._state.model
        if self._features is None or self._features.model is not model:
            settings = replace(self._settings, batched=True, total_rows=max(rows, _LEAST_PLANNED_ROWS), calls=1)
            self._features = SimulatedFeatures(model, settings)
        return self._features

    @takes_options
    def measure(
        self, X: "Inputs", shots: int | None, *, device: Device | None = None, seed: int = 0
    ) -> tuple[Array, Array]:
        """Estimate `outputs` from shots: by Hadamard tests for a reduced model, and quasi-probability cuts otherwise.

        Parameters
        ----------
        X
            Rows of inputs, as for `fit`.
        shots
            The total over all fragments and circuits, for each row.
        {options}

        Returns
        -------
        values : array
            The estimated outputs, of shape (rows, outputs).
        errors : array
            Their standard errors, of the same shape.

        Raises
        ------
        InputError
            If the inputs do not fit the program, an option is wrong, or there are fewer shots than circuits.

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)"))
        >>> values, errors = model.measure([[0.8]], shots=100_000)
        >>> values.round(1), errors.round(3)
        (array([[0.7]]), array([[0.002]]))
        """
        options = checked_options(locals())
        shots = whole_number("shots", shots)  # here it has no default for None to stand for
        state = self._state
        features = MeasuredFeatures(state.model, self._settings, shots, device, options.get("seed", 0))
        measured = features.outputs(state.weights, state.scaling(self._input_table(X)))
        return measured.values, measured.errors

    @property
    def program(self) -> Program:
        """The program, with any cuts that were found or made trainable. Its parameters start as declared.

        For the trained circuit, pass ``params=model.params`` with it.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.parse("qubits q[2]; h q; cut cz q[0], q[1]; observe x = X(q)")
        >>> qknit.Model(program, trainable_cuts=True).program.params
        {'cut_angles': (1,)}
        """
        return self._state.model.program

    @property
    def params(self) -> dict[str, Array]:
        """A copy of the program's parameters θ by name, as `qknit.run` takes them.

        Examples
        --------
        >>> import qknit
        >>> qknit.Model(qknit.parse("qubits q[2]; param t[2] = 0.5; ry(t) q; observe z = Z(q)")).params
        {'t': array([0.5, 0.5])}
        """
        return params_by_name(self.program, self._state.weights.theta.copy())

    @property
    def weights(self) -> dict[str, Array]:
        """A copy of the model's own numbers, beside θ.

        - ``zeta``, of shape (terms, ket and bra, partition gates). The exact model has one term and no such gates.
        - ``lambda``, complex, of shape (outputs, terms); with a head, (outputs, observables, terms).
        - ``scale`` and ``bias``, of shape (outputs,).

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[2]; h q; cut cz q[0], q[1]; observe x = X(q)"), terms=3)
        >>> {name: array.shape for name, array in model.weights.items()}
        {'zeta': (3, 2, 2), 'lambda': (1, 3), 'scale': (1,), 'bias': (1,)}
        """
        weights = self._state.weights
        return {
            "zeta": weights.zeta.copy(),
            "lambda": weights.lambdas.copy(),
            "scale": weights.scale.copy(),
            "bias": weights.bias.copy(),
        }

    @property
    def classes(self) -> tuple[Any, ...]:
        """A classifier's labels, sorted. Empty unless the model has been trained on classes.

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)"))
        >>> model.fit([[0.1], [0.4], [2.6], [3.0]], ["up", "up", "down", "down"], epochs=1).classes
        ('down', 'up')
        """
        if self._state.task is None:
            return ()
        return self._state.task.classes

    @property
    def history(self) -> list[dict[str, Any]]:
        """The figures of the latest training run: at its start, and after each epoch. Empty before training.

        - ``epoch``: 0 for the start.
        - ``loss``: the mean over the epoch's steps.
        - ``validation_loss``, and a classifier's ``validation_accuracy``: if rows were held out.
        - ``log10_overhead``: the sampling overhead of the program's cuts.
        - ``entanglement``: the Meyer-Wallach measure, if `cutreg` was given.
        - ``factors``: by block, the size of its part of the output. A small one flattens every gradient.
        - ``gradient_norms``: by block, at the epoch's last step.
        - ``rolled_back``: the names of the blocks that `rollback` took back, if there were any.

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)"))
        >>> history = model.fit([[0.1], [0.8], [2.6]], [1.5, 1.2, 0.1], epochs=2, validation=0).history
        >>> [record["epoch"] for record in history], list(history[-1])
        ([0, 1, 2], ['epoch', 'loss', 'log10_overhead', 'factors', 'gradient_norms'])
        """
        if self._state.trainer_state is None:
            return []
        return list(self._state.trainer_state.history)

    @property
    def summary(self) -> dict[str, float]:
        """The figures of the weights that `fit` ended with. Empty before that, and in a model loaded from a file.

        - ``loss``: the mean over the training rows. In an imitation it is relative to that of always answering 0.
        - ``validation_loss``, and a classifier's ``validation_accuracy``: if rows were held out.
        - ``log10_overhead``: the sampling overhead of the program's cuts.
        - ``epochs``: how many were done.
        - ``effective_rank``: of a reduced model's terms, from 1 if they are copies of each other up to their number.

        Examples
        --------
        >>> import qknit
        >>> model = qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)"))
        >>> summary = model.fit([[0.1], [0.8], [2.6]], [1.5, 1.2, 0.1], epochs=2, validation=0).summary
        >>> list(summary), summary["epochs"]
        (['loss', 'log10_overhead', 'epochs'], 2)
        """
        return self._summary

    @summary.setter
    def summary(self, figures: dict[str, float]) -> None:
        self._summary = figures

    def save(self, path: PathLike) -> None:
        """Write the model to a file, from which it can predict and go on training.

        Parameters
        ----------
        path
            A ``.qkz`` file. It holds text and arrays, and no pickle.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import qknit
        >>> qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)")).save("model.qkz")
        >>> qknit.Model.load("model.qkz")
        <Model of model.qkz: exact, trained for 0 epochs>
        """
        write_checkpoint(path, self._state, self._settings, self._seed)

    @classmethod
    @takes_options
    def load(
        cls,
        path: PathLike,
        *,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        force: bool = False,
        optimize: "PathFinder" = None,
        search_time: float | None = None,
        cluster: "ClusterChoice" = None,
        executor: "ClusterChoice" = None,
    ) -> Self:
        """Read a model from a file.

        Parameters
        ----------
        path
            A ``.qkz`` file from `save`, a checkpoint of `fit`, or the output of ``qknit train`` or ``qknit reduce``.
        dtype
            complex64 or complex128. Default: the precision that it was saved with.
        {options}

        Returns
        -------
        Model
            The model, with its history.

        Raises
        ------
        InputError
            If the file is missing or damaged or holds no model, or an option is wrong.

        Examples
        --------
        >>> import qknit
        >>> qknit.Model(qknit.parse("qubits q[1]; input x; ry(x) q; observe z = Z(q)")).save("model.qkz")
        >>> qknit.Model.load("model.qkz", dtype="complex128").predict([[1.0]]).round(6)
        array([0.540302])
        """
        stored = read_checkpoint(path)
        resources = resources_of(stored.dtype if dtype is None else dtype, memory, threads, cluster, executor)
        settings = Settings(resources, force=bool(force), path_cache=stored.path_cache)
        settings = with_search_options(settings, checked_options({"optimize": optimize, "search_time": search_time}))
        model = cls.__new__(cls)
        model._set_up(stored.state, settings, whole_number("seed", stored.seed, least=0))
        return model

    def __getstate__(self) -> dict[str, Any]:
        """What pickle stores: all but the compiled networks. The settings keep their paths, so a copy rounds alike."""
        return vars(self) | {"_features": None}

    def __repr__(self) -> str:
        epochs = max(0, len(self.history) - 1)
        return (
            f"<Model of {self.program.source}: {self._state.model.description}, trained for {counted(epochs, 'epoch')}>"
        )


# The two functions below are for `qknit.api.model_tables`. They are not methods, because those would be public.


def state_of(model: Model) -> ModelState:
    """All that a model holds."""
    return model._state


def set_columns(model: Model, columns: Columns) -> None:
    """Have a model remember the columns of the table that it is about to be trained on."""
    model._state = replace(model._state, columns=columns)
