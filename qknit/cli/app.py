"""The ``qknit`` command: its list of commands, and how errors become messages and exit statuses."""

import gc
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer

from qknit import __version__, progress, wording
from qknit.cli.check import check
from qknit.cli.compile import compile
from qknit.cli.convert import convert
from qknit.cli.cost import cost
from qknit.cli.cut import cut
from qknit.cli.draw import draw
from qknit.cli.estimate import estimate
from qknit.cli.export import export
from qknit.cli.interrupt import stop_promptly_on_interrupt
from qknit.cli.minimize import minimize
from qknit.cli.options import FLAG_OF_KEYWORD
from qknit.cli.output import NotePrinter, printable
from qknit.cli.predict import predict
from qknit.cli.progress_bar import progress_bar
from qknit.cli.reconstruct import reconstruct
from qknit.cli.reduce import reduce
from qknit.cli.run import run
from qknit.cli.shadows import shadows
from qknit.cli.train import train
from qknit.errors import LimitError, QknitError

# Exit statuses.
_BAD_INPUT = 2
_OVER_A_LIMIT = 3

# In the order of --help.
_COMMANDS = (
    check,
    draw,
    cost,
    cut,
    run,
    compile,
    convert,
    minimize,
    train,
    reduce,
    predict,
    export,
    reconstruct,
    shadows,
    estimate,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qknit {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Cut quantum circuits, and knit the results together.

    Exit status: 0 done, 2 bad input or usage, 3 over a limit.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. Without ``arguments`` it reads the process's own, and takes the process for its own."""
    owns_process = arguments is None
    if owns_process:
        stop_promptly_on_interrupt()
        gc.set_threshold(100_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # θ and ± must not fail on a narrow code page

    try:
        with _speaking_to_a_terminal():
            app(arguments, prog_name="qknit")
    except LimitError as error:
        _fail(str(error), _OVER_A_LIMIT)
    except QknitError as error:
        _fail(str(error), _BAD_INPUT)
    except MemoryError:
        _fail("the machine ran out of memory. Pass a lower --memory, or ask for less.", _OVER_A_LIMIT)
    except OSError as error:
        # Files word their own failures, so this is standard output. Python would fail again on flushing it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(f"{error.filename or 'the output'} cannot be written: {error.strerror}.", _BAD_INPUT)
    finally:
        if owns_process:
            gc.freeze()  # the process is ending, and need not search numba's many objects for cycles


@contextmanager
def _speaking_to_a_terminal() -> Iterator[None]:
    """While the block runs, notes are printed, long work shows a bar, and messages name flags and not keywords."""
    log = logging.getLogger("qknit")
    printer = NotePrinter()
    log.setLevel(logging.INFO)
    log.addHandler(printer)
    display_token = progress.display.set(progress_bar)
    flags_token = wording.flags_in_use.set(FLAG_OF_KEYWORD)
    try:
        yield
    finally:
        wording.flags_in_use.reset(flags_token)
        progress.display.reset(display_token)
        log.removeHandler(printer)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
