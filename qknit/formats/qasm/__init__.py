"""OpenQASM 2, and the circuit part of OpenQASM 3, whose grammar is grammar/qasm.lark.

- `reader` runs the statements, and makes a Program.
- `expressions` computes OpenQASM's own functions, casts, subscripts and physical qubits.
- `standard_gates` has the gates of qelib1.inc and stdgates.inc.
- `modifiers` applies ``ctrl @``, ``negctrl @``, ``inv @`` and ``pow @``.
- `writer` writes a Program as OpenQASM 3.
"""
