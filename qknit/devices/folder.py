"""A device that is a folder: circuits go out as files, and the user puts their counts beside them.

manifest.json                 each circuit's file, shots, fragment, batch, qubits and bits
fragment0_07.qasm             circuit 7 of batch 0
fragment0_07.counts.json      its counts, once it has run
knit.qkz                      the method's own archive, with all that it needs to turn the counts into answers
"""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qknit import progress
from qknit.devices.exchange import (
    Histogram,
    checked_histogram,
    counts_from_histograms,
    exported_texts,
    holds_probabilities,
    scaled_to,
)
from qknit.devices.interface import CircuitBatch
from qknit.errors import InputError
from qknit.formats.archive import FORMAT_VERSION, Archive, check_version, damaged, read_archive, write_archive
from qknit.formats.data import parse_json
from qknit.formats.files import PathLike, read_text, replacing_folder
from qknit.formats.reading.source import Source
from qknit.simulation.counts import Counts
from qknit.wording import counted, listing

_MANIFEST_NAME = "manifest.json"
_ARCHIVE_NAME = "knit.qkz"
_EXPORTED_NAME = re.compile(r"fragment\d+_\d+\.qasm|knit\.qkz|manifest\.json")
_SHOTS_TOLERANCE = 1e-6  # relative; counts that were scaled up from probabilities do not add up exactly
_LEAST_SUM_OF_PROBABILITIES = 0.9  # with less, more than rounding is missing
_MOST_FAULTS_SHOWN = 10


class ReturnedCounts(NamedTuple):
    """What an exported folder holds once its circuits have run."""

    archive: Archive
    counts: list[Counts]  # of each batch


class _ListedCircuit(NamedTuple):
    """A circuit in the manifest."""

    counts_file: Path
    batch: int
    bit_count: int
    shots: int


def write_folder(folder: PathLike, batches: Sequence[CircuitBatch], archive: Archive) -> list[dict[str, Any]]:
    """Fill a folder that is new, empty or left by a killed export, and return the manifest's entry for each circuit."""
    entries = []
    circuit_count = sum(len(batch.rows) for batch in batches)
    with (
        replacing_folder(folder, _EXPORTED_NAME, _MANIFEST_NAME) as draft,
        progress.task("writing", circuit_count) as advance,
    ):
        for batch_number, batch in enumerate(batches):
            for entry in _write_circuits(draft, batch_number, batch):
                entries.append(entry)
                advance(1)
        manifest = {"kind": "export", "format_version": FORMAT_VERSION, "circuits": entries}
        (draft / _MANIFEST_NAME).write_text(json.dumps(manifest, indent=1) + "\n")
        write_archive(draft / _ARCHIVE_NAME, archive)
    return entries


def read_folder(folder: PathLike) -> ReturnedCounts:
    """Read every circuit's counts. All faults are told in one error, so that one more round can mend them."""
    circuits = _read_manifest(folder)
    archive = read_archive(Path(folder, _ARCHIVE_NAME))

    histograms: dict[_ListedCircuit, Histogram] = {}
    missing_files = []
    faults = []
    for circuit in circuits:
        if not circuit.counts_file.exists():
            missing_files.append(circuit.counts_file.name)
            continue
        try:
            histograms[circuit] = _read_histogram(circuit)
        except InputError as error:
            faults.append(str(error).splitlines()[0])

    are_snapshots = archive.kind == "snapshots"
    histograms |= _probabilities_as_counts(histograms, whole=are_snapshots)
    if are_snapshots:
        faults += _faults_of_snapshots(histograms)
    if missing_files:
        faults.insert(0, f"missing: {listing(missing_files)}")
    if faults:
        raise _unusable_counts(folder, faults)

    with_other_shots = [circuit for circuit in circuits if _has_other_shots(histograms[circuit], circuit.shots)]
    _warn("these hold more or fewer shots than were asked for", with_other_shots)
    histograms_by_batch: dict[tuple[int, int], list[Histogram]] = {}  # keyed by the batch's number and its bit count
    for circuit in circuits:
        histograms_by_batch.setdefault((circuit.batch, circuit.bit_count), []).append(histograms[circuit])
    counts = [counts_from_histograms(batch, bit_count) for (_, bit_count), batch in histograms_by_batch.items()]
    return ReturnedCounts(archive, counts)


