"""Classical shadows of fragments: measure once in random Pauli bases, and choose the observables afterwards.

This follows Chen, Saleem and Perlin, *Quantum Circuit Cutting for Classical Shadows* (arXiv:2212.00761), and the
equation numbers in these modules are theirs. Each fragment is a channel from the cut wires that enter it to all the
wires that leave it. Snapshots are taken of its Choi state, and an observable is knitted from those states.

Taking snapshots:

- `channels`: the fragments as channels, and the cut wires between them.
- `snapshots`: what a snapshot is, and the options for taking them.
- `circuits`: the random bases, and the circuits that measure in them.

Estimating from them:

- `recombine`: an observable in terms of the fragments' Choi states.
- `matching`: Pauli expectation values of one Choi state, as means over the snapshots that measured them.
- `likelihood`: the same from a fit of the state.
- `estimate`: values and standard errors by either of those.

The whole:

- `collection`: the snapshots of every fragment, which `qknit.Shadow` is the front of.
- `stored`: the files that hold a collection, or an export that is to become one.
- `aiming`: how many shots an error needs, by trial.
- `projection`: the errors that more snapshots would give, for those trials.
- `bounds`: the shots by formulas.
- `method`: ``method="shadows"`` in a run, a cost report or an export.
"""
