"""The store of a costly device: its jobs and their counts, written down as they come so that none is paid for twice.

A *request* is one circuit with the shots that a run wants of it. Its key is a hash of both, and then the number of
times that this was asked for, since asking again means another experiment. A request is served by *runs* of its
circuit, which may lie in several jobs.

The file has one JSON object a line, and is only ever appended to. Users keep it, so these forms never change:

    {"backend": NAME}                                            what gave all the counts
    {"submitted": JOB, "id": ID, "shots": N, "circuits": [KEY]}  ID is the provider's name for the job, or null
    {"finished": JOB, "counts": [{...}]}                         for each of its circuits
    {"failed": JOB, "reason": TEXT}                              it will give no counts
    {"circuit": KEY, "counts": {...}}                            a run of format 1, which has only such lines
"""

import hashlib
import json
import logging
import os
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from qknit.devices.exchange import Histogram
from qknit.errors import InputError
from qknit.formats.files import PathLike, read_text
from qknit.formats.limits import DATA_BYTES
from qknit.wording import counted, listing, option_name

_DIGEST_LENGTH = 24  # hexadecimal digits


class StoredJob(NamedTuple):
    """A job that was submitted."""

    name: str  # in the store; a provider's ids may be missing, or repeat
    provider_id: str | None
    shots: int  # of each circuit
    keys: list[str]  # of the request that each circuit serves


class StoredRun(NamedTuple):
    """One run of a circuit."""

    shots: int  # that it was submitted with
    counts: Histogram | None  # as the device gave them; None while its job has yet to be collected


