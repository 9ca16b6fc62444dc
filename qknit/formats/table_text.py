"""Splits the text of a table into rows of cells: the delimiter is worked out, and comments are told from data."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from qknit.errors import InputError
from qknit.formats.table_columns import as_number
from qknit.formats.table_rows import SAMPLE_ROWS, TextRow

_DELIMITERS = ("\t", ";", "|", ",", " ")  # in the order of trial; a comma comes late because it may be a decimal mark
_DECLARED_DELIMITER = re.compile(r"sep=(.)(?=\n)")  # a first line that Excel writes and reads
_LINE = re.compile(r".*\n|.+")
_SAMPLE_CHARACTERS = 1 << 17  # of a file, from which its delimiter is worked out
_FEW_ROWS = 4  # among so few, titles may outnumber the rows of data

# NumPy, R and Octave begin a comment with #, and MATLAB with %.
_CERTAIN_COMMENT = re.compile(r"\s*[#%]+(\s|$)")
# With no space after it, # may also begin a label or one of Excel's errors, such as #N/A.
_LIKELY_COMMENT = re.compile(r"\s*[#%](?!N/A|[A-Z/0]+[!?])")
_COMMENT_AFTER_A_NUMBER = re.compile(r'^([^"#]*(?:^|[\s,;|])[-+]?[\d.][-+\d.eE]*)\s+#.*')
_OCTAVE_VARIABLE = re.compile(r"^# name: (\w+)\n# type: ", re.MULTILINE)


class TableText:
    """The text of CSV, TSV or the like. ``source`` names the file in messages."""

    def __init__(self, source: str, text: str):
        self._source = source
        variables = _OCTAVE_VARIABLE.findall(text) if text.startswith("#") else []
        if len(variables) > 1:
            raise InputError(f"{source}: this holds Octave's variables {', '.join(variables)}. Save just one matrix.")

        declaration = _DECLARED_DELIMITER.match(text)
        self._text = text[declaration.end() :] if declaration else text  # its line end stays, for the rows' numbers
        sample = self._text[:_SAMPLE_CHARACTERS]
        self.delimiter = declaration[1] if declaration else self._guess_delimiter(sample)

        # Where the rows start with numbers, one that starts with # cannot be data.
        rows = islice(self._split(sample, self.delimiter, _LIKELY_COMMENT), SAMPLE_ROWS)
        starts_with_numbers = any(as_number(row.cells[0]) is not None for row in rows if row.holds_data)
        self._comment = _LIKELY_COMMENT if starts_with_numbers else _CERTAIN_COMMENT

    def rows(self) -> Iterator[TextRow]:
        """All the rows, from the start."""
        return self._split(self._text, self.delimiter, self._comment)

    def _guess_delimiter(self, sample: str) -> str:
        """The first candidate that splits most of the rows."""
        for delimiter in _DELIMITERS:
            rows = (row for row in self._split(sample, delimiter, _CERTAIN_COMMENT) if row.holds_data)
            is_split = [len(row.cells) > 1 for row in islice(rows, SAMPLE_ROWS)]
            if 2 * sum(is_split) > len(is_split):
                return delimiter
            if 0 < len(is_split) <= _FEW_ROWS and is_split[-1]:
                return delimiter
        return ","  # there is only one column

    def _split(self, text: str, delimiter: str, comment: re.Pattern[str]) -> Iterator[TextRow]:
        first_line = ""  # of the row that is being read; a quoted cell may go on over more

        def lines() -> Iterator[str]:
            nonlocal first_line
            for match in _LINE.finditer(text):  # one at a time, because a list would be a second copy of the text
                line = match[0]
                if not first_line:
                    first_line = line
                    line = _without_comment_marks(line, comment)
                # The spaces that align the columns must not become cells.
                yield line.strip(" \n") + "\n" if delimiter == " " else line

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield TextRow(
                    number=reader.line_num,
                    cells=[cell.strip() for cell in cells],
                    is_comment=comment.match(first_line) is not None,
                    is_quoted=first_line.startswith('"'),
                )
                first_line = ""
        except csv.Error as error:
            raise InputError(
                f"{self._source}: row {reader.line_num}: {error}. Is a quotation mark left open?"
            ) from None


def _without_comment_marks(line: str, comment: re.Pattern[str]) -> str:
    """A line without a comment at its end. A line that is all comment keeps its words, since they may be a header."""
    if comment.match(line):
        mark = _CERTAIN_COMMENT.match(line)
        words = line[mark.end() :] if mark else line
        return words.replace('"', "") or "\n"  # an open quotation mark would swallow the next lines
    if "#" in line:
        return _COMMENT_AFTER_A_NUMBER.sub(r"\1", line)
    return line
