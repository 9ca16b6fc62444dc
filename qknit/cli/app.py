"""The ``qknit`` command. Commands import what they need when they run, so that ``--help`` is instant."""

import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from qknit import __version__, progress
from qknit.cli import check, compile, convert, cost, cut, draw, export, predict, run, shadows, train
from qknit.cli.interrupt import stop_promptly_on_interrupt
from qknit.cli.output import Notes, printable, progress_bar
from qknit.errors import LimitError, QknitError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(check.check, draw.draw, cost.cost, cut.cut, run.run, compile.compile, convert.convert),
    *(train.train, train.reduce, predict.predict),
    *(export.export, export.reconstruct, shadows.shadows, shadows.estimate),
):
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
    if arguments is None:
        stop_promptly_on_interrupt()
        gc.set_threshold(100_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # θ and ± must not fail on a narrow code page
            stream.reconfigure(errors="backslashreplace")
    log, notes = logging.getLogger("qknit"), Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    shown = progress.display.set(progress_bar)
    try:
        app(arguments, prog_name="qknit")
    except QknitError as error:
        _fail(str(error), 3 if isinstance(error, LimitError) else 2)
    except MemoryError:
        _fail("the machine ran out of memory. Pass a lower --memory, or ask for less.", 3)
    except OSError as error:  # files word their own failures, so this is standard output
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(f"{error.filename or 'the output'} cannot be written: {error.strerror}.", 2)
    finally:
        progress.display.reset(shown)
        log.removeHandler(notes)
        if arguments is None:  # the process is ending, and need not search numba's many objects for cycles
            gc.freeze()


def _fail(message: str, status: int) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
