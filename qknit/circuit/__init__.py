"""What a circuit is: the data model that every other package reads. Nothing here reads a file or runs anything.

=====================  =================================================================================
``program``            `Program`, with its registers, blocks, parameters and inputs. Start here.
``instructions``       What a program is a list of: operations, wire cuts, measurements, partition gates.
``measurement_map``    A program's classical bits, and the qubit that each receives at the end.
``gate``               `Gate`, the record of one kind of unitary.
``gate_table``         The built-in gates.
``observables``        Sums of Pauli terms.
``factors``            What a Pauli term is a product of: Paulis, projectors and small matrices.
``expressions``        Angles that depend on parameters and inputs.
``expression_batch``   Many such angles, evaluated and differentiated together.
``bindings``           The user's values for parameters and inputs, checked and laid out flat.
``input_names``        Which column of a table is named as which entry of an input.
``lightcone``          The gates that can affect a measurement.
``rewriting``          An operation as simpler ones; its inverse, its powers, and the same under controls.
``multi_controlled``   A gate with many controls as a short list of gates with one or two.
``synthesis``          Any unitary matrix as built-in gates.
``evolution``          exp(−i t H) for a Hamiltonian on a few qubits, exactly.
``state_preparation``  A matrix product state as gates.
``kak``                Cartan's form of a two-qubit unitary.
``matrices``           The Paulis, and helpers for dense matrices.
=====================  =================================================================================
"""
