"""``qknit reduce``."""

from qknit.cli.train import reduce

__all__ = ["reduce"]
