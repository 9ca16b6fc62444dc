# TRANSITIONAL: qknit.formats.qasm_gates -> qknit.formats.qasm.modifiers, modified -> apply_modifiers
from qknit.formats.qasm.modifiers import Modifier
from qknit.formats.qasm.modifiers import apply_modifiers as modified

__all__ = ["Modifier", "modified"]
