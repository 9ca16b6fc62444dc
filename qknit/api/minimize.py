"""`minimize`: the parameters at which an observable is least. The work is done in `qknit.learn.minimisation`."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Literal

from qknit.api.argument_types import (
    Circuit,
    ClusterChoice,
    ColumnChoice,
    Dtype,
    InputsOrFile,
    Memory,
    Observe,
    ParamsOrFile,
    PathFinder,
)
from qknit.api.config import Minimize, ShadowEstimator
from qknit.api.files import file_to_resume
from qknit.api.keywords import Options, checked_options, takes_options
from qknit.api.tasks import make_task, with_cuts, with_default_method
from qknit.circuit.bindings import bind_inputs, substitute_values
from qknit.devices.interface import Device
from qknit.devices.rounds import one_attempt
from qknit.errors import InputError
from qknit.formats.figures import check_picture
from qknit.formats.files import PathLike, check_output
from qknit.learn.choices import CutregForm, GradientMethod, Optimizer, RateSchedule, several_strengths
from qknit.learn.cutreg import with_trainable_cuts
from qknit.learn.minimisation.checkpoint import CheckpointWriter, open_checkpoint, resumed_state
from qknit.learn.minimisation.config import MinimisationConfig
from qknit.learn.minimisation.outcome import Minimum, minimum_of
from qknit.learn.minimisation.plot import plot_minimisation
from qknit.learn.minimisation.run import EnergyMonitor, MinimisationRun
from qknit.learn.minimisation.starts import with_every_start_declared
from qknit.learn.state import TrainerState
from qknit.learn.trainer import Trainer
from qknit.methods.base import DeviceMethod
from qknit.methods.request import Request
from qknit.methods.table import MethodName, method_named
from qknit.methods.task import Task
from qknit.wording import counted, listing, option_name, option_setting

_SECONDS_BETWEEN_CHECKPOINTS = 2.0  # an iteration may take far less time than writing a file


@takes_options
def minimize(
    program: "Circuit",
    *,
    observe: "Observe" = None,
    maximize: bool = False,
    restarts: int = 1,
    iterations: int | None = None,
    optimizer: Optimizer | Literal["spsa"] | None = None,
    gradient: GradientMethod | None = None,
    learning_rate: float | None = None,
    schedule: RateSchedule | None = None,
    freeze: str | Sequence[str] | None = None,
    cutreg: float | Sequence[float] | Mapping[int, float] | str | None = None,
    cutreg_form: CutregForm = "log",
    trainable_cuts: bool = False,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    plot: PathLike | None = None,
    method: MethodName | None = None,
    shots: int | None = None,
    epsilon: float | None = None,
    pilot: bool = False,
    device: Device | None = None,
    estimator: ShadowEstimator | None = None,
    ancillas: bool = False,
    fixed_cuts: bool = False,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    params: "ParamsOrFile" = None,
    inputs: "InputsOrFile" = None,
    columns: ColumnChoice = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: "ClusterChoice" = None,
    executor: "ClusterChoice" = None,
    force: bool = False,
    optimize: "PathFinder" = None,
    search_time: float | None = None,
) -> Minimum:
    """Find the parameters at which one observable is least, such as an energy.

    The search is local. Use ``restarts`` where there may be several valleys.

    Parameters
    ----------
    program
        The circuit, with its parameters; or a circuit of Qiskit.
    observe
        The one observable, in any form that `qknit.run` takes. Default: the program's only one.
    optimizer
        lbfgs, the default on exact values; adam, the default with shots; amsgrad; sgd; or spsa, which is adam with that
        gradient.
    gradient
        reverse, the default on exact values; spsa, the default with shots; parameter-shift; or finite-differences.
    learning_rate
        The size of a step, except for L-BFGS. Default: 0.05.
    freeze
        One parameter or several, by name, that keep their starting values.
    cutreg
        Add this strength times the logarithm of the cuts' sampling overhead to the value. A list of strengths is run
        side by side, and gives `Minimum.trade_off`. A mapping changes the strength after so many iterations.
    checkpoint
        A ``.qkz`` file that is written every few seconds, on an interruption and at the end.
    shots
        For each evaluation, the total over all fragments and circuits. Default: exact values.
    params
        Where the first restart begins: the parameters' arrays by name, or a file of them. Any that is left out starts
        as declared, or else near 0.
    inputs
        One row of values for the program's inputs, if it has any.
    dtype
        complex128, the default, or complex64.
    {options}

    Returns
    -------
    Minimum
        The value, the parameters, and how they were found.

    Raises
    ------
    InputError
        If an option is wrong, if there is not exactly one observable or nothing to vary, or if the checkpoint to
        resume comes from another run.
    LimitError
        If an evaluation is over the limit on memory or time.

    Examples
    --------
    >>> import qknit
    >>> program = qknit.parse('''
    ...     qubits q[2]
    ...     param t[3] = 0.1
    ...     ry(t[0]) q[0]; cx q[0], q[1]; ry(t[1..3]) q
    ...     observe energy = -Z(q[0]) * Z(q[1]) - X(q[0]) - X(q[1])
    ... ''')
    >>> found = qknit.minimize(program)
    >>> round(found.value, 6)  # −√5
    -2.236068
    >>> round(qknit.run(program, params=found.params).values["energy"], 6)
    -2.236068
    """
    options, strengths = _checked(locals())
    if checkpoint is not None:
        check_output(checkpoint, [], (".qkz",))
    if plot:
        check_picture(plot)

    task = _task_of(program, options)
    config = MinimisationConfig.of(options, strengths, issubclass(method_named(task.method), DeviceMethod))
    stored_file = file_to_resume(checkpoint) if resume else None
    stored = None if stored_file is None else open_checkpoint(stored_file)
    if stored is not None:
        task = replace(task, settings=replace(task.settings, path_cache=stored.path_cache))

    with one_attempt():  # so that another try finds all that the device has done
        run = MinimisationRun(task, config, options.get("params"))
        first_state = run.first_state() if stored is None else resumed_state(stored, run)
        last_state = _iterate(run, first_state, checkpoint)
        found = minimum_of(run, last_state)
    if plot:
        plot_minimisation(plot, run, last_state.history, found)
    return found


def _checked(arguments: Mapping[str, Any]) -> tuple[Options, tuple[float, ...]]:
    """The options, and any list of strengths. That list and ``optimizer="spsa"`` are forms that training lacks."""
    arguments = dict(arguments)
    strengths = several_strengths("cutreg", arguments["cutreg"])
    if strengths:
        arguments["cutreg"] = None
    if str(arguments["optimizer"]).lower() == "spsa":
        if arguments["gradient"] not in (None, "spsa"):
            raise InputError(f"the optimiser spsa has its own gradient; leave out {option_name('gradient')}.")
        arguments |= {"optimizer": "adam", "gradient": "spsa"}
    return checked_options(arguments), strengths


def _task_of(circuit: "Circuit", options: Options) -> Task:
    """The task for one observable, with the program's cuts found and its inputs written in."""
    task = make_task(circuit, with_default_method(options))
    program = task.program
    names = list(task.request.observables)
    if len(names) != 1:
        found = f"{len(names)}: {listing(names)}" if names else "none"
        remedy = option_setting("observe", "NAME" if names else "O")
        raise InputError(f"{program.source}: one observable is minimised, but there are {found}. Pass {remedy}.")

    rows = bind_inputs(program, options.get("inputs"), task.seed, rows=None).table
    if len(rows) > 1:
        raise InputError(f"the data has {counted(len(rows), 'row')}, but a minimisation is at one row of inputs.")
    if program.inputs and "inputs" not in options:
        logging.getLogger("qknit").warning(
            "no %s was given, so the minimum is for the one row of inputs that %s %d draws",
            option_name("inputs"),
            option_name("seed"),
            task.seed,
        )
    if program.inputs:
        program = substitute_values(program, inputs=rows[0])
    program = with_every_start_declared(program, options.get("params"))

    task = replace(task, program=program, request=Request(task.request.observables))
    task = with_cuts(task, {keyword: value for keyword, value in options.items() if keyword != "inputs"})
    if options.get("trainable_cuts"):
        task = replace(task, program=with_trainable_cuts(task.program))
    return task


def _iterate(run: MinimisationRun, first_state: TrainerState, checkpoint: PathLike | None) -> TrainerState:
    """Take the run's steps. The last finished one is stored whatever ends them, a device's failure too."""
    writer = None if checkpoint is None else CheckpointWriter(checkpoint, run)
    latest = first_state
    written_at = time.monotonic()
    try:
        # Closing the generator takes its progress bar down at once, whatever ends the loop.
        with closing(Trainer(run, EnergyMonitor(run), first_state).epochs()) as states:
            for latest in states:
                if writer and time.monotonic() - written_at > _SECONDS_BETWEEN_CHECKPOINTS:
                    writer.write(latest)
                    written_at = time.monotonic()
    except KeyboardInterrupt:
        if writer and latest.history:
            message = "interrupted, and saved in %s; add %s to go on"
            logging.getLogger("qknit").info(message, checkpoint, option_setting("resume"))
        raise
    finally:
        if writer and latest.history:
            writer.write(latest)
    return latest
