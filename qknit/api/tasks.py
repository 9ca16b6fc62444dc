"""From checked options to a task: options → program → cuts. Every public function that computes starts here."""

from dataclasses import replace

from qknit.api.argument_types import Circuit
from qknit.api.config import CUT_SEARCH, REQUEST
from qknit.api.finding import cut_to_fit
from qknit.api.hosts import as_program
from qknit.api.keywords import Options, checked_options
from qknit.circuit.bindings import Bindings, bind
from qknit.circuit.program import Program
from qknit.engine.paths.cache import PathCache
from qknit.engine.paths.outside import OWN_SEARCH, outside_optimizer
from qknit.errors import InputError
from qknit.methods.plan_file import StoredPlan, stored_plan
from qknit.methods.request import Request
from qknit.methods.result_memory import check_drawn_rows_fit, drawn_bytes
from qknit.methods.table import DEFAULT_DEVICE_METHOD, DEFAULT_METHOD
from qknit.methods.task import ShotConfig, Task
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.wording import option_name


def make_task(program: Circuit, options: Options) -> Task:
    """The program with its blocks, what is asked of it, and every default. No search is made; see `with_cuts`."""
    program = with_blocks(program, options)
    plan = stored_plan(program)
    if plan is not None:
        options = _with_stored_defaults(options, plan)
    return Task(
        program=program,
        request=request_of(program, options),
        method=options.get("method", DEFAULT_METHOD),
        settings=_settings_of(options, plan),
        seed=options.get("seed", 0),
        shot_config=_shot_config_of(options),
        drawn_bytes=drawn_bytes(program, options.get("rows", 0)),
    )


def with_default_method(options: Options) -> Options:
    """The options with a method that takes shots, if they ask for shots and name no method."""
    if options.keys() & {"shots", "epsilon", "device"}:
        return {"method": DEFAULT_DEVICE_METHOD} | options
    return options


def with_blocks(program: Circuit, options: Options) -> Program:
    """The program in the ``blocks`` that were given, if any, once it is sure that the options agree."""
    program = as_program(program)
    _refuse_conflicts(options)
    if "blocks" in options:
        return program.in_blocks_of(options["blocks"])
    return program


def with_cuts(task: Task, options: Options) -> Task:
    """The task with its program cut to fit ``max_qubits``, if that was given."""
    if "max_qubits" not in options:
        return task
    return replace(task, program=cut_to_fit(task.program, task.request, task.method, options))


def bindings_of(program: Program, options: Options) -> Bindings:
    """The parameters and rows of inputs that were given, and the rest drawn as declared."""
    if "rows" in options:
        check_drawn_rows_fit(program, options["rows"], resources_of(memory=options.get("memory")).memory)
    return bind(program, options.get("params"), options.get("inputs"), options.get("seed", 0), options.get("rows"))


def request_of(program: Program, options: Options) -> Request:
    """What the options ask of the program."""
    return Request.of(program, **{keyword: options.get(keyword) for keyword in REQUEST})


def _refuse_conflicts(options: Options) -> None:
    """Refuse two options that settle the same thing, and an option that needs another."""
    max_qubits = option_name("max_qubits")
    if "blocks" in options and "max_qubits" in options:
        raise InputError(f"give {option_name('blocks')} or {max_qubits}, not both: {max_qubits} chooses the cuts.")
    for keyword in CUT_SEARCH:
        if options.get(keyword) and "max_qubits" not in options:
            raise InputError(f"{option_name(keyword)} steers the search for cuts, so it needs {max_qubits}.")
    if "shots" in options and "epsilon" in options:
        epsilon = option_name("epsilon")
        raise InputError(f"give {option_name('shots')} or {epsilon}, not both: {epsilon} chooses the shots.")


def _with_stored_defaults(options: Options, plan: StoredPlan) -> Options:
    """A plan's file answers what it was compiled for, unless the call asks for something else."""
    defaults = checked_options(plan.options)
    if not options.get("measured"):  # a switch that is off was not given
        options = {keyword: value for keyword, value in options.items() if keyword != "measured"}
    if any(keyword in options for keyword in REQUEST if keyword != "measured"):
        defaults = {keyword: value for keyword, value in defaults.items() if keyword not in REQUEST}
    return defaults | options


def _settings_of(options: Options, plan: StoredPlan | None) -> Settings:
    resources = resources_of(
        dtype=options.get("dtype", "complex128"),
        memory=options.get("memory"),
        threads=options.get("threads"),
        cluster=options.get("cluster"),
        executor=options.get("executor"),
    )
    settings = Settings(resources, force=options.get("force", False))
    if plan is not None:
        settings = replace(
            settings, batched=plan.batched, total_rows=plan.total_rows, calls=plan.calls, path_cache=plan.path_cache
        )
    return with_search_options(settings, options)


def with_search_options(settings: Settings, options: Options) -> Settings:
    """The settings with ``optimize`` and ``search_time``. Either sets aside the paths of a compiled file."""
    optimize = options.get("optimize", OWN_SEARCH)
    search_time = options.get("search_time")
    if isinstance(optimize, str) and optimize == OWN_SEARCH:
        if search_time is None:
            return settings
        return replace(settings, search_time=search_time, path_cache=PathCache())

    if not isinstance(optimize, str) and not callable(optimize):
        raise InputError(
            f"{option_name('optimize')} takes a preset's name or an optimiser. A path or a tree suits only one "
            "network, and a circuit has several; to contract one network by it, use qknit.contraction."
        )
    # The paths on the disk are qknit's own, and stay apart from these.
    return replace(
        settings,
        optimizer=outside_optimizer(optimize, search_time),
        search_time=search_time,
        path_cache=PathCache(uses_disk=False),
    )


def _shot_config_of(options: Options) -> ShotConfig:
    keywords = ("shots", "epsilon", "pilot", "device", "delta", "estimator", "ancillas", "fixed_cuts")
    return ShotConfig(**{keyword: options[keyword] for keyword in keywords if keyword in options})
