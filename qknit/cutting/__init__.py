"""Where a circuit is cut, what stands in for each cut, and what that costs. Nothing here runs a circuit.

- `layout` divides a program into fragments, and `finder` chooses the cuts for a device's width, by an `objective`.
- `canonical` writes any two-qubit gate as a sum over pairs of Paulis, from which the gate cuts start.
- `schemes` has a file for each kind of cut that a device can make. `bases` has the rotations that they share with
  classical shadows.
- `overhead` gives the γ of a cut, and `recutting` rewrites the cuts that a method cannot make as cuts that it can.
- `schmidt` splits a gate into tensors, for exact knitting.
- `partition` replaces the cut gates by the `partition_gates` of the reduced model.
"""
