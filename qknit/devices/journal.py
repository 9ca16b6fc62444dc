"""Counts from a costly device, written down as they arrive so that no circuit is ever paid for twice.

The file has one JSON object a line, ``{"circuit": KEY, "counts": {...}}``, and is only ever appended to.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from qknit.devices.exchange import Histogram
from qknit.errors import InputError
from qknit.formats.files import PathLike, read_text

_DIGEST_LENGTH = 24  # hexadecimal digits


class Journal:
    """The counts of the circuits that have been run, by key. Without a path they are kept only in memory."""

    def __init__(self, path: PathLike | None):
        self.path = None if path is None else Path(path)
        self._counts_by_key: dict[str, Histogram] = {}
        self._requests_by_digest: Counter[str] = Counter()
        if self.path is not None and self.path.exists():
            self._read(self.path)
        # If the file cannot be written, fail here and not after the first job.
        self.add({})

    def next_key(self, circuit_text: str, shots: int) -> str:
        """The key for one more run of a circuit.

        Asking twice for one circuit means two independent runs of it, so the key ends in the number of the request.
        """
        digest = hashlib.sha256(f"{shots} {circuit_text}".encode()).hexdigest()[:_DIGEST_LENGTH]
        self._requests_by_digest[digest] += 1
        return f"{digest}-{self._requests_by_digest[digest]}"

    def release(self, keys: Iterable[str]) -> None:
        """Take back the keys of a run that failed, so that another try gets the same ones and finds their counts."""
        for key in keys:
            digest, _, _ = key.partition("-")
            self._requests_by_digest[digest] -= 1

    def get(self, key: str) -> Histogram | None:
        """The counts as the device gave them, or None if that circuit has yet to run."""
        return self._counts_by_key.get(key)

    def add(self, counts_by_key: Mapping[str, Histogram]) -> None:
        """Keep these counts. They are on the disk when this returns."""
        self._counts_by_key.update(counts_by_key)
        if self.path is None:
            return
        # The line end comes first, so that an entry never runs on from one that a crash cut short.
        lines = ["\n" + json.dumps({"circuit": key, "counts": counts}) for key, counts in counts_by_key.items()]
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(lines))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: counts cannot be stored: {error.strerror}.") from None

    def _read(self, path: Path) -> None:
        for line in read_text(path).splitlines():
            # A line that a crash cut short is skipped, and its circuit runs again.
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                self._counts_by_key[entry["circuit"]] = entry["counts"]
