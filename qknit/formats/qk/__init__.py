"""The .qk language, whose grammar is grammar/qk.lark.

- `reader` runs the statements, and makes a Program.
- `expressions` computes what only .qk has: lists, ranges, series and the factors of observables.
- `initial_values` reads what a parameter or an input starts from.
- `constants` reads the values that a user gives in place of a program's constants.
- `writer` writes a Program as text.
"""
