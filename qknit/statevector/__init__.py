"""The steps of a tape that work on a whole state vector. The planner takes them where they beat a network.

There are three, each a `qknit.engine.graph.routine.Routine`:

    angles ──Evolution──▶ state ──PauliValues──▶ expectation values
                            └─────Amplitudes───▶ amplitudes

The state of n qubits is a tensor of shape (2, …, 2), which any network can also use. In the number of an amplitude,
the first of the qubits is the most significant bit.

Modules, in the order in which to read them
-------------------------------------------
evolution, readout
    The three routines.
walk, transfer, transfer_records
    Shots on their way through a circuit whose qubits are measured one by one, for `qknit.simulation.sweep`.
gate_run
    Applies gates to a state, or undoes them, on several threads.
merging, records, encoding, passes
    From a fused circuit's gates to arrays, in groups that can be applied while a part of the state is in the cache.
pass_kernels, gate_kernels, pauli_kernels, collapse_kernels, transfer_kernel
    The compiled loops.
simd, masks
    What those are written with: the processor's vectors, and sets of qubits as bits.
"""
