"""Ties a public function's keywords to the table of options: their checks, and their lines in its docstring.

A public function writes its keywords out, so that editors and type checkers see them, and then follows this pattern::

    @takes_options
    def run(program: Program, *, shots: int | None = None) -> Result:
        '''One line.

        Parameters
        ----------
        program
            The circuit.
        {options}
        '''
        options = checked_options(locals())
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

from qknit.api.config import OPTIONS
from qknit.api.files import with_files_read
from qknit.errors import InputError
from qknit.wording import listing, suggestion

# The options that a caller gave, by keyword, each checked as far as the table can.
Options: TypeAlias = dict[str, Any]

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_PLACEHOLDER = re.compile(r"^( *)\{options\}$", re.MULTILINE)
_DOCSTRING_WIDTH = 100


def checked_options(arguments: Mapping[str, Any]) -> Options:
    """The options among a function's arguments, checked, with any files read. None is the default, and is left out."""
    options = {}
    for keyword, value in arguments.items():
        if keyword not in OPTIONS or value is None:
            continue
        check = OPTIONS[keyword].check
        options[keyword] = check(keyword, value) if check else value
    if "program" not in arguments:
        return options
    return with_files_read(arguments["program"], options)


def refuse_unknown(given: Mapping[str, Any], known: Sequence[str]) -> None:
    """Raise an `InputError` for the first keyword that is not known, with the closest one that is."""
    for keyword in given:
        if keyword not in known:
            raise InputError(
                f"there is no option '{keyword}' here; there are {listing(known, 40)}.{suggestion(keyword, known)}"
            )


def takes_options(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Describe the function's keywords in its docstring, and answer a misspelt one with a suggestion."""
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name not in ("self", "cls")]

    @wraps(function)
    def with_known_keywords(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        refuse_unknown(keywords, known)
        return function(*arguments, **keywords)

    with_known_keywords.__doc__ = with_option_lines(function.__doc__, function)
    return with_known_keywords


def describes_options(cls: type[Returned]) -> type[Returned]:
    """Describe the keywords of a class's constructor in the class's docstring."""
    cls.__doc__ = with_option_lines(cls.__doc__, cls.__init__)
    return cls


def with_option_lines(docstring: str | None, function: Callable[..., Any]) -> str | None:
    """The docstring with ``{options}`` replaced by an entry for each keyword that it does not describe itself."""
    placeholder = _PLACEHOLDER.search(docstring or "")
    if docstring is None or placeholder is None:
        return docstring
    indent = placeholder[1]
    lines = []
    for name, parameter in inspect.signature(function).parameters.items():
        is_described = f"\n{indent}{name}\n" in docstring
        if parameter.kind is parameter.KEYWORD_ONLY and not is_described:
            lines.append(name)
            lines += ["    " + line for line in textwrap.wrap(OPTIONS[name].meaning, _DOCSTRING_WIDTH)]
    return docstring.replace(placeholder[0], textwrap.indent("\n".join(lines), indent))
