# TRANSITIONAL: qknit.formats.matrices -> qknit.formats.reading.matrices, check_width -> check_matrix_width
from qknit.formats.reading.matrices import check_matrix_width as check_width
from qknit.formats.reading.matrices import checked_unitary

__all__ = ["check_width", "checked_unitary"]
