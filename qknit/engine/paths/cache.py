"""Orders that have been found, kept as JSON by the structure that they contract."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qknit.engine.graph.network import ContractionPath, EinsumSpec

_WORTH_A_FILE = 300_000  # moves; a shorter search is quicker to repeat


def cache_folder() -> Path | None:
    """``QKNIT_CACHE``, or the user's cache folder. An empty ``QKNIT_CACHE`` turns the cache off."""
    chosen = os.environ.get("QKNIT_CACHE")
    if chosen is not None:
        return Path(chosen) / "plans" if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "qknit" / "plans"


def key_of(structure: EinsumSpec, *options: object) -> str:
    return hashlib.sha256(
        json.dumps([[structure.inputs, structure.output, structure.sizes, structure.per_row], options]).encode()
    ).hexdigest()[:32]


def path_to_json(order: ContractionPath) -> dict[str, Any]:
    return {
        "path": order.path,
        "sliced": order.sliced,
        "work": min(order.work, 1e308),  # JSON has no infinity
        "largest": min(order.largest, 1e308),
        "effort": order.effort,
    }


def path_from_json(entry: Any, structure: EinsumSpec) -> ContractionPath | None:
    """The order in ``entry``, or None unless it is a complete order of this structure."""
    try:
        path = [(int(left), int(right)) for left, right in entry["path"]]
        sliced = tuple(map(int, entry["sliced"]))
        order = ContractionPath(path, sliced, float(entry["work"]), float(entry["largest"]), int(entry["effort"]))
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    leaves = len(structure.inputs)
    each_once = sorted(tensor for pair in path for tensor in pair) == list(range(2 * leaves - 2))
    in_time = all(max(pair) < leaves + step for step, pair in enumerate(path))
    sliceable = set(range(len(structure.sizes))) - set(structure.output)
    return order if each_once and in_time and len(sliceable & set(sliced)) == len(sliced) else None


class PathCache:
    """A cache only: an entry that is missing, damaged or cannot be written costs a search and nothing more."""

    def __init__(self, pinned: Mapping[str, Any] | None = None):
        self.pinned = pinned or {}  # from a compiled file; these are used whatever the work ahead
        self.used: dict[str, ContractionPath] = {}
        self._folder = cache_folder()

    def get(self, key: str, structure: EinsumSpec) -> ContractionPath | None:
        if key in self.used:
            return self.used[key]
        if key in self.pinned:
            return path_from_json(self.pinned[key], structure)
        if self._folder is None:
            return None
        try:
            return path_from_json(json.loads((self._folder / f"{key}.json").read_bytes()), structure)
        except (OSError, ValueError, RecursionError):
            return None

    def put(self, key: str, order: ContractionPath) -> None:
        if self._folder is None or order.effort < _WORTH_A_FILE:
            return
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                draft = Path(scratch, key)
                draft.write_text(json.dumps(path_to_json(order)))
                draft.replace(self._folder / f"{key}.json")
