"""Trainable models: what they compute, what they are trained to do, and the training loop.

A model's function is ``scale · Re Σᵢ λᵢ Fᵢ(θ, ζᵢ, x) + bias``. The *features* Fᵢ come from the circuit, and the rest
is classical. One call of `qknit.Model.fit` goes down through these modules::

    objectives → run → trainer → the objective's loss → gradients → features → qknit.simulation

What a model is:

- `model`: the interface of its quantum part, which `exact` and `reduced` implement.
- `weights`: its numbers, and the classical step from features to outputs.
- `features` and `measured`: its features, by contraction and from shots.
- `state`: all of that in one record, which `checkpoint` stores.

How it is trained:

- `config` and `choices`: the options.
- `objectives`: what is minimised, with `tasks` for the losses and `data` for the rows.
- `run`: the set-up of one training run, with `freezing` for what it may change.
- `calibration` and `subset`: the scale and bias, and the terms, that it starts from.
- `trainer`: the loop, with `optimisers` and `lbfgs` for its update rules. `problem` is what it needs of a run.
- `gradients`, `shift_rule` and `guided_spsa`: the gradient of the circuit's angles.
- `cutreg`: the penalty on the sampling overhead.
- `history`, `blocks`, `rollback`, `rank` and `plot`: what is watched on the way.

`minimisation` gives the same trainer an observable to minimise, in place of a model to fit.
`cost` gives the reduced model's row of the cost report.
"""
