"""Exact numbers from a program. Every method, the built-in sampler and the models stand on this package.

- `settings`, `resources` and `limits`: how work is to be run, on what, and when it is refused.
- `expectation`: chooses the networks for values, marginals and amplitudes.
- `whole_state`: its other choice, one state vector for them all.
- `sampling`: draws outcomes from such networks, as the `counts` that devices give too.
- `sweep`, `sweep_order`: draw them from a small state vector that moves through the circuit. `sampler_choice` takes the
  cheaper of the two ways.
- `likeliest`: the likeliest outcomes, by a beam search over the same networks.
- `evaluator`: networks as a function of parameters and inputs, with its gradient.
- `einsum`: the same for a network of plain arrays. `written_einsum` and `equation` prepare a user's own.
- `planning`: finds the paths and compiles the tapes for both, within the memory limit.
"""
