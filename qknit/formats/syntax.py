# TRANSITIONAL: qknit.formats.syntax -> qknit.formats.reading.source
from qknit.formats.reading.source import Source

__all__ = ["Source"]
