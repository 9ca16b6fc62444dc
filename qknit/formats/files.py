"""The one place where files are read and written, so that every failure is worded and nothing is half-written."""

import codecs
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.wording import listing, suggestion

PathLike: TypeAlias = str | os.PathLike[str]

_DRAFT_PREFIX = ".qknit-"  # of the temporary folders
_WINDOWS_CODE_PAGE = "cp1252"

# UTF-32 comes first, because one of its byte order marks starts with one of UTF-16's.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: PathLike, limit: int | None = None) -> bytes:
    """The whole of a file of at most ``limit`` bytes. By default that is the limit for a program.

    The name ``-`` stands for the standard input, unless there is such a file.
    """
    path = Path(path)
    limit = limit or limits.FILE_BYTES
    try:
        is_standard_input = str(path) == "-" and not path.exists()
        with open(0 if is_standard_input else path, "rb", closefd=not is_standard_input) as file:
            size = os.fstat(file.fileno()).st_size
            _check_size(path, size, limit)
            # A pipe has no size, and perhaps no end. One byte more than the limit shows that it is too long.
            data = file.read() if size > 0 else file.read(limit + 1)
    except FileNotFoundError:
        hint = suggestion(path.name, _names_beside(path))
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    _check_size(path, len(data), limit)
    return data


def read_text(path: PathLike, limit: int | None = None, *, warn_of_guess: bool = False) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, or failing those in Windows-1252, with its line ends made plain.

    Nothing tells that code page from another, so it is a guess. Set ``warn_of_guess`` if a wrong one would matter,
    because the text's own words end up in the results.
    """
    return decoded(path, read_bytes(path, limit), warn_of_guess=warn_of_guess)


def decoded(path: PathLike, data: bytes, *, warn_of_guess: bool = False) -> str:
    """The same, from a file that has been read."""
    for encoding in _possible_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:  # it decodes, but is not text
            continue
        if warn_of_guess and encoding == _WINDOWS_CODE_PAGE:
            logging.getLogger("qknit").warning(
                "%s is not UTF-8, and is read as Windows-1252; if its words look wrong, save it as UTF-8", path
            )
        return plain_lines(text)
    raise InputError(f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def is_pipe(path: Path) -> bool:
    """Whether a name is that of a stream, whose suffix says nothing of what it holds."""
    return str(path) in ("-", "/dev/stdin") or path.is_fifo()


def plain_lines(text: str) -> str:
    """The text without a byte order mark, and with the line ends of Unix."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def write_text(path: PathLike, text: str) -> None:
    """Write a file in UTF-8 with the line ends of Unix, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which takes the place of ``path`` only once the block has ended without an error."""
    path = Path(path)
    # The draft lies beside its target, because a rename is a single step only within one file system.
    with _write_errors_worded(path), tempfile.TemporaryDirectory(dir=path.parent, prefix=_DRAFT_PREFIX) as folder:
        draft = Path(folder, path.name)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)


@contextmanager
def replacing_folder(path: PathLike, own_names: re.Pattern[str], last_name: str) -> Iterator[Path]:
    """Give a folder to fill, whose files move to ``path`` once they are all there.

    The file ``last_name`` moves last, so a folder that has it is complete. ``path`` must be new or empty, or hold only
    what such a writer leaves when it is killed: drafts, and files whose names match ``own_names``.
    """
    path = Path(path)
    with _write_errors_worded(path):
        if path.exists():
            _clear_unfinished_folder(path, own_names, last_name)
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path, prefix=_DRAFT_PREFIX) as folder:
            draft = Path(folder)
            yield draft
            for file in sorted(draft.iterdir(), key=lambda file: file.name == last_name):
                file.replace(path / file.name)


def check_output(output: PathLike, inputs: Iterable[PathLike | None], suffixes: Sequence[str]) -> None:
    """Refuse, before any work is done, an output that could not be written or that is also an input."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"expected the name of a file to write, but this is {output!r}.")
    output = Path(output)
    if output.suffix.lower() not in suffixes:
        raise InputError(f"{output}: the output's name must end in {listing(suffixes, last='or')}.")
    if not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written: there is no folder {output.parent}.")
    if output.is_dir():
        raise InputError(f"{output}: cannot be written: it is a folder.")
    if not output.exists():
        return
    for path in inputs:
        if path and Path(path).exists() and output.samefile(path):
            raise InputError(f"{output}: this is also an input, and would be overwritten. Choose another name.")


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise LimitError(f"{path}: the file is over the limit of {limit >> 20:,} MiB.")


def _names_beside(path: Path) -> list[str]:
    """The files in the same folder, one of which may be what was meant."""
    if os.access(path.parent, os.R_OK) and path.parent.is_dir():
        return os.listdir(path.parent)
    return []


def _possible_encodings(data: bytes) -> list[str]:
    """The encodings to try, the likeliest first."""
    for mark, encoding in _ENCODING_OF_MARK.items():
        if data.startswith(mark):
            return [encoding]
    # UTF-16 without a mark shows itself by the zero byte in its first character, if that is ASCII.
    if data[:1] == b"\0":
        return ["utf-16-be"]
    if data[1:2] == b"\0":
        return ["utf-16-le"]
    return ["utf-8", _WINDOWS_CODE_PAGE]


def _clear_unfinished_folder(path: Path, own_names: re.Pattern[str], last_name: str) -> None:
    """Empty a folder that a killed writer has left, and refuse any other that is not empty."""
    entries = list(path.iterdir()) if path.is_dir() else [path]
    drafts = [entry for entry in entries if entry.name.startswith(_DRAFT_PREFIX) and entry.is_dir()]
    files = [entry for entry in entries if entry not in drafts]
    is_complete = (path / last_name).exists() and not drafts
    if not path.is_dir() or is_complete or not all(own_names.fullmatch(file.name) for file in files):
        raise InputError(f"{path}: this already exists, and may hold counts. Choose a new or empty folder.")
    for file in files:
        file.unlink()
    for draft in drafts:  # last, so that the folder still looks unfinished if this is killed too
        shutil.rmtree(draft)


@contextmanager
def _write_errors_worded(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
