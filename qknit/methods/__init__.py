"""The ways to answer a request: exactly, from shots on fragments, or from classical shadows.

A `Task` (in `task`) is a program with its `Request` and settings. `table` names the `Method` (in `base`) that plans
it, costs it and runs it to a `Result`. The methods that measure fill one tensor for each fragment, and `recombine`
knits those together.
"""
