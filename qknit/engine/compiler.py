"""numba's compiler and its disk cache, as `jit` uses them. Importing this module takes longer than a small run does.

It uses numba's private cache classes; check it when raising numba's version.
"""

import hashlib
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from qknit.engine.lanes import VECTOR_BYTES


def dispatcher_of(function: Callable[..., Any], other_files: Sequence[str]) -> Any:
    """numba's wrapper of a function, which compiles it for each new set of argument types, or loads it from disk."""
    compile_lazily = numba.njit(
        nogil=True,  # so that threads can run it side by side
        error_model="numpy",  # a division by zero gives inf or nan, and so needs no check
        fastmath={"contract", "reassoc"},  # fused multiply-adds and vectorised sums, but inf and nan keep their meaning
        no_cfunc_wrapper=True,  # nothing takes its address, so that much less is compiled
    )
    dispatcher = compile_lazily(function)
    with suppress(RuntimeError):  # numba found no folder that it may write to
        dispatcher._cache = _ForgivingCache(function, other_files)
    return dispatcher


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, made quick to read, and harmless when it is damaged or cannot be written."""

    def __init__(self, function: Callable[..., Any], other_files: Sequence[str]):
        super().__init__(function)
        self._other_paths = [Path(function.__code__.co_filename).with_name(name) for name in other_files]

    def _index_key(self, signature: Any, code_generator: Any) -> tuple[Any, ...]:
        """What the machine code is filed under. Other lanes, or a change in another file, give another key."""
        digests = [hashlib.sha256(path.read_bytes()).digest() for path in self._other_paths]
        return (*super()._index_key(signature, code_generator), VECTOR_BYTES, *digests)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The function as compiled for these types of arguments, or None if it has to be compiled."""
        # numba's own version of this method first imports its whole compiler and SciPy, which is most of a short run's
        # time. Compiled code needs only numba's runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the compiled function to disk, if the disk allows it."""
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run, once. numba tells it of every compilation in the process."""

    was_shown = False

    def on_start(self, compilation: Any) -> None:
        """Log the notice, if the function is one of qknit's."""
        if self.was_shown:
            return
        module = compilation.data["dispatcher"].py_func.__module__
        if module.startswith("qknit."):
            self.was_shown = True
            logging.getLogger("qknit").info("compiling kernels for this processor; later runs load them from disk")

    def on_end(self, compilation: Any) -> None:
        """Do nothing; numba requires the method."""


event.register("numba:compile", _CompilationNotice())
