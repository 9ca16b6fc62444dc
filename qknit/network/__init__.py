"""Turns a program into tensor networks for the engine. In the order in which a circuit passes through them:

- `fusion`: makes the circuit small, by multiplying out its fixed gates and folding them into the starting state.
  `folding` has the linear algebra for that, and `fused_gates` the kinds of gate that result.
- `tensors`: makes the tensors of each fused gate. `terms` adds those of the reduced model's partition gates.
- `feed`: gives the tensors that depend on parameters and inputs their values, and takes back their gradient.
- `braket`: joins the tensors into the network of a state, an amplitude, or an operator between ket and bra.
"""
