"""The Pygments lexer for ``.qk``, which Sphinx, MkDocs and Jupyter find by its entry point."""

from typing import Any

from pygments import token
from pygments.lexer import RegexLexer, bygroups


class QkLexer(RegexLexer):  # type: ignore[misc]
    """Highlights qknit's circuit language."""

    name = "qknit"
    aliases = ("qk",)
    filenames = ("*.qk",)

    @classmethod
    def get_tokendefs(cls) -> dict[str, list[tuple[str, Any]]]:
        """The rules in Pygments' form.

        Pygments imports every installed lexer merely to look one up, so the gate table is loaded only here.
        """
        from qknit.highlight.rules import Role, rules

        token_of = {
            Role.SPACE: token.Whitespace,
            Role.COMMENT: token.Comment.Single,
            Role.KEYWORD: token.Keyword,
            Role.GATE: token.Name.Function,
            Role.DEFINED_GATE: token.Name.Function,
            Role.FUNCTION: token.Name.Builtin,
            Role.FACTOR: token.Name.Class,
            Role.CONSTANT: token.Name.Constant,
            Role.NUMBER: token.Number,
            Role.NAME: token.Name,
            Role.OPERATOR: token.Operator,
            Role.PUNCTUATION: token.Punctuation,
        }
        root = [(rule.pattern, bygroups(*(token_of[role] for role in rule.roles))) for rule in rules()]
        # A line end is a token of its own, so that the next line's indent is still there to start a statement.
        root.append((r"\n|[^\S\n]+", token.Whitespace))
        return {"root": root}
