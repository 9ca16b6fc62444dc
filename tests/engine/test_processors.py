"""The kernel on processors other than this one."""

import os
import platform
import subprocess
import sys

import pytest

from tests.places import ROOT

SCRIPT = """
import llvmlite.binding as llvm
import numpy as np
from qknit.engine.runtime import kernel
from tests.engine import test_executor as tests

graph = tests.Graph()
nodes = [graph.variable((4, 4, 2), per_row=k != 3, real=k == 1, needs_gradient=True) for k in range(6)]
ring = [tests.Tensor(node, (k, (k + 1) % 6, -1)) for k, node in enumerate(nodes)]
node = tests.contracted(graph, tests.Network(ring), "complex64")
tests.check(graph, [node], [node], np.random.default_rng(0), 77, "complex64")
(signature,) = (types for types in kernel.play.dispatcher.signatures if types[2].ndim == 3)  # its memory has lanes
assembly = kernel.play.dispatcher.inspect_asm(signature)
assert "vfmadd" in assembly and "ymm" in assembly and "zmm" not in assembly

# The same IR, lowered for an ARM processor. Only numba's reference counting is particular to x86.
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon")
module = llvm.parse_assembly(kernel.play.dispatcher.inspect_llvm(signature).replace("@llvm.x86.atomic", "@outside"))
module.triple, module.data_layout = machine.triple, str(machine.target_data)
assert any("fmla" in line and ".4s" in line for line in machine.emit_assembly(module).splitlines())
"""


def has_avx2():
    from numba.core.codegen import get_host_cpu_features

    return platform.machine() in ("x86_64", "AMD64") and "+avx2" in get_host_cpu_features()


@pytest.mark.skipif(not has_avx2(), reason="needs AVX2")
@pytest.mark.slow
def test_the_kernel_is_right_and_vectorised_without_avx_512(tmp_path):
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "NUMBA_CACHE_DIR": str(tmp_path)}
    outcome = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, env=os.environ | target, capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stderr[-2000:]


WIDE_LANES = """
from qknit.engine import lanes

lanes.VECTOR_BYTES = 64

from tests.engine import test_executor as tests

tests.test_many_rows_take_the_simd_and_threaded_path()
"""


@pytest.mark.slow
def test_the_kernel_is_right_with_the_lanes_of_avx_512(tmp_path):
    """On a processor without it, LLVM splits each vector in two."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    outcome = subprocess.run(
        [sys.executable, "-c", WIDE_LANES], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stderr[-2000:]
