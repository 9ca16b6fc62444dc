# TRANSITIONAL: qknit.formats.arithmetic -> qknit.formats.reading.arithmetic, Fault -> UnlocatedError
from qknit.formats.reading.arithmetic import UnlocatedError as Fault

__all__ = ["Fault"]
