"""The one place where files are read and written, so that every failure is worded and nothing is half-written."""

import codecs
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.wording import listing, suggestion

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: PathLike, limit: int | None = None) -> bytes:
    path, limit = Path(path), limit or limits.FILE_BYTES
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read() if size else file.read(limit + 1)  # a pipe has no size
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        raise InputError(f"{path}: there is no such file.{suggestion(path.name, neighbours)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if max(size, len(data)) > limit:
        raise LimitError(f"{path}: the file is over the limit of {limit >> 20:,} MiB.")
    return data


def read_text(path: PathLike, limit: int | None = None, keeps_words: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, or failing those Windows-1252, with any line ends.

    Nothing tells that code page from another, so it is announced where the text's words are kept.
    """
    data = read_bytes(path, limit)
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1] or ["utf-8", "cp1252"]
    if len(encodings) > 1 and b"\0" in data[:2]:  # UTF-16 without its mark
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if keeps_words and encoding == "cp1252":
                logging.getLogger("qknit").warning(
                    "%s is not UTF-8, and is read as Windows-1252; if its words look wrong, save it as UTF-8", path
                )
            return plain_lines(text)
    raise InputError(f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def plain_lines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of ``path`` only once it is whole."""
    path = Path(path)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".qknit-") as folder:
            draft = Path(folder, path.name)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


@contextmanager
def replacing_folder(path: PathLike) -> Iterator[Path]:
    """Yields a folder to fill, whose files move to ``path`` once they are all there. Nothing is ever replaced."""
    path = Path(path)
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: this already exists, and may hold counts. Choose a new or empty folder.")
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path, prefix=".qknit-") as folder:
            yield Path(folder)
            # The manifest comes last, so a folder that has one is complete.
            for file in sorted(Path(folder).iterdir(), key=lambda file: file.name == "manifest.json"):
                file.replace(path / file.name)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def check_output(output: PathLike, inputs: Iterable[PathLike | None], suffixes: Sequence[str]) -> None:
    """Refuse, before any work is done, an output that could not be written or that is also an input."""
    output = Path(output)
    if output.suffix.lower() not in suffixes:
        raise InputError(f"{output}: the output's name must end in {listing(suffixes, last='or')}.")
    if not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written: there is no folder {output.parent}.")
    if output.is_dir():
        raise InputError(f"{output}: cannot be written: it is a folder.")
    if output.exists() and any(path and Path(path).exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: this is also an input, and would be overwritten. Choose another name.")
