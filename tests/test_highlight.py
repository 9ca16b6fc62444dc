"""Highlighting follows the language: by the lexer that Pygments finds, and by the editors' grammar."""

import json
import tomllib
from importlib.metadata import EntryPoint

import pytest
from lark import Lark
from pygments import token

from qknit.circuit.gate_table import GATES
from qknit.formats.grammar import grammar_text
from qknit.highlight.textmate import textmate_grammar
from tests.places import EXAMPLES, ROOT


def tokens(text):
    """By the lexer that pyproject.toml offers to Pygments."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lexer = EntryPoint("qk", project["entry-points"]["pygments.lexers"]["qk"], "pygments.lexers").load()()
    return [(word, kind) for kind, word in lexer.get_tokens(text) if word.strip()]


@pytest.mark.parametrize("path", [*EXAMPLES.glob("*.qk"), *ROOT.glob("tests/programs/good/*.qk")], ids=lambda p: p.stem)
def test_every_character_of_a_good_program_is_known(path):
    text = path.read_text(encoding="utf-8")
    found = tokens(text)
    assert [word for word, kind in found if kind is token.Error] == []
    assert "".join("".join(word for word, _ in found).split()) == "".join(text.split())


def test_a_gate_is_told_from_a_value_of_the_same_name():
    found = tokens("  RX(x + 1.5e-3) q[0..2]; x q  # x\ncut x q\ncut x\nobserve h = X(q) * sin(π)")
    assert [kind for word, kind in found if word == "x"] == [token.Name, *[token.Name.Function] * 2, token.Name]
    kinds = dict(found)
    assert kinds["RX"] is token.Name.Function
    assert kinds["h"] is token.Name
    assert kinds["X"] is token.Name.Class
    assert kinds["# x"] is token.Comment.Single
    assert [word for word, kind in found if kind is token.Number] == ["1.5e-3", "0", "2"]


def test_every_gate_and_every_keyword_of_the_parser_is_coloured():
    assert {tokens(f"{name} q")[0][1] for name in GATES} == {token.Name.Function}
    terminals = Lark(grammar_text("qk"), start="program", parser="lalr").terminals
    keywords = [terminal.pattern.value for terminal in terminals if terminal.pattern.value.isalpha()]
    assert {"const", "by", "blocks"} < set(keywords)
    assert {tokens(word)[0][1] for word in [*keywords, "else"]} == {token.Keyword}


def test_the_editors_grammar_is_current():
    extension = ROOT / "editors" / "vscode"
    (entry,) = json.loads((extension / "package.json").read_text())["contributes"]["grammars"]
    stored = json.loads((extension / entry["path"]).read_text(encoding="utf-8"))
    assert stored == textmate_grammar(), "run python docs/generate.py"
    assert stored["scopeName"] == entry["scopeName"]
