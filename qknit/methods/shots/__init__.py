"""The methods `quasi` and `hadamard`: from a cut program to circuits, and from their counts to values with errors.

Start at `method.ShotMethod.rounds`, which goes through four stages.

1. Subexperiments. `experiment` finds the cuts that the observables can feel, and has `subexperiments` build one
   template of circuits for each fragment.
2. Allocation. `allocation` lists the circuits to run. `drawn_terms` picks terms at random where there are too many,
   `cells` says which outcomes fill which entry of a fragment's tensor, and `importance` what each circuit is worth.
   The records of `design` hold the result.
3. Running. `runner` yields the circuits for a device, in one round or after a pilot, with shots from `sharing`.
4. Reconstruction. `estimate` answers a `query`: `outcome_sums` averages each fragment's counts, and `knit_network`
   knits those. `pooling` joins a run with its top-ups, and `thinning` splits one in two for the likeliest outcomes.

`answers` turns the request into Pauli terms before all this, and the estimates into a result after it. `aiming` plans
the shots for an error, by trials or from `variance_bounds`. `cost` predicts what a run would take, and `design_file`
stores a design with exported circuits.

A *Pauli term* is a product of Paulis and projectors in an observable. A plain *term* is one of a cut's decomposition,
or of the reduced model; `qknit.cutting.schemes.base` explains it, with *variant*, *setting* and *readout*.
"""
