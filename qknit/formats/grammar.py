"""Finds the lark grammars that define the languages."""

from pathlib import Path


def grammar_text(language: str) -> str:
    """The whole grammar of "qk", "qasm" or "qsim"."""
    package = Path(__file__).parents[1]
    folder = package / "grammar"  # where a wheel has it
    if not folder.is_dir():
        folder = package.parent / "grammar"  # where a checkout has it

    names = [language]
    if language != "qsim":
        names.append("expression")  # the arithmetic that the other two share
    return "\n".join((folder / f"{name}.lark").read_text(encoding="utf-8") for name in names)
