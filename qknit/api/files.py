"""The files that the commands read beside a program, and the check that they make before they write one."""

from qknit.formats.data import read_inputs, read_params
from qknit.formats.files import check_output

__all__ = ["check_output", "read_inputs", "read_params"]
