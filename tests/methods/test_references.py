"""The programs in tests/programs, and the public circuits beside the checkout, against their recorded answers."""

import json
import re

import numpy as np
import pytest

import qknit
from tests.places import SHARED, each_program, needs_shared, shared_rows


@each_program("good")
@pytest.mark.parametrize("method", ["exact", "knit"])
def test_good_programs(path, method):
    program, right = qknit.load(path), json.loads(path.with_suffix(".json").read_text())
    given = {"params": right["params"], "inputs": right["inputs"]}
    result = qknit.run(
        program, observe=program.observables, amplitude=list(right["amplitudes"]), method=method, **given
    )
    assert result.values == pytest.approx(right["values"], abs=1e-10)
    assert result.amplitudes == pytest.approx({bits: complex(*z) for bits, z in right["amplitudes"].items()}, abs=1e-10)
    values, pullback = qknit.compile(program, method=method).vjp(**given)
    gradient = pullback(np.eye(1, values.shape[1]))
    for name, slope in right["gradients"].items():
        assert gradient[name][tuple(slope["index"])] == pytest.approx(slope["value"], abs=1e-7)


@each_program("bad")
def test_bad_programs(path):
    ((line, word),) = (
        (n, m[1]) for n, text in enumerate(path.read_text().splitlines(), 1) if (m := re.search("# error: (.*)", text))
    )
    with pytest.raises(qknit.QknitError) as refusal:
        qknit.load(path)
    assert refusal.value.line == line
    assert word in str(refusal.value).splitlines()[0].removeprefix(str(path))


@shared_rows("values.jsonl")
def test_qasmbench(row):
    program = qknit.load(SHARED / "circuits/qasmbench" / row["file"])
    assert qknit.run(program, observe=list(row["values"])).values == pytest.approx(row["values"], abs=1e-8)


@needs_shared
@pytest.mark.parametrize(
    ("name", "line", "cause"),
    [
        ("cc_n12", 31, "branch"),
        ("ipea_n2", 29, "reset"),
        ("shor_n5", 9, "reset"),
        ("square_root_n18", 67, "reset"),
        ("vqe_uccsd_n4", 225, "unknown register 'q'"),
    ],
)
def test_refused_circuits(name, line, cause):
    with pytest.raises(qknit.InputError, match=rf"{name}.qasm:{line}:\d+: .*{cause}"):
        qknit.load(SHARED / f"circuits/refused/{name}.qasm")


@needs_shared
@pytest.mark.parametrize(
    ("name", "observable", "value"),
    [("qft", "Z0", 0), ("rb", "ZZ", 1), ("qpt", "X", 1), ("adder", "P0(b) * P1(cout)", 1)],
)
def test_the_openqasm_specifications_examples(name, observable, value):
    program = qknit.load(SHARED / f"circuits/openqasm3/{name}.qasm")
    assert qknit.run(program, observe=observable).values[observable] == pytest.approx(value)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "amplitude"),
    [
        ("circuit_q24", 7.1351047035e-06 - 1.03113056772e-04j),
        ("sycamore_n53_m10", 8.3922145797e-09 - 2.6472609774e-09j),
    ],
)
def test_qsim_amplitudes(name, amplitude):
    program = qknit.load(SHARED / f"circuits/qsim/{name}.qsim")
    zeros = "0" * program.qubits
    assert qknit.run(program, amplitude=zeros).amplitudes[zeros] == pytest.approx(amplitude, rel=1e-9, abs=0)


@pytest.mark.slow
@needs_shared
def test_twenty_cycles_of_sycamore_are_refused():
    with pytest.raises(qknit.LimitError, match=r"(?s)over an hour.*multiply-adds.*Try.*force=True"):
        qknit.run(qknit.load(SHARED / "circuits/qsim/sycamore_n53_m20.qsim"), amplitude="0" * 53)
