"""The cost report.

- `cost`: `Cost`, which asks each method for its row of figures.
- `cuts`, `generalisation` and `recommendation`: the figures and the advice that belong to no one method.
- `steps`: the costliest contractions. `provenance` finds their place in the circuit, and `place_text` words it.
- `text` and `plot`: the report as tables, and as a picture.
"""
