"""Turns the table of options into flags, and the flags that were given back into keywords."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

import qknit
from qknit.api.config import CUT_SEARCH, OPTIONS, REQUEST, RESOURCES, SHADOWS, Option
from qknit.checks import whole_number, wrong_value

Command: TypeAlias = Callable[..., None]
# Every flag of a command by its keyword: None or False where it was not given. It always has "json".
Flags: TypeAlias = dict[str, Any]

ProgramFile: TypeAlias = Annotated[Path, typer.Argument(metavar="FILE", help="A .qk, .qasm, .qsim or .qkz file.")]

# For the commands that read their table themselves.
ColumnList: TypeAlias = Annotated[
    str | None, typer.Option("--columns", metavar="A,B", help="The columns that fill the inputs, in that order.")
]

FLAG_OF_KEYWORD = {option.keyword: option.flag for option in OPTIONS.values() if option.flag_type}

# Groups of flags that several commands take.
PROGRAM = ("constants", "blocks")
CUTS = ("max_qubits", *CUT_SEARCH)
VALUES = ("params", "inputs", "columns", "rows", "seed")
RUN = (*REQUEST, "method", "shots", "epsilon", "pilot", *SHADOWS, *PROGRAM, *CUTS, *VALUES, *RESOURCES)

_JSON = Option("json", "Print one JSON object, and nothing else.", bool)


def takes(*keywords: str, meanings: Mapping[str, str] | None = None) -> Callable[[Command], Command]:
    """Give a command the flags of these options, and ``--json``. They arrive in its ``**flags``.

    ``meanings`` has the help of any that mean something else in this command.
    """
    options = [OPTIONS[keyword] for keyword in keywords]
    if meanings:
        options = [replace(each, flag_meaning=meanings.get(each.keyword, each.flag_meaning)) for each in options]

    def add_flags(command: Command) -> Command:
        # typer makes a command's flags from its signature, so the signature is replaced.
        written = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in written if parameter.kind != parameter.VAR_KEYWORD]
        parameters += [_as_parameter(option) for option in options]
        parameters.append(_as_parameter(_JSON))
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return add_flags


def output_option(metavar: str, meaning: str) -> Any:
    """The flag ``-o``, whose meaning differs from command to command."""
    return typer.Option("--output", "-o", metavar=metavar, help=meaning)


def load_program(file: Path, flags: Flags) -> "qknit.Program":
    """The program, with ``--set`` and ``--blocks`` applied and taken out of the flags."""
    constants = {}
    for setting in flags.pop("constants", None) or ():
        name, _, value = setting.partition("=")
        if not name.strip() or not value.strip():
            raise wrong_value("constants", setting, "NAME=VALUE, as in --set n=64")
        constants[name.strip()] = value
    program = qknit.load(file, constants)

    # Beside --max-qubits the blocks stay among the flags, so that the Python interface refuses the pair.
    if flags.get("blocks") is None or flags.get("max_qubits"):
        return program
    return program.in_blocks_of(whole_number("blocks", flags.pop("blocks")))


def keywords(flags: Flags) -> dict[str, Any]:
    """The flags that were given, as keywords of the Python interface."""
    given = {}
    for keyword, value in flags.items():
        is_absent = value is None or value is False or value == []
        if keyword != "json" and not is_absent:
            given[keyword] = value
    return given


def _as_parameter(option: Option) -> inspect.Parameter:
    meaning = re.sub(r"`(\w+)`", lambda match: FLAG_OF_KEYWORD[match[1]], option.flag_meaning or option.meaning)
    flag = typer.Option(option.flag, metavar=option.metavar, help=meaning)
    is_switch = option.flag_type is bool
    value_type = bool if is_switch else option.flag_type | None
    return inspect.Parameter(
        option.keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if is_switch else None,
        annotation=Annotated[value_type, flag],
    )
