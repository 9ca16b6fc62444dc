"""What users are promised: every line of public.txt holds in every later release. New lines may be added."""

import inspect
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
import typer

import qknit
from qknit.cli.app import app
from tests.places import ROOT

ADAPTERS = [name for name in ("jax", "pennylane", "qiskit", "quimb", "sklearn", "torch") if find_spec(name)]
MANUAL = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
MADE_BY_QKNIT = ("Cost", "Minimum", "Plan", "Program", "Result", "Shadow")  # whose constructors are internal
# Promised defaults that were themselves faults, and what stands in their place. docs/upgrading.md has each.
CORRECTED = {"qknit.interop.pennylane.Device(3: seed=0)": "qknit.interop.pennylane.Device(3: seed='global')"}


def arguments(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        default = "" if own.default is own.empty else f"={own.default!r}"
        if own.name != "self":
            yield f"{name}({f'{place}: ' * (own.kind == own.POSITIONAL_OR_KEYWORD)}{own.name}{default})"


def surface():
    """A class's public members are those that the manual lists."""
    for module in (qknit, *(import_module(f"qknit.interop.{name}") for name in ADAPTERS)):
        for name in module.__all__:
            full, value = f"{module.__name__}.{name}", getattr(module, name)
            yield full
            if name not in MADE_BY_QKNIT and not name.endswith("Error"):
                yield from arguments(full, value.__init__ if inspect.isclass(value) else value)
            for member in re.findall(rf"`{name}\.(\w+)", MANUAL) if module is qknit else ():
                yield f"{full}.{member}"
                if callable(method := getattr(value, member)):
                    yield from arguments(f"{full}.{member}", method)
    for name, command in typer.main.get_command(app).commands.items():
        for own in command.params:
            yield from (f"qknit {name} {flag}{' (required)' * own.required}" for flag in own.opts)


def promised():
    lines = Path(__file__).with_name("public.txt").read_text().splitlines()
    return {CORRECTED.get(line, line) for line in lines if "interop" not in line or line.split(".")[2] in ADAPTERS}


def test_every_promised_name_signature_and_flag_is_there():
    present = set(surface())
    # A line such as "qknit.run(shots=)" promises the keyword, whatever its default.
    present |= {re.sub(r"=.*", "=)", line) for line in present}
    assert sorted(promised() - present) == []


def test_nothing_is_public_by_accident():
    assert sorted(set(surface()) - promised()) == [], "add these to public.txt, if they are meant to be promised"


def test_the_manual_lists_every_public_name():
    modules = (qknit, *(import_module(f"qknit.interop.{name}") for name in ADAPTERS))
    assert [name for module in modules for name in module.__all__ if not re.search(rf"[`.]{name}\b", MANUAL)] == []


def test_the_api_reference_shows_every_public_name_and_member():
    shown = set()
    for page in ROOT.glob("docs/reference/*.rst"):
        for name, members in re.findall(r"auto\w+:: (\S+)\n(?: +:members: (.*))?", page.read_text()):
            shown |= {name, *(f"{name}.{member}" for member in members.split(", "))}
    assert {line for line in promised() if re.fullmatch(r"[\w.]+", line)} - shown == set()


def public_callables():
    """Each public function and class, and each promised method."""
    for module in (qknit, *(import_module(f"qknit.interop.{name}") for name in ADAPTERS)):
        for name in module.__all__:
            value = getattr(module, name)
            yield pytest.param(value, id=f"{module.__name__}.{name}")
            for member in set(re.findall(rf"`{name}\.(\w+)", MANUAL)) if module is qknit else ():
                if callable(method := getattr(value, member)):
                    yield pytest.param(method, id=f"{name}.{member}")


@pytest.mark.parametrize("value", sorted(public_callables(), key=lambda parameter: parameter.id))
def test_help_gives_every_parameter_and_an_example(value):
    text = inspect.getdoc(value)
    assert ">>> " in text
    assert "{options}" not in text
    if value.__name__ in MADE_BY_QKNIT or value.__name__.endswith("Error"):
        return
    described = {
        name.strip(" *")
        for line in re.findall(r"^([*\w, ]+)(?: : .*)?$", text, re.MULTILINE)
        for name in line.split(",")
    }
    assert set(inspect.signature(value).parameters) - {"self"} - described == set()
