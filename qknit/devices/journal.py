"""Counts from a costly device, written down as they arrive so that no circuit is ever paid for twice."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from qknit.errors import InputError
from qknit.formats.files import PathLike, read_text


class Journal:
    """A file with one JSON object a line: a circuit's key, and its counts. Without a path, only memory."""

    def __init__(self, path: PathLike | None):
        self.path = None if path is None else Path(path)
        self._counts: dict[str, dict[str, float]] = {}
        self._asked: Counter[str] = Counter()
        for line in read_text(self.path).splitlines() if self.path and self.path.exists() else ():
            with suppress(ValueError, KeyError, TypeError):  # a line cut short by a crash; that circuit runs again
                entry = json.loads(line)
                self._counts[entry["circuit"]] = entry["counts"]
        self.add({})  # fails now, rather than after the first job, if it cannot be written

    def key(self, text: str, shots: int) -> str:
        """Asking twice for one circuit means two independent runs of it, so the key counts the requests."""
        digest = hashlib.sha256(f"{shots} {text}".encode()).hexdigest()[:24]
        self._asked[digest] += 1
        return f"{digest}-{self._asked[digest]}"

    def release(self, keys: list[str]) -> None:
        """After a failed run, so that trying again asks for the same keys."""
        self._asked.subtract(key.partition("-")[0] for key in keys)

    def get(self, key: str) -> dict[str, float] | None:
        return self._counts.get(key)

    def add(self, counts: Mapping[str, dict[str, float]]) -> None:
        self._counts.update(counts)
        if self.path is None:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(f"\n{json.dumps({'circuit': key, 'counts': own})}" for key, own in counts.items()))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: counts cannot be stored: {error.strerror}.") from None
