"""Syntax highlighting of ``.qk``.

`rules` works out the patterns from the grammar and the gate table. `lexer` gives them to Pygments, and `textmate` to
editors.
"""
