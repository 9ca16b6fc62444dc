"""The count of work done, which drives the progress bar and lets tests check the estimates of cost."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class FlopMeter:
    """Counts multiply-adds as they are done. In qknit a *flop* is one multiply-add of entries, real or complex."""

    listener: Callable[[int], None] | None = None  # is told of each addition to the count
    flops: int = 0

    def add(self, flops: int) -> None:
        """Count this many more."""
        self.flops += flops
        if self.listener:
            self.listener(flops)
