"""What the readers of program text share.

Text becomes a syntax tree, by a grammar in grammar/*.lark. The tree is then run as a small interpreter would run it:
constants are computed, loops and the bodies of gates are unrolled, and what remains is a flat list of instructions.

From text to a tree:

- `source`: a text with its name, and errors that point into it.
- `syntax`: the parser.
- `syntax_errors`: the message for text that the grammar does not accept.

From a tree to a program, for .qk and OpenQASM, which each subclass the last two:

- `values`: what an expression can be, and what a name can stand for.
- `arithmetic`: operators and functions on those values, with `term_sums` for those on observables.
- `matrices`: the checks on a gate that is given as a matrix.
- `context`: the state of one reading: the names in scope, the loops and gates under way, and the work done.
- `expressions`: computes expressions and operands.
- `measurements`: classical bits and final measurements, and the checks that all else is unitary.
- `least_steps`: counts ahead what statements will unroll to.
- `statements`: runs statements: declarations, and the definition and expansion of gates.
"""
