"""The keywords that the adapters pass on to qknit."""

import pennylane as qml
import pytest
from qiskit import QuantumCircuit

import qknit
from qknit.interop.jax import function
from qknit.interop.qiskit import Estimator

PROGRAM = qknit.parse("qubits q[2]; param t = 0.5; ry(t) q; cz q[0], q[1]; observe z = Z(q[0])")


def torch_module(**options):
    pytest.importorskip("torch")
    from qknit.interop.torch import Module

    return Module(PROGRAM, **options)


each_adapter = pytest.mark.parametrize(
    "make",
    [
        Estimator,
        lambda **options: qml.device("qknit", **options),
        lambda **options: function(PROGRAM, **options),
        torch_module,
    ],
    ids=["qiskit", "pennylane", "jax", "torch"],
)


@each_adapter
def test_a_wrong_keyword_is_refused_at_once(make):
    with pytest.raises(qknit.InputError, match=r"no option 'max_qubit' here.*Did you mean 'max_qubits'"):
        make(max_qubit=3)
    with pytest.raises(qknit.InputError, match="no option 'marginal' here"):
        make(marginal=[0])
    with pytest.raises(qknit.InputError, match="threads is 0"):
        make(threads=0)
    with pytest.raises(qknit.InputError, match="blocks is 0"):
        make(blocks=0)


@each_adapter
def test_none_stands_for_the_default(make):
    make(method=None, max_qubits=None, seed=None, dtype=None, force=None, cluster=None)


def test_a_rare_keyword_is_passed_on():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    whole, cut = (
        Estimator(**options).run([(bell, "ZZ")], precision=0.1).result()[0].metadata["shots"]
        for options in ({}, {"blocks": 1})
    )
    assert whole < cut


def test_a_plan_without_observables_is_refused_by_jax_and_torch():
    qknit.compile(PROGRAM, amplitude="00").save("amplitude.qkz")
    stored = qknit.load("amplitude.qkz")
    with pytest.raises(qknit.InputError, match=r"amplitude\.qkz: this plan was compiled without observables"):
        function(stored)
    assert function(stored, observe="z")().shape == (1, 1)

    pytest.importorskip("torch")
    from qknit.interop.torch import Module

    with pytest.raises(qknit.InputError, match="without observables"):
        Module(stored)
