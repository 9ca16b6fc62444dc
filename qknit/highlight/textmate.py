"""The TextMate grammar for ``.qk``, which VS Code and other editors load. ``docs/generate.py`` writes it to a file."""

from typing import Any

from qknit.highlight.rules import Role, rules

# TextMate's conventional names, which every theme colours. A role that is not here stays plain.
_SCOPE_OF = {
    Role.COMMENT: "comment.line.number-sign",
    Role.KEYWORD: "keyword.control",
    Role.GATE: "support.function.gate",
    Role.DEFINED_GATE: "entity.name.function",
    Role.FUNCTION: "support.function.math",
    Role.FACTOR: "support.class.pauli",
    Role.CONSTANT: "constant.language",
    Role.NUMBER: "constant.numeric",
    Role.NAME: "variable.other",
    Role.OPERATOR: "keyword.operator",
    Role.PUNCTUATION: "punctuation",
}


def textmate_grammar() -> dict[str, Any]:
    """The grammar, as the JSON of a ``.tmLanguage.json`` file."""
    patterns = []
    for rule in rules():
        captures = {}
        for group, role in enumerate(rule.roles, start=1):
            if role in _SCOPE_OF:
                captures[str(group)] = {"name": f"{_SCOPE_OF[role]}.qk"}
        patterns.append({"match": rule.pattern, "captures": captures})
    return {
        "comment": "Written by docs/generate.py, from qknit/highlight/rules.py.",
        "name": "qknit",
        "scopeName": "source.qk",
        "fileTypes": ["qk"],
        "patterns": patterns,
    }
