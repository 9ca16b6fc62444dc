"""Exact numbers from a program: its networks are planned within the memory limit, and run on the engine.

`expectation` and `sampling` choose the networks, `planning` finds their paths and compiles the tapes, and `evaluator`
runs them on parameters and inputs. `einsum` does the same for a network of plain arrays. Every method, the built-in
sampler and the models stand on this package.
"""
