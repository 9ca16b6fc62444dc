# TRANSITIONAL: qknit.formats.qk_writer -> qknit.formats.qk.writer
from qknit.formats.qk.writer import write_annotations, write_qk

__all__ = ["write_annotations", "write_qk"]
