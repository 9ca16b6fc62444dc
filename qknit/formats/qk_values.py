# TRANSITIONAL: qknit.formats.qk_values -> qknit.formats.qk.observables
from qknit.formats.qk.observables import read_observables

__all__ = ["read_observables"]
