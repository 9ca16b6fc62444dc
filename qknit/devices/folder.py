"""A device that is a folder: circuits go out as files, and counts come back beside them."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qknit import progress
from qknit.devices.exchange import as_counts, checked_counts, circuit_text, gate_writer
from qknit.devices.interface import CircuitBatch
from qknit.errors import InputError
from qknit.formats.archive import FORMAT_VERSION, Archive, check_version, damaged, read_archive, write_archive
from qknit.formats.data import parse_json
from qknit.formats.files import PathLike, read_text, replacing_folder
from qknit.formats.syntax import Source
from qknit.simulation.counts import Counts
from qknit.wording import counted, listing

_RECIPE = "knit.qkz"


def write_folder(folder: PathLike, batches: Sequence[CircuitBatch], recipe: Archive) -> list[dict[str, Any]]:
    """``recipe`` is what will turn the counts into answers. Returns the manifest's list of circuits."""
    entries: list[dict[str, Any]] = []
    with replacing_folder(folder) as draft, progress.task("writing", sum(len(own.rows) for own in batches)) as advance:
        for batch, circuits in enumerate(batches):
            gates, template = gate_writer(), circuits.template
            for number, shots in enumerate(circuits.shots.tolist()):
                name = f"fragment{batch}_{number:0{len(str(len(circuits.rows) - 1))}}.qasm"
                (draft / name).write_text(circuit_text(circuits, number, gates), encoding="utf-8", newline="\n")
                entries.append({"file": name, "shots": shots, "fragment": template.name, "batch": batch})
                entries[-1] |= {"qubits": template.program.qubits, "bits": template.bits}
                advance(1)
        manifest = {"kind": "export", "format_version": FORMAT_VERSION, "circuits": entries}
        (draft / "manifest.json").write_text(json.dumps(manifest, indent=1) + "\n")
        write_archive(draft / _RECIPE, recipe)
    return entries


def read_folder(folder: PathLike) -> tuple[Archive, list[Counts]]:
    """The recipe, and each batch's counts."""
    path = Path(folder, "manifest.json")
    manifest = parse_json(Source(str(path), read_text(path)))
    with damaged(path, "manifest"):
        check_version(path, manifest["format_version"])
        entries = [
            (Path(own["file"]).stem, int(own["batch"]), int(own["bits"]), int(own["shots"]))
            for own in manifest["circuits"]
        ]
    recipe = read_archive(Path(folder, _RECIPE))
    files = [Path(folder, f"{name}.counts.json") for name, *_ in entries]
    faults = [f"missing: {listing(missing)}"] if (missing := [file.name for file in files if not file.exists()]) else []
    batches: dict[tuple[int, int], list[dict[str, float]]] = {}
    differing = []
    for file, (_, batch, bits, shots) in zip(files, entries, strict=True):
        try:
            if file.name not in missing:
                batches.setdefault((batch, bits), []).append(counts := _read_counts(file, bits, shots))
                differs = abs(sum(counts.values()) - shots) > 1e-6 * shots
                if recipe.kind == "snapshots" and (differs or any(count % 1 for count in counts.values())):
                    raise InputError(f"{file}: snapshots need whole counts that add up to {counted(shots, 'shot')}.")
                differing += [file.name] * differs
        except InputError as error:
            faults.append(str(error).splitlines()[0])
    if faults:
        shown = [*faults[:10], *[f"and {len(faults) - 10} more faults"] * (len(faults) > 10)]
        raise InputError("\n  ".join([f"{folder}: some counts cannot be used. Run just those circuits again.", *shown]))
    if differing:
        logging.getLogger("qknit").warning("these hold more or fewer shots than were asked for: %s", listing(differing))
    return recipe, [as_counts(own, bits) for (_, bits), own in batches.items()]


def _read_counts(file: Path, bits: int, shots: int) -> dict[str, float]:
    if not (text := read_text(file)).strip():
        raise InputError(f"{file}: the file is empty.")
    return checked_counts(parse_json(Source(str(file), text)), bits, shots, file)
