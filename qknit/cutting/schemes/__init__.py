"""The kinds of cut that a device can make, each in a file with its terms and its γ.

- `base` says what a kind of cut is, and has the records that describe one.
- `wire` cuts a wire, by measuring it and preparing it again.
- `quasi` cuts a gate by quasi-probabilities, and `hadamard` by Hadamard tests.
- `table` chooses the kind for a cut and a method.
- `joined` makes any kind cheaper where both its sides lie in one fragment.

To add a kind, write a subclass of `CutScheme` in a file of its own, and give it a line in `table.SCHEMES`. Runs with
shots, their errors, exports, `qknit.fragments`, the cost report and the cut finder all take it from there. `wire` is
the shortest example. The report's table of cuts always shows the kinds that the method quasi uses, and each method's
own row has its own overhead.
"""
