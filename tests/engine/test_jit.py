import runpy
from pathlib import Path

COMPILED = """
import runpy
from qknit.engine.jit import jit_with

FACTOR = runpy.run_path("factor.py")["FACTOR"]

@jit_with("factor.py")
def scaled(number):
    return FACTOR * number
"""


def test_cached_code_is_used_until_a_file_that_it_takes_in_changes():
    source = Path("compiled.py").resolve()
    source.write_text(COMPILED)
    answers, loads = [], []
    for factor in (2, 2, 3):
        Path("factor.py").write_text(f"FACTOR = {factor}")
        scaled = runpy.run_path(str(source), run_name=__name__)["scaled"]
        answers.append(scaled(10))
        loads.append(sum(scaled.dispatcher.stats.cache_hits.values()))
    assert answers == [20, 20, 30]
    assert loads == [0, 1, 0]
