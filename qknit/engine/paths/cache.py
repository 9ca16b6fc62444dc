"""The paths that have been found, by the structure that they contract. On disk each is a small JSON file.

Compiled files and checkpoints hold these keys and this JSON too, so neither may change.
"""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

from qknit.engine.graph.network import ContractionPath, EinsumSpec

_MOVES_WORTH_A_FILE = 300_000  # a shorter search is quicker to repeat
_KEY_LENGTH = 32  # hexadecimal digits
_LARGEST_FLOAT = 1e308  # stands for infinity, which JSON lacks


def cache_folder() -> Path | None:
    """Where paths are kept: in ``QKNIT_CACHE``, or the user's cache folder. An empty ``QKNIT_CACHE`` gives None."""
    chosen = os.environ.get("QKNIT_CACHE")
    if chosen is None:
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return Path(user_cache) / "qknit" / "plans"
    if not chosen:
        return None
    return Path(chosen) / "plans"


def key_of(spec: EinsumSpec, *options: object) -> str:
    """A hash of a network's structure, and of the options on which its best path depends."""
    text = json.dumps([[spec.inputs, spec.output, spec.sizes, spec.per_row], options])
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH]


def path_to_json(path: ContractionPath) -> dict[str, Any]:
    """The path as it is stored."""
    return {
        "path": path.pairs,
        "sliced": path.sliced,
        "work": min(path.work, _LARGEST_FLOAT),
        "largest": min(path.largest, _LARGEST_FLOAT),
        "effort": path.moves,
    }


def path_from_json(entry: Any, spec: EinsumSpec) -> ContractionPath | None:
    """The path that is stored in ``entry``; or None, unless it is a whole and valid path for this structure."""
    try:
        path = ContractionPath(
            pairs=[(int(left), int(right)) for left, right in entry["path"]],
            sliced=tuple(int(leg) for leg in entry["sliced"]),
            work=float(entry["work"]),
            largest=float(entry["largest"]),
            moves=int(entry["effort"]),
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return path if _is_valid(path, spec) else None


def _is_valid(path: ContractionPath, spec: EinsumSpec) -> bool:
    leaves = len(spec.inputs)
    operands = sorted(tensor for pair in path.pairs for tensor in pair)
    each_is_used_once = operands == list(range(2 * leaves - 2))  # all but the last step's result
    each_is_made_first = all(max(pair) < leaves + step for step, pair in enumerate(path.pairs))
    summed_legs = set(range(len(spec.sizes))) - set(spec.output)
    slices_distinct_summed_legs = len(summed_legs & set(path.sliced)) == len(path.sliced)
    return each_is_used_once and each_is_made_first and slices_distinct_summed_legs


class PathCache:
    """Paths by key. An entry that is missing, is damaged or cannot be written costs a search, and nothing more.

    Attributes
    ----------
    pinned
        The JSON of the paths in a compiled file or a checkpoint. They are used whatever work lies ahead.
    used
        The paths that have been used so far, which are those that such a file should hold.
    timed
        The keys of those that have had their search by the clock.
    """

    def __init__(self, pinned: Mapping[str, Any] | None = None, uses_disk: bool = True):
        self.pinned = pinned or {}
        self.used: dict[str, ContractionPath] = {}
        self.timed: set[str] = set()
        self._retired: set[str] = set()
        self._folder = cache_folder() if uses_disk else None

    def get(self, key: str, spec: EinsumSpec) -> ContractionPath | None:
        """The path under this key: one in use, or else a pinned one, or else one from the disk."""
        if key in self.used:
            return self.used[key]
        if key in self._retired:
            return None
        if key in self.pinned:
            return path_from_json(self.pinned[key], spec)
        if self._folder is None:
            return None
        try:
            entry = json.loads((self._folder / f"{key}.json").read_bytes())
            return path_from_json(entry, spec)
        except (OSError, ValueError, RecursionError):
            return None

    def is_settled(self, key: str) -> bool:
        """Whether the key's path is in use or pinned, and so is not to be improved by a longer search."""
        return key in self.used or key in self.pinned

    def keep_only(self, keys: Set[str]) -> None:
        """Take all other paths out of use, so that they are judged afresh if they are needed again."""
        self.used = {key: path for key, path in self.used.items() if key in keys}

    def retire(self, key: str) -> None:
        """Stop using a path, even if the disk has it. A better one may then be put under this key or another."""
        del self.used[key]
        self._retired.add(key)

    def put(self, key: str, path: ContractionPath) -> None:
        """Take a new path into use, and write it to the disk if it took long to find."""
        self.used[key] = path
        if self._folder is None or path.moves < _MOVES_WORTH_A_FILE:
            return
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            # The file is moved into place whole, so that another process never reads half of it.
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                draft = Path(scratch, key)
                draft.write_text(json.dumps(path_to_json(path)))
                draft.replace(self._folder / f"{key}.json")
