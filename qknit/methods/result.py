"""What a run returns."""

import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from itertools import islice
from typing import Any

import numpy as np

from qknit.engine.arrays import Array
from qknit.wording import option_name

_NUMBERS_AT_ONCE = 10_000  # of a result, while it is written as JSON

_MOST_ROWS_IN_A_REPR = 20  # of more, only the first and the last few are shown


@dataclass(frozen=True)
class Result:
    """The answers of a run. Get one from `qknit.run`.

    Each entry is a number, or an array with a number for each row if the inputs had an axis of rows. What was not
    asked for is empty. In a bit string, qubit 0 is leftmost; or with ``measured``, classical bit 0.

    Attributes
    ----------
    values : dict
        The expectation value of each observable, by its name.
    errors : dict
        One standard error of each value. The exact methods have none.
    amplitudes : dict
        The complex amplitude of each bit string.
    probabilities : dict
        The probability of each outcome of a marginal, or of each of the likeliest outcomes.
    probability_errors : dict
        One standard error of each probability.
    unobserved : dict
        For classical shadows: how many Pauli strings a value needs that no snapshot measured.
    counts : dict
        How often each outcome was drawn.
    shots : int
        How many were taken, over all rows.
    circuits : int
        How many distinct circuits took them.
    missed_bound : float
        For ``top``: 0 if the outcomes are proved to be the likeliest. Otherwise the search may have missed some, of
        at most this probability. From shots both the proof and the bound are only as sure as the estimates.

    Examples
    --------
    >>> import qknit
    >>> result = qknit.run(qknit.parse("qubits q[2]; x q[0]"), observe="Z0", sample=10)
    >>> result
    Result(values={'Z0': -1.0}, counts={'10': 10})
    >>> result.values["Z0"]
    -1.0
    """

    values: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, Any] = field(default_factory=dict)
    amplitudes: dict[str, Any] = field(default_factory=dict)
    probabilities: dict[str, Any] = field(default_factory=dict)
    probability_errors: dict[str, Any] = field(default_factory=dict)
    unobserved: dict[str, Any] = field(default_factory=dict)
    counts: dict[str, Any] = field(default_factory=dict)
    shots: int = 0
    circuits: int = 0
    missed_bound: float = 0.0

    def to_json(self) -> dict[str, Any]:
        """The result in plain lists and numbers, as the command line prints it.

        Returns
        -------
        dict
            The attributes that are not empty. A complex number becomes ``[real, imaginary]``.

        Examples
        --------
        >>> import qknit
        >>> qknit.run(qknit.parse("qubits q[1]; x q"), amplitude="1").to_json()
        {'amplitudes': {'1': [1.0, 0.0]}}
        """
        return {name: _plain(section) for name, section in self._sections().items()}

    def json_pieces(self) -> Iterator[str]:
        """The text of `to_json` an entry at a time, as the whole can take far more memory than the result. Internal."""
        yield "{"
        for section_number, (name, section) in enumerate(self._sections().items()):
            yield f'{", " if section_number else ""}"{name}": '
            if not isinstance(section, dict):
                yield json.dumps(section)
                continue
            yield "{"
            entries = iter(section.items())
            separator = ""
            entries_at_once = max(1, _NUMBERS_AT_ONCE // np.size(next(iter(section.values()))))
            while some := dict(islice(entries, entries_at_once)):
                yield separator + json.dumps(_plain(some))[1:-1]
                separator = ", "
            yield "}"
        yield "}"

    def __repr__(self) -> str:
        with np.printoptions(threshold=_MOST_ROWS_IN_A_REPR):
            sections = [f"{name}={section}" for name, section in self._sections().items()]
        return f"Result({', '.join(sections)})"

    def _sections(self) -> dict[str, Any]:
        """The attributes that are not empty."""
        every = {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}
        return {name: section for name, section in every.items() if section}


def by_key(keys: Iterable[str], table: Array, has_rows: bool) -> dict[str, Any]:
    """A section of a result, from a table of shape (rows, keys): its columns, or the numbers of its only row."""
    entries = table.T if has_rows else table[0].tolist()
    return dict(zip(keys, entries, strict=True))


def warn_if_unproved(missed_bound: float) -> None:
    """Say so if a search for the likeliest outcomes may have missed some."""
    if missed_bound:
        logging.getLogger("qknit").warning(
            "these outcomes are not proved to be the likeliest: the search may have missed one of a probability up to "
            "%.3g. On fewer qubits, with %s, it can go further",
            missed_bound,
            option_name("marginal"),
        )


def worst_errors(result: Result) -> Array:
    """For each row, the largest error of any value or probability."""
    errors = [*result.errors.values(), *result.probability_errors.values()]
    worst: Array = np.reshape(errors, (len(errors), -1)).max(axis=0)
    return worst


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.size == 1:
        return _plain(value.item())
    if isinstance(value, np.ndarray):
        return [_plain(entry) for entry in value.tolist()]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value
