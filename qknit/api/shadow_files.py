"""The files of snapshots that the commands ``qknit shadows`` and ``qknit estimate`` take."""

from pathlib import Path

from qknit.api.argument_types import Memory
from qknit.api.shadows import Shadow
from qknit.errors import InputError
from qknit.formats.archive import read_archive
from qknit.formats.data import read_npz
from qknit.methods.shadows.stored import SHADOW_KIND
from qknit.wording import listing


def is_stored_shadow(path: Path) -> bool:
    """Whether a file holds snapshots. Any other ``.qkz`` file stands for the program in it."""
    return path.suffix.lower() == ".qkz" and read_archive(path).kind == SHADOW_KIND


def open_snapshots(path: Path, memory: Memory, threads: int | None) -> Shadow:
    """A stored shadow, or an ``.npz`` file with PennyLane's two arrays."""
    if path.suffix.lower() != ".npz":
        return Shadow.load(path, memory=memory, threads=threads)
    arrays = read_npz(path)
    if "bits" not in arrays or "recipes" not in arrays:
        raise InputError(f"{path}: expected the arrays bits and recipes, but found {listing(arrays)}.")
    return Shadow.from_pennylane(arrays["bits"], arrays["recipes"])
