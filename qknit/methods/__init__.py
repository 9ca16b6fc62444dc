"""The ways to answer a request: exactly, from shots on fragments, or from classical shadows.

- `task`, `request` and `result`: what a method is given, and what it returns.
- `base`: the interface `Method`, which plans a task and then costs or runs it. `table` names the methods.
- `exact`: the methods exact and knit. `plan_file` stores what they have planned.
- `shots`: the methods quasi and hadamard.
- `shadows`: classical shadows of fragments.
- `figures`: the form of a method's row in the cost report.

The methods that measure share the rest:

- `recombine` knits the fragments' tensors. `stretches`, `gathered_gradients` and `sparse_tables` keep a long sum within
  the memory.
- `outcomes`: probabilities, and the likeliest outcomes. `measured_bits`: outcomes as a program's classical bits.
- `result_memory`: what the answers take of the memory limit.
- `rare_outcomes` and `sensitivity`: what an error bar must allow for when the shots are few.
- `shot_search` finds the shots that an error needs, within `rehearsal_budget` and `shot_limit`. `forecast` holds them.
- `simulated_cost`: the built-in sampler's time.
"""
