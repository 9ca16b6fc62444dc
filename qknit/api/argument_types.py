"""The types of the arguments that several public functions share."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np


class DaskClient(Protocol):
    """A ``distributed.Client``, or anything else that takes tasks as an executor does."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Start a task, and return its future."""


Observe: TypeAlias = str | Sequence[str] | None
Amplitude: TypeAlias = str | Sequence[str] | None
Marginal: TypeAlias = int | str | Iterable[int] | None
Dtype: TypeAlias = Literal["complex64", "complex128"] | type[np.complex64] | type[np.complex128] | np.dtype | None
Memory: TypeAlias = int | str | None
ClusterChoice: TypeAlias = str | Executor | DaskClient | None
