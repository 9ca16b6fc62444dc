"""The two archives of shadows. Users keep these files, so every key is written out here, and none may change.

A saved shadow is of the kind ``shadow``:

    form                 the `SnapshotConfig`, or null for snapshots from elsewhere
    shots                how many snapshots each fragment has
    fragment/N           of shape (3, columns, bytes): the high and low bit of each basis, and the outcome

The archive of an exported folder is of the kind ``snapshots``:

    form                 as above
    request, estimator   what is to be estimated once the counts are back, and how
    recipes/N, bits/N    of shape (snapshots, columns): the planned bases, and the bits of the prepared columns
    circuit/N            of shape (snapshots,): which of the fragment's exported circuits takes each snapshot

Both also hold the program, from which the fragments and their columns are worked out again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qknit.checks import whole_number
from qknit.engine.arrays import Array, ceil_divide
from qknit.formats.archive import Archive, damaged, read_archive, write_archive
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.qk.writer import write_qk
from qknit.methods.request import Request
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.collection import SnapshotCollection
from qknit.methods.shadows.snapshots import SnapshotConfig, Snapshots
from qknit.simulation.settings import Settings

SHADOW_KIND = "shadow"
EXPORT_KIND = "snapshots"


class ExportedFragment(NamedTuple):
    """One fragment's snapshots, while their circuits are away to be run."""

    planned: Snapshots  # whose bits are right only in the prepared columns
    circuit_of_snapshot: Array  # (snapshots,)


class ExportedSnapshots(NamedTuple):
    """All that is needed to turn an exported folder's counts into snapshots, and those into answers."""

    graph: FragmentGraph
    config: SnapshotConfig
    request: Request
    estimator: str
    fragments: Sequence[ExportedFragment]


def write_shadow(path: PathLike, collection: SnapshotCollection) -> None:
    """Save a collection, in three bits for each column of each snapshot."""
    details = {
        "form": None if collection.config is None else _config_to_json(collection.config),
        "shots": [len(snapshots.bits) for snapshots in collection.snapshots],
    }
    arrays = {f"fragment/{number}": _packed(snapshots) for number, snapshots in enumerate(collection.snapshots)}
    program_text = write_qk(collection.graph.program)
    write_archive(path, Archive(kind=SHADOW_KIND, program=program_text, details=details, arrays=arrays))


def read_shadow(path: PathLike, settings: Settings) -> SnapshotCollection:
    """Open a saved collection."""
    archive = read_archive(path, SHADOW_KIND)
    graph = FragmentGraph(stored_program(path, archive.program))
    with damaged(path, "shadow"):
        snapshots = []
        for number, (channel, shots) in enumerate(zip(graph.channels, archive.details["shots"], strict=True)):
            packed = archive.arrays[f"fragment/{number}"]
            snapshots.append(_unpacked(packed, whole_number("shots", shots), channel.column_count))
        stored_config = archive.details["form"]
        config = _config_from_json(stored_config) if stored_config else None
    return SnapshotCollection.of(graph, config, settings, snapshots)


def export_to_archive(export: ExportedSnapshots) -> Archive:
    """The archive that goes into an exported folder."""
    details = {
        "form": _config_to_json(export.config),
        "request": export.request.to_json(),
        "estimator": export.estimator,
    }
    arrays = {}
    for number, fragment in enumerate(export.fragments):
        arrays[f"recipes/{number}"] = fragment.planned.bases
        arrays[f"bits/{number}"] = fragment.planned.bits
        arrays[f"circuit/{number}"] = fragment.circuit_of_snapshot
    return Archive(kind=EXPORT_KIND, program=write_qk(export.graph.program), details=details, arrays=arrays)


def export_from_archive(folder: PathLike, archive: Archive) -> ExportedSnapshots:
    """The reverse of `export_to_archive`. The caller wraps it in `damaged`, together with the use of the counts."""
    graph = FragmentGraph(stored_program(folder, archive.program))
    fragments = []
    for number, channel in enumerate(graph.channels):
        bases = archive.arrays[f"recipes/{number}"].reshape(-1, channel.column_count).astype(np.uint8)
        bits = archive.arrays[f"bits/{number}"].reshape(-1, channel.column_count).astype(np.uint8)
        fragments.append(ExportedFragment(Snapshots(bases, bits), archive.arrays[f"circuit/{number}"]))
    return ExportedSnapshots(
        graph=graph,
        config=_config_from_json(archive.details["form"]),
        request=Request.from_json(archive.details["request"]),
        estimator=archive.details["estimator"],
        fragments=fragments,
    )


def _config_to_json(config: SnapshotConfig) -> dict[str, Any]:
    return {"seed": config.seed, "ancillas": config.ancillas, "fixed_cuts": config.fixed_cuts}


def _config_from_json(stored: Mapping[str, Any]) -> SnapshotConfig:
    return SnapshotConfig(
        seed=whole_number("seed", stored["seed"], least=0),
        ancillas=bool(stored["ancillas"]),
        fixed_cuts=bool(stored["fixed_cuts"]),
    )


def _packed(snapshots: Snapshots) -> Array:
    bases = snapshots.bases.T
    planes = np.array([bases >> 1, bases & 1, snapshots.bits.T])  # (3, columns, snapshots)
    return np.packbits(planes, axis=2)


def _unpacked(packed: Array, shots: int, columns: int) -> Snapshots:
    packed = packed.reshape(3, columns, ceil_divide(shots, 8))
    high_bits, low_bits, outcomes = np.unpackbits(packed, axis=2, count=shots).transpose(0, 2, 1)
    bases = 2 * high_bits + low_bits
    if not bases.all():
        raise ValueError("a snapshot has no basis")
    return Snapshots(bases, outcomes)
