"""The one table of options. It feeds the keywords' checks and docstrings, the command line's flags, and the manual.

To add an option, add its record here, name it in the signature of each function that takes it, and list it in the
`takes` of each command. This module loads nothing heavy, so that ``qknit --help`` is instant.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from qknit.checks import choice, is_from, real_number, whole_number, wrong_value
from qknit.errors import InputError
from qknit.learn import choices as training
from qknit.methods.table import DEFAULT_DEVICE_METHOD, DEFAULT_METHOD, METHODS
from qknit.wording import listing, option_name

Minimize: TypeAlias = Literal["overhead", "gates"]
ShadowEstimator: TypeAlias = Literal["unbiased", "mean", "median", "likelihood"]

# Is given the keyword and the user's value. Returns the value in its plain form, or raises an `InputError`.
Check: TypeAlias = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Option:
    """A keyword of the Python interface, and the flag that stands for it."""

    keyword: str
    meaning: str  # another option's keyword in backticks becomes its flag on the command line
    flag_type: Any = None  # what the command line parses; None if only Python has this option
    metavar: str | None = None  # what stands for the value in a command's help
    check: Check | None = None  # None if the value can be checked only against the program or the machine
    flag_meaning: str | None = None  # where the flag takes a file or text, and the keyword an object
    other_flag: str | None = None  # where the flag is not the keyword with hyphens

    @property
    def flag(self) -> str:
        """Such as ``--max-qubits``."""
        return self.other_flag or "--" + self.keyword.replace("_", "-")


def _switch(keyword: str, meaning: str, flag_meaning: str | None = None) -> Option:
    """An option that is on or off."""
    return Option(keyword, meaning, flag_type=bool, check=lambda _, value: bool(value), flag_meaning=flag_meaning)


def _one_of(words: Collection[str]) -> Check:
    return partial(choice, accepted=words)


def _number(takes: str, allowed: Callable[[float], bool]) -> Check:
    return partial(real_number, takes=takes, allowed=allowed)


def _method(keyword: str, name: Any) -> str:
    if isinstance(name, str) and name == "reduced":  # the cost report has a row of that name
        raise InputError(f"the reduced model is trained, and is not a method. Ask for it with {option_name('terms')}.")
    return choice(keyword, name, METHODS)


def _device(keyword: str, device: Any) -> Any:
    from qknit.devices.interface import Device

    # Qiskit's samplers and back ends have a `run` too, which takes other things.
    if not isinstance(device, Device) or is_from(device, "qiskit"):
        raise InputError(
            f"{keyword} must be a qknit device. Wrap a Qiskit sampler as qknit.interop.qiskit.Device(sampler)."
        )
    return device


def column_keys(keyword: str, columns: Any) -> list[str | int]:
    """From text such as ``a,b``, or from a list. A comma within brackets, as in ``w[0, 1]``, belongs to a name."""
    if isinstance(columns, str):
        columns = [name.strip() for name in re.split(r",(?![^\[]*\])", columns)]
    keys = list(columns) if isinstance(columns, Iterable) else [columns]
    if not keys or not all(isinstance(key, str | Integral) and key != "" for key in keys):
        raise wrong_value(keyword, columns, "the names or numbers of columns")
    return [key if isinstance(key, str) else int(key) for key in keys]


def _observables(_keyword: str, observe: Any) -> Any:
    from qknit.api.hosts import with_operators_read

    return with_operators_read(observe)


def _path_finder(_keyword: str, optimize: Any) -> Any:
    from qknit.engine.paths.outside import OWN_SEARCH, check_preset

    if isinstance(optimize, str) and optimize != OWN_SEARCH:
        check_preset(optimize)
    return optimize


_from_zero = partial(whole_number, least=0)

_WHAT_TO_COMPUTE = (
    Option(
        "observe",
        "One observable, a list of them, or a mapping from their names. Each is a declared name, a text such as "
        "'ZZII' or '0.5 Z0 Z1 + X3', ``'@FILE'``, a mapping from texts to weights, or an operator of Qiskit or "
        "PennyLane. Default: all declared.",
        flag_type=list[str],
        metavar="O",
        check=_observables,
        flag_meaning="A declared name, ZZII, '0.5 Z0 Z1 + X3', an expression or @FILE; repeats. Default: all declared.",
    ),
    Option(
        "amplitude",
        "One bit string or several, with qubit 0 first, whose amplitudes are wanted.",
        flag_type=list[str],
        metavar="BITS",
        flag_meaning="The amplitude of a bit string, qubit 0 first; repeats.",
    ),
    Option(
        "marginal",
        "The qubits, or with `measured` the bits, whose joint distribution is wanted.",
        flag_type=str,
        metavar="0,1,5",
    ),
    Option("sample", "Draw this many outcomes of all qubits.", flag_type=int, metavar="N", check=whole_number),
    Option(
        "top",
        "Find this many likeliest outcomes, of all qubits or of those in `marginal`.",
        flag_type=int,
        metavar="K",
        check=whole_number,
    ),
    _switch(
        "measured",
        "Give the outcomes of `sample`, `marginal` and `top` as the program's classical bits, with bit 0 first.",
    ),
    Option(
        "method",
        f"{listing(METHODS, last='or')}. Default: {DEFAULT_METHOD}, or {DEFAULT_DEVICE_METHOD} with shots.",
        flag_type=str,
        metavar="M",
        check=_method,
    ),
)

_SHOTS = (
    Option(
        "shots",
        "The total over all fragments and circuits, for each row of inputs.",
        flag_type=int,
        metavar="N",
        check=whole_number,
    ),
    Option(
        "epsilon",
        "The standard error to aim for, in place of `shots`. Default for a method that takes shots: 0.01.",
        flag_type=float,
        metavar="E",
        check=_number("a number above 0", lambda epsilon: epsilon > 1e-100),
    ),
    _switch("pilot", "Spend a tenth of the shots on finding where the rest should go."),
    Option(
        "device",
        "What runs the circuits, such as a `qknit.interop.qiskit.Device`. Default: the built-in ideal sampler.",
        check=_device,
    ),
    Option(
        "estimator",
        "Of shadows: unbiased (the default of a run), mean (that of stored snapshots), median or likelihood.",
        flag_type=str,
        metavar="E",
        check=_one_of(get_args(ShadowEstimator)),
    ),
    _switch("ancillas", "Take snapshots with Bell pairs, in place of random preparations."),
    _switch("fixed_cuts", "Take snapshots of the cut wires by a fixed schedule."),
    Option(
        "delta",
        "The chance of failure in the papers' bounds. Default: 0.05.",
        flag_type=float,
        metavar="D",
        check=_number("a chance between 0 and 1", lambda delta: 0 < delta < 1),
    ),
)

_CUTS = (
    Option(
        "blocks",
        "Blocks of this many qubits, in place of the program's own.",
        flag_type=int,
        metavar="N",
        check=whole_number,
    ),
    Option(
        "max_qubits", "Find cuts first, so that no fragment is wider.", flag_type=int, metavar="N", check=whole_number
    ),
    Option(
        "minimize",
        "What the cuts keep least: overhead (the default), or gates, the number of cut gates.",
        flag_type=str,
        metavar="M",
        check=_one_of(get_args(Minimize)),
    ),
    _switch("light_cone", "Before finding cuts, drop the gates that no observable feels."),
    Option(
        "effort",
        "Search for cuts this many times as long. Default: 1.",
        flag_type=float,
        metavar="X",
        check=_number("a number above 0, up to 1000", lambda effort: 0 < effort <= 1000),
    ),
)

_VALUES = (
    Option(
        "constants",
        "Values by name that override a ``.qk`` program's constants.",
        flag_type=list[str],
        metavar="NAME=VALUE",
        flag_meaning="Override a constant, also from a file as in E=@edges.csv; repeats.",
        other_flag="--set",
    ),
    Option(
        "params",
        "The parameters' arrays by name, or a file of them. Any that is left out starts as declared.",
        flag_type=Path,
        metavar="F",
        flag_meaning="Parameters by name, in JSON or .npz; or a .qkz from train or minimize. Default: as declared.",
    ),
    Option(
        "inputs",
        "The inputs' arrays by name; one array of rows, whose columns fill the inputs in order of declaration; or a "
        "data frame or a file, whose columns are matched by name if they are named as the inputs. "
        "Default: one row, drawn as declared.",
        flag_type=Path,
        metavar="F",
        flag_meaning="Rows of inputs: CSV, TSV, .xlsx, .npy, .npz or JSON; - reads a pipe.",
        other_flag="--data",
    ),
    Option(
        "columns",
        "The columns of `inputs` that fill the inputs, in that order: their names, or their numbers from 0.",
        flag_type=str,
        metavar="A,B",
        check=column_keys,
    ),
    Option(
        "rows",
        "Without `inputs`, draw this many rows of inputs as declared.",
        flag_type=int,
        metavar="N",
        check=whole_number,
    ),
    Option("seed", "One seed gives one result. Default: 0.", flag_type=int, metavar="S", check=_from_zero),
)

_RESOURCES = (
    Option("dtype", "complex128, or complex64, which is the default for training.", flag_type=str, metavar="D"),
    Option(
        "memory",
        "The memory limit, in bytes or as in 4GB. Default: half of the machine's.",
        flag_type=str,
        metavar="4GB",
    ),
    Option("threads", "How many to use. Default: one for each core.", flag_type=int, metavar="N", check=whole_number),
    Option(
        "cluster",
        "A Dask scheduler's address, 'local', a Dask client or another executor, to spread the work over.",
        flag_type=str,
        metavar="ADDRESS",
        flag_meaning="Of a Dask scheduler, or local.",
    ),
    Option("executor", "Another name for `cluster`."),
    _switch("force", "Run even if the estimate is over an hour."),
    Option(
        "optimize",
        "Who finds the contraction paths: auto, which is qknit's own search and the default; or a preset or an "
        "optimiser of cotengra or opt_einsum.",
        flag_type=str,
        metavar="O",
        check=_path_finder,
        flag_meaning="Who finds the paths: auto (the default), or a preset of cotengra or opt_einsum, such as auto-hq.",
    ),
    Option(
        "search_time",
        "Search so many seconds for a contraction's paths, in place of the budget that repeats.",
        flag_type=float,
        metavar="SECONDS",
        check=_number("a number of seconds above 0", lambda seconds: 0 < seconds < 1e9),
    ),
)

_TRAINING = (
    Option("terms", "The number of terms of the reduced model.", flag_type=int, metavar="L", check=whole_number),
    _switch("head", "Let every output read all the observables, through a trainable linear map."),
    Option(
        "zeta_spread",
        "How far apart the terms start: the standard deviation of each ζ, whose period is 2. Default: 0.3.",
        flag_type=float,
        metavar="S",
        check=_number("a number from 0 up to 100", lambda spread: 0 <= spread <= 100),
    ),
    _switch("trainable_cuts", "Turn each cut cz or cx into a trainable rzz."),
    Option(
        "task",
        "regression or classification. Default: what the targets look like.",
        flag_type=str,
        metavar="T",
        check=_one_of(get_args(training.TaskName)),
    ),
    Option(
        "scale_inputs",
        "Map each column's range onto this one.",
        flag_type=str,
        metavar="LOW,HIGH",
        check=training.input_range,
    ),
    Option(
        "epochs",
        "Passes over the data. Default: 20, or more for little data.",
        flag_type=int,
        metavar="N",
        check=_from_zero,
    ),
    Option("batch_size", "The rows of one step. Default: 32.", flag_type=int, metavar="N", check=whole_number),
    Option(
        "learning_rate",
        "The size of a step. Default: 0.01, and less past 64 qubits.",
        flag_type=float,
        metavar="R",
        check=_number("a number above 0", lambda rate: rate > 0),
    ),
    Option(
        "optimizer",
        "adam (the default), amsgrad, sgd or lbfgs.",
        flag_type=str,
        metavar="O",
        check=training.word_of(training.Optimizer),
    ),
    Option(
        "schedule",
        "Of the learning rate: decay (the default), constant or cosine.",
        flag_type=str,
        metavar="S",
        check=training.word_of(training.RateSchedule),
    ),
    Option(
        "gradient",
        "reverse (the default), parameter-shift (the default with `shots`), finite-differences, spsa or guided-spsa.",
        flag_type=str,
        metavar="G",
        check=training.word_of(training.GradientMethod),
    ),
    Option(
        "tau",
        "Of guided-spsa: the share of each batch that goes by the shift rule. Default: 0.5.",
        flag_type=float,
        metavar="T",
        check=_number("a share above 0, up to 1", lambda share: 0 < share <= 1),
    ),
    Option(
        "damping",
        "Of guided-spsa: no other row's Jacobian is longer than this times those rows' mean. Default: 1.",
        flag_type=float,
        metavar="D",
        check=_number("a number above 0", lambda damping: damping > 0),
    ),
    Option(
        "loss",
        "squared, absolute, logistic or softmax. Default: what suits the target.",
        flag_type=str,
        metavar="L",
        check=_one_of(get_args(training.Loss)),
    ),
    Option(
        "validation",
        "The share of the rows that is held out; 0 for none. Default: 0.1.",
        flag_type=float,
        metavar="FRACTION",
        check=_number("a fraction from 0 to below 1", lambda share: 0 <= share < 1),
    ),
    Option(
        "patience",
        "Stop after this many epochs without a gain, and keep the best.",
        flag_type=int,
        metavar="N",
        check=whole_number,
    ),
    Option(
        "freeze",
        "What not to train, one name or several: a parameter, or theta, zeta, lambda, scale or bias.",
        flag_type=list[str],
        metavar="NAME",
        check=training.frozen_names,
        flag_meaning="A parameter, or theta, zeta, lambda, scale or bias; repeats.",
    ),
    Option(
        "cutreg",
        "Penalise the overhead: 0.01, or in steps by epoch, {0: 0.01, 10: 0.0001}.",
        flag_type=str,
        metavar="STRENGTH",
        check=training.cutreg_steps,
        flag_meaning="Penalise the overhead: 0.01, or in steps by epoch, 0.01,10:0.0001.",
    ),
    Option(
        "cutreg_form",
        "log (the default) or sum.",
        flag_type=str,
        metavar="F",
        check=training.word_of(training.CutregForm),
    ),
    _switch("rollback", "Take back the steps of a block whose factor collapses."),
    Option(
        "start",
        "Where the terms start: neutral or subset.",
        flag_type=str,
        metavar="S",
        check=training.word_of(training.TermStart),
    ),
    Option("checkpoint", "A ``.qkz`` file that is written after each epoch."),
    _switch(
        "resume",
        "Go on from `checkpoint`, if that file exists.",
        flag_meaning="Go on from the checkpoint in the output file.",
    ),
)

_MINIMISING = (
    _switch("maximize", "Find the greatest value, and not the least."),
    Option(
        "restarts",
        "Search from so many starts side by side, and keep the best. Default: 1.",
        flag_type=int,
        metavar="N",
        check=whole_number,
    ),
    Option(
        "iterations",
        "The most steps to take. Default: 500; or 100 with shots and a gradient other than spsa.",
        flag_type=int,
        metavar="N",
        check=_from_zero,
    ),
)

_OUTPUT = (Option("plot", "A file to draw it in: .png, .svg or .pdf.", flag_type=Path, metavar="F"),)

OPTIONS: dict[str, Option] = {
    option.keyword: option
    for option in (*_WHAT_TO_COMPUTE, *_SHOTS, *_CUTS, *_VALUES, *_RESOURCES, *_TRAINING, *_MINIMISING, *_OUTPUT)
}

# Groups of options that go together.
REQUEST = ("observe", "amplitude", "marginal", "sample", "top", "measured")
SHADOWS = ("estimator", "ancillas", "fixed_cuts")
CUT_SEARCH = ("minimize", "light_cone", "effort")
RESOURCES = ("dtype", "memory", "threads", "cluster", "force", "optimize", "search_time")
