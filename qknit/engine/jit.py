"""`jit`, the one way in which qknit compiles a function with numba.

The machine code is cached on disk. numba throws it away when the file that defines the function changes, but not when
another file does. So after editing a compiled function or a constant that compiled code in *another* file uses, delete
the ``__pycache__`` folder beside that other file; or name the edited file there, by `jit_with`.
"""

import sys
from collections.abc import Callable, Sequence
from functools import update_wrapper
from threading import Lock
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def jit_with(*file_names: str) -> Callable[[Function], Function]:
    """`jit`, for a function that takes in code or constants from these files beside its own."""
    return lambda function: jit(function, file_names)


def jit(function: Function, other_files: Sequence[str] = ()) -> Function:
    """Compile a function at its first call, or load it from the disk cache. Until then numba is not even imported."""
    return cast(Function, _Compiled(function, other_files))


def for_little_work(function: Function) -> Function:
    """A function of `jit`'s as it was written, unless numba has been loaded already.

    That is far slower, but for a few turns of a loop it beats loading numba. It suits a function that calls no other
    compiled one, and whose every digit is the same either way.
    """
    assert isinstance(function, _Compiled)
    return cast(Function, function if "qknit.engine.compiler" in sys.modules else function.as_written)


class _Compiled:
    """Stands for numba's wrapper of a function, which it makes when that is first needed."""

    _making = Lock()

    def __init__(self, function: Callable[..., Any], other_files: Sequence[str]):
        update_wrapper(self, function)
        self.as_written = function
        self._other_files = other_files
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from qknit.engine.compiler import dispatcher_of

            with self._making:
                self._dispatcher = self._dispatcher or dispatcher_of(self.as_written, self._other_files)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What numba asks for when other compiled code calls this function."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)
