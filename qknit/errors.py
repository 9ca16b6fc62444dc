"""The errors that qknit raises."""

from importlib.util import find_spec

_PACKAGE_OF_MODULE = {"sklearn": "scikit-learn"}


class QknitError(Exception):
    """The base of every error that qknit raises.

    Attributes
    ----------
    line : int or None
        Where a program's text is at fault, counted from 1.
    column : int or None
        The place in that line, counted from 1.

    Examples
    --------
    >>> import qknit
    >>> try:
    ...     qknit.parse("qubits q[2]\\nh r[0]")
    ... except qknit.QknitError as error:
    ...     print(error.line, error.column)
    2 3
    """

    line: int | None = None
    column: int | None = None


class InputError(QknitError, ValueError):
    """A program, file or option is wrong.

    Examples
    --------
    >>> import qknit
    >>> qknit.run(qknit.parse("qubits q[1]"), sample=0)
    Traceback (most recent call last):
    qknit.errors.InputError: sample is 0; it takes a whole number from 1 up.
    """


class LimitError(QknitError):
    """The work is valid, but over a limit on size, memory or time.

    Examples
    --------
    >>> import qknit
    >>> qknit.run(qknit.parse("qubits q[40]"), marginal=range(40))
    Traceback (most recent call last):
    qknit.errors.LimitError: a marginal is over the limit of 22 qubits. For more, use top=K or sample=N.
    """


class MissingExtra(QknitError, ImportError):
    """An optional package is not installed."""


def require(module: str, extra: str, purpose: str) -> None:
    """Say what to install, if the optional ``module`` that ``purpose`` needs is missing."""
    if find_spec(module) is None:
        package = _PACKAGE_OF_MODULE.get(module, module)
        raise MissingExtra(
            f"{purpose} needs {package}. Run pip install {package}, or install the extra qknit[{extra}]."
        )
