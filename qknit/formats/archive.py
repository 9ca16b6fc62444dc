"""The ``.qkz`` archive, in which plans, models and shadows are stored. It is a zip file of:

    manifest.json    the kind, the format's version, and whatever details that kind has
    program.qk       the program's text
    NAME.npy         any number of arrays

Nothing in it is pickled, so opening a file from a stranger runs no code. The readers of zip and ``.npy`` files here
also serve for data.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError, QknitError
from qknit.formats import limits
from qknit.formats.files import PathLike, read_bytes, replacing
from qknit.formats.interrupt import interrupt_held

FORMAT_VERSION = 1

# What the libraries raise when the bytes are damaged.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    NotImplementedError,  # an unknown compression
    RuntimeError,  # an encrypted member
    SyntaxError,  # NumPy reads the header of an array as Python text
    TokenError,
)
# What qknit's own code raises when an entry is missing, or has the wrong type or size.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


class Archive(NamedTuple):
    """The contents of a ``.qkz`` file."""

    kind: str  # plan, model, minimisation or shadow; or in an exported folder, design or snapshots
    program: str  # in the .qk language
    details: Mapping[str, Any]  # the rest of the manifest
    arrays: Mapping[str, Array]  # by name, without the suffix


def write_archive(path: PathLike, archive: Archive) -> None:
    """Write the file whole or not at all. Equal contents give equal bytes."""
    manifest = {"kind": archive.kind, "format_version": FORMAT_VERSION, **archive.details}
    members = {"manifest.json": json.dumps(manifest).encode(), "program.qk": archive.program.encode()}
    for name, array in archive.arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()

    # zipfile can turn a KeyboardInterrupt into an error of its own, and training writes a file after every epoch.
    with interrupt_held(), replacing(path) as draft, zipfile.ZipFile(draft, "w") as file:
        for name, data in members.items():
            undated = zipfile.ZipInfo(name)  # a bare name would be stamped with the time
            file.writestr(undated, data, zipfile.ZIP_DEFLATED)


def read_archive(path: PathLike, kind: str | None = None) -> Archive:
    """Read a ``.qkz`` file. If ``kind`` is given, any other kind is refused."""
    with damaged(path, ".qkz"):
        members = read_zip(path)
        manifest = json.loads(members["manifest.json"])
        check_version(path, manifest.pop("format_version"))
        stored_kind = str(manifest.pop("kind"))
        if kind is not None and stored_kind != kind:
            raise InputError(f"{path}: this file holds a {stored_kind}, but a {kind} is needed here.")
        return Archive(
            kind=stored_kind, program=members["program.qk"].decode(), details=manifest, arrays=arrays_in(members)
        )


def check_version(path: PathLike, version: int) -> None:
    """Refuse a file that a later qknit wrote in a later format."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this file has format version {version}, which is newer than this qknit reads "
            f"({FORMAT_VERSION}). Upgrade qknit to open it."
        )


def read_zip(path: PathLike) -> dict[str, bytes]:
    """The members of a zip file by name. Their size is checked before any is unpacked."""
    return unzip(path, read_bytes(path, limits.DATA_BYTES))


def unzip(path: PathLike, packed: bytes) -> dict[str, bytes]:
    """The same, from a file that has been read."""
    with zipfile.ZipFile(io.BytesIO(packed)) as file:
        unpacked_bytes = sum(member.file_size for member in file.infolist())
        if unpacked_bytes > limits.DATA_BYTES:
            raise LimitError(f"{path}: unpacked, this is over the limit of {limits.DATA_BYTES >> 30} GiB.")
        return {name: file.read(name) for name in file.namelist()}


def arrays_in(members: Mapping[str, bytes]) -> dict[str, Array]:
    """The ``.npy`` members of a zip file, by their names without that suffix."""
    arrays = {}
    for name, data in members.items():
        if name.endswith(".npy"):
            arrays[name.removesuffix(".npy")] = read_npy(data)
    return arrays


def read_npy(data: bytes) -> Array:
    """The array in the bytes of a ``.npy`` file. Call it inside `damaged`, which words its errors."""
    # NumPy would allocate whatever the header claims, so the header is first held against the bytes that are there.
    buffer = io.BytesIO(data)
    major_version, _ = np.lib.format.read_magic(buffer)
    if major_version == 1:
        shape, _, dtype = np.lib.format.read_array_header_1_0(buffer)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(buffer)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which qknit does not load")
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError("an array is cut short")

    array: Array = np.load(io.BytesIO(data), allow_pickle=False)
    return array


@contextmanager
def damaged(path: PathLike, what: str) -> Iterator[None]:
    """Turn whatever goes wrong while a stored file is taken apart into one clear error.

    Code inside the block may therefore trust the file's contents, and raise a `ValueError` for any that make no sense.
    ``what`` is the kind of file that was expected.
    """
    try:
        yield
    except QknitError:  # it is worded already, and may be a ValueError too
        raise
    except (*_UNREADABLE, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path}: this is damaged, or is not a {what} file ({cause}).") from None