def _write_circuits(folder: Path, batch_number: int, batch: CircuitBatch) -> Iterator[dict[str, Any]]:
    """Write each circuit of a batch, and yield its entry in the manifest."""
    template = batch.template
    digits = len(str(len(batch.rows) - 1))  # padded, so that the names sort in the circuits' order
    for circuit, text in enumerate(exported_texts(batch)):
        name = f"fragment{batch_number}_{circuit:0{digits}}.qasm"
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
        yield {
            "file": name,
            "shots": batch.shots[circuit].item(),
            "fragment": template.name,
            "batch": batch_number,
            "qubits": template.program.qubits,
            "bits": template.bit_count,
        }


def _read_manifest(folder: PathLike) -> list[_ListedCircuit]:
    path = Path(folder, _MANIFEST_NAME)
    if Path(folder).is_dir() and not path.exists():
        raise InputError(f"{path}: there is no such file. If the export was cut short, run it again into this folder.")
    manifest = parse_json(Source(str(path), read_text(path)))
    circuits = []
    with damaged(path, "manifest"):
        check_version(path, manifest["format_version"])
        for entry in manifest["circuits"]:
            stem = Path(entry["file"]).stem  # without any folders, so that nothing outside this one is read
            circuit = _ListedCircuit(
                counts_file=Path(folder, f"{stem}.counts.json"),
                batch=int(entry["batch"]),
                bit_count=int(entry["bits"]),
                shots=int(entry["shots"]),
            )
            circuits.append(circuit)
    return circuits


def _read_histogram(circuit: _ListedCircuit) -> Histogram:
    file = circuit.counts_file
    text = read_text(file)
    if not text.strip():
        raise InputError(f"{file}: the file is empty.")
    return checked_histogram(parse_json(Source(str(file), text)), circuit.bit_count, circuit.shots, file)


def _probabilities_as_counts(
    histograms: dict[_ListedCircuit, Histogram], whole: bool
) -> dict[_ListedCircuit, Histogram]:
    """Those of the histograms that hold probabilities, scaled up to the shots of their circuits."""
    if not any(map(holds_probabilities, histograms.values())):
        return {}
    totals = {circuit: sum(histogram.values()) for circuit, histogram in histograms.items()}
    # Beside other probabilities, a lone 1 is a certain outcome. Many tools write 1.0 in that way.
    chosen = [
        circuit for circuit, histogram in histograms.items() if holds_probabilities(histogram) or totals[circuit] == 1
    ]
    _warn("these hold probabilities, and the errors assume that those came from the manifest's shots", chosen)
    incomplete = [circuit for circuit in chosen if totals[circuit] < _LEAST_SUM_OF_PROBABILITIES]
    _warn(f"these add up to less than {_LEAST_SUM_OF_PROBABILITIES}, and are scaled up to 1", incomplete)
    return {circuit: scaled_to(histograms[circuit], circuit.shots, whole) for circuit in chosen}


def _faults_of_snapshots(histograms: dict[_ListedCircuit, Histogram]) -> Iterator[str]:
    """Each snapshot was planned in advance, and is waiting for exactly one outcome."""
    for circuit, histogram in histograms.items():
        has_fractions = any(count % 1 for count in histogram.values())
        if has_fractions or _has_other_shots(histogram, circuit.shots):
            yield f"{circuit.counts_file}: snapshots need whole counts that add up to {counted(circuit.shots, 'shot')}."


def _warn(message: str, circuits: list[_ListedCircuit]) -> None:
    if circuits:
        logging.getLogger("qknit").warning("%s: %s", message, listing(circuit.counts_file.name for circuit in circuits))


def _has_other_shots(histogram: Histogram, shots: int) -> bool:
    """Whether the counts add up to more or fewer than the shots that were asked for."""
    return abs(sum(histogram.values()) - shots) > _SHOTS_TOLERANCE * shots


def _unusable_counts(folder: PathLike, faults: list[str]) -> InputError:
    lines = [f"{folder}: some counts cannot be used. Run just those circuits again.", *faults[:_MOST_FAULTS_SHOWN]]
    if len(faults) > _MOST_FAULTS_SHOWN:
        lines.append(f"and {len(faults) - _MOST_FAULTS_SHOWN} more faults")
    return InputError("\n  ".join(lines))
