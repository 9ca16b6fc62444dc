"""What a run may use."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Resources:
    """The precision of a run, and the threads, memory and machines that it may use."""

    dtype: str  # "complex64" or "complex128"
    threads: int
    memory: int  # in bytes
    cluster: Any = None  # a `backends.cluster.Cluster`, which this layer only carries; None runs in this process
    is_single_use: bool = False  # whether its tapes will be called only once, so that preparing them may not pay

    @property
    def float_bytes(self) -> int:
        """The size of one real number, which is half of a complex one."""
        return 4 if self.dtype == "complex64" else 8