class Journal:
    """The jobs and counts of one back end. Without a path they are kept only in memory."""

    def __init__(self, path: PathLike | None, backend: str):
        self.path = None if path is None else Path(path)
        self.backend = backend
        self._stored_backends: set[str] = set()  # that the file names; more than one only if files were joined
        self._requests_by_digest: Counter[str] = Counter()

        self._jobs: dict[str, StoredJob] = {}  # by name, without those that failed
        self._counts_of_job: dict[str, list[Histogram]] = {}
        self._places_of_key: dict[str, list[tuple[str, int]]] = defaultdict(list)  # a job, and a circuit's place in it

        # The runs of format 1 are handed out to requests as those come.
        self._unclaimed_old_runs: dict[str, list[StoredRun]] = defaultdict(list)  # by digest
        self._old_shot_counts: dict[int, None] = {}  # a set, in the order of the file
        self._old_runs_of_key: dict[str, list[StoredRun]] = {}

        if self.path is not None and self.path.exists():
            self._read(self.path)
        self._unnoted_earlier_jobs = set(self._counts_of_job)  # whose counts the file held when it was opened
        self._check_backend()
        if self._old_shot_counts and not self._stored_backends:
            logging.getLogger("qknit").warning(
                "%s does not say which back end gave its counts; they are taken to be from %s", self.path, self.backend
            )
        self._append([])  # if the file cannot be written, fail here and not after the first job

    def check_not_taken(self) -> None:
        """Refuse a file that named no back end when it was opened, if another back end has begun to use it since."""
        if self._stored_backends or self.path is None or not self.path.exists():
            return
        for line in read_text(self.path, DATA_BYTES).splitlines():
            if line.startswith('{"backend"'):
                with suppress(ValueError):  # a crash may have cut it short
                    self._take_in(json.loads(line))
        self._check_backend()

    def note_reuse(self, keys: Iterable[str]) -> None:
        """Say so, once, if counts that were in the file will serve these requests."""
        if any(name in self._unnoted_earlier_jobs for key in keys for name, _ in self._places_of_key.get(key, ())):
            self._unnoted_earlier_jobs.clear()
            logging.getLogger("qknit").warning(
                "%s has counts for these circuits, which are used again. To try another pass manager or other options "
                "of the sampler, give %s another file",
                self.path,
                option_name("store"),
            )

    def next_key(self, circuit_text: str, shots: int) -> str:
        """The key of one more request for a circuit."""
        digest = _digest(circuit_text, shots)
        self._requests_by_digest[digest] += 1
        key = f"{digest}-{self._requests_by_digest[digest]}"
        if self._old_shot_counts and key not in self._old_runs_of_key:
            self._old_runs_of_key[key] = self._claim_old_runs(circuit_text, shots)
        return key

    def release(self, keys: Iterable[str]) -> None:
        """Take back the keys of an attempt that failed, so that the next gets the same ones and finds their runs."""
        for key in keys:
            digest, _, _ = key.partition("-")
            self._requests_by_digest[digest] -= 1

    def runs(self, key: str) -> list[StoredRun]:
        """The runs that serve a request, whether they have been collected or not."""
        runs = list(self._old_runs_of_key.get(key, ()))
        for name, place in self._places_of_key.get(key, ()):
            if name in self._counts_of_job:
                runs.append(StoredRun(self._jobs[name].shots, self._counts_of_job[name][place]))
            elif name in self._jobs:
                runs.append(StoredRun(self._jobs[name].shots, None))
        return runs

    def uncollected_jobs(self, keys: Iterable[str]) -> list[StoredJob]:
        """The jobs that serve any of these requests, and have neither finished nor failed as far as is known."""
        names = {name for key in keys for name, _ in self._places_of_key.get(key, ())}
        return [job for name, job in self._jobs.items() if name in names and name not in self._counts_of_job]

    def add_job(self, provider_id: str | None, shots: int, keys: Sequence[str]) -> StoredJob:
        """Note a job that has just been submitted. Like every entry, it is on the disk when this returns."""
        name = uuid.uuid4().hex[:_DIGEST_LENGTH]
        entries: list[dict[str, Any]] = []
        if not self._stored_backends:
            entries.append({"backend": self.backend})
        entries.append({"submitted": name, "id": provider_id, "shots": shots, "circuits": list(keys)})
        self._add(entries)
        return self._jobs[name]

    def add_counts(self, job: StoredJob, counts: Sequence[Histogram]) -> None:
        """Keep the counts of each of a job's circuits."""
        self._add([{"finished": job.name, "counts": list(counts)}])

    def add_failure(self, job: StoredJob, reason: str) -> None:
        """Note that a job will never give counts, so that its circuits may be submitted again."""
        self._add([{"failed": job.name, "reason": reason}])

    def _add(self, entries: list[dict[str, Any]]) -> None:
        for entry in entries:
            self._take_in(entry)
        self._append(entries)

    def _take_in(self, entry: Mapping[str, Any]) -> None:
        if "backend" in entry:
            self._stored_backends.add(str(entry["backend"]))
        elif "submitted" in entry:
            job = StoredJob(entry["submitted"], entry["id"], int(entry["shots"]), list(entry["circuits"]))
            if job.name not in self._jobs:  # as it would be if a file were joined to a copy of itself
                self._jobs[job.name] = job
                for place, key in enumerate(job.keys):
                    self._places_of_key[key].append((job.name, place))
        elif "finished" in entry:
            if len(entry["counts"]) != len(self._jobs[entry["finished"]].keys):
                raise ValueError("the counts are not those of the job")
            self._counts_of_job[entry["finished"]] = entry["counts"]
        elif "failed" in entry:
            if entry["failed"] not in self._counts_of_job:  # another process may have collected it after all
                self._jobs.pop(entry["failed"], None)
        else:
            digest, _, _ = entry["circuit"].partition("-")
            run = StoredRun(round(sum(entry["counts"].values())), entry["counts"])
            self._unclaimed_old_runs[digest].append(run)
            self._old_shot_counts[run.shots] = None

    def _append(self, entries: list[dict[str, Any]]) -> None:
        if self.path is None:
            return
        # The line end comes first, so that an entry never runs on from one that a crash cut short.
        text = "".join("\n" + json.dumps(entry) for entry in entries)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: counts cannot be stored: {error.strerror}.") from None

    def _read(self, path: Path) -> None:
        lines = [line for line in read_text(path, DATA_BYTES).splitlines() if line.strip()]
        unreadable = []
        for line in lines:
            try:
                self._take_in(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
                unreadable.append(line)

        # A crash can cut an entry short, but it still starts as one.
        if len(unreadable) == len(lines) and not all(map(_starts_as_an_entry, unreadable)):
            raise InputError(f"{path}: this is not a store of counts. Give {option_name('store')} another file.")
        if unreadable:
            logging.getLogger("qknit").warning(
                "%s has %s that cannot be read, as after a crash; what is missing is collected or run again",
                path,
                counted(len(unreadable), "line"),
            )

    def _check_backend(self) -> None:
        others = sorted(self._stored_backends - {self.backend})
        if others:
            raise InputError(
                f"{self.path}: this store is for another back end. Its counts are from {listing(others)}, "
                f"but this sampler is {self.backend}. Give {option_name('store')} another file."
            )

    def _claim_old_runs(self, circuit_text: str, shots: int) -> list[StoredRun]:
        """Runs of format 1 for a request: one with just these shots, or else others of the circuit until they suffice.

        The release that wrote them may have shared out the shots differently, and they should serve all the same.
        """
        claimed: list[StoredRun] = []
        for old_shots in (shots, *self._old_shot_counts):
            unclaimed = self._unclaimed_old_runs.get(_digest(circuit_text, old_shots))
            while unclaimed:
                claimed.append(unclaimed.pop(0))
                if sum(run.shots for run in claimed) >= shots:
                    return claimed
        return claimed


def _digest(circuit_text: str, shots: int) -> str:
    return hashlib.sha256(f"{shots} {circuit_text}".encode()).hexdigest()[:_DIGEST_LENGTH]


def _starts_as_an_entry(line: str) -> bool:
    openings = ('{"backend"', '{"submitted"', '{"circuit"')
    return any(opening.startswith(line[: len(opening)]) for opening in openings)
