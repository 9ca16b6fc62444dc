"""The ways to answer a request: exactly, from shots on fragments, or from classical shadows.

- `task`, `request` and `result`: what a method is given, and what it returns.
- `base`: the interface `Method`, which plans a task and then costs or runs it. `table` names the methods.
- `exact`: the methods exact and knit. `plan_file` stores what they have planned.
- `shots`: the methods quasi and hadamard.
- `shadows`: classical shadows of fragments.
- `recombine`: knits the fragments' tensors, which those last two fill. They also share `outcomes` for probabilities,
  `shot_limit`, and `simulated_cost` for the built-in sampler's time.
- `figures`: the form of a method's row in the cost report.
"""
