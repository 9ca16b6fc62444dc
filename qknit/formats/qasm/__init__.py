"""OpenQASM 2, and the circuit part of OpenQASM 3, whose grammar is grammar/qasm.lark.

- `reader` runs the statements, and makes a Program. `gate_statements` has those that define and apply gates.
- `expressions` computes literals, operators, casts and functions, and `operands` subscripts and physical qubits.
- `classical` is the arithmetic of version 3's types, and `variables` declares and assigns them.
- `standard_gates` has the gates of qelib1.inc and stdgates.inc, and `vendor_gates` those of Braket and pytket.
- `pragmas` reads those of Braket that change the circuit.
- `modifiers` applies ``ctrl @``, ``negctrl @``, ``inv @`` and ``pow @``.
- `writer` writes a Program as OpenQASM 3.
"""
