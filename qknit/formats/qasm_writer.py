# TRANSITIONAL: qknit.formats.qasm_writer -> qknit.formats.qasm.writer
from qknit.formats.qasm.writer import HEADER, GateWriter, write_qasm

__all__ = ["HEADER", "GateWriter", "write_qasm"]
