"""Coverage-guided fuzzing of one text reader. It needs atheris, and pytest does not collect it.

Usage: python -m tests.formats.fuzz qk|qasm|qsim|table CORPUS_FOLDER -max_total_time=600 -timeout=10
"""

import logging
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["qknit.formats", "qknit.circuit"]):
    from tests.formats.readers import SEEDS, read_or_refuse

from qknit.formats import limits

if __name__ == "__main__":
    language = sys.argv.pop(1)  # the other arguments are for atheris
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, text in enumerate(SEEDS[language]):
        (corpus / f"seed{number}").write_text(text)
    logging.disable()
    # Work that is merely near a limit would look like a hang, under instrumentation.
    limits.STEPS = limits.ARRAY_ENTRIES = limits.TERMS = limits.QUBITS = 3000
    atheris.Setup(sys.argv, lambda data: read_or_refuse(language, data.decode(errors="ignore")))
    atheris.Fuzz()
