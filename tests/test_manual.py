"""The manual's code runs and prints what it shows, its links lead somewhere, and its generated tables are current."""

import re
import runpy
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

import qknit
from qknit.engine.lanes import VECTOR_BYTES
from tests.places import EXAMPLES, ROOT

# The two pages left out only bring the README and CONTRIBUTING.md into the site.
MANUAL = [page for page in sorted(ROOT.glob("docs/*.md")) if page.stem not in ("index", "contributing")]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
TIME = re.compile(r"(under )?\b\d[\d.,e]* (ms|s|min|hours|days|years)\b")
MEMORY = re.compile(r"\b\d[\d.]* [kMG]B\b")
VECTOR_BYTES_OF_THE_MANUAL = 32  # wider lanes take more memory
DECIMAL = re.compile(r"-?\d+\.\d+(e[-+]\d+)?")


@pages
def test_the_code_blocks_run_and_print_what_is_shown(page, cli, capsys):
    """A `console` block installs or runs for minutes. An `output` block is part of what the block before printed."""
    shutil.copytree(EXAMPLES, "examples")
    names = {}
    printed = ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "qk", "output", "console", "text", "json")
        if language == "python" and ("import torch" not in code or find_spec("torch")):
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "qk":
            assert qknit.parse(code).gates
            if name := re.match(r"# (\S+\.qk)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            printed = ""
            for line in code.splitlines():
                command, *arguments = shlex.split(line, comments=True)
                outcome = cli(*arguments)
                assert (command, outcome.status) == ("qknit", 2 if "# refused" in line else 0), outcome.err
                printed += outcome.out + outcome.err
        elif language == "output":
            if VECTOR_BYTES != VECTOR_BYTES_OF_THE_MANUAL:
                code, printed = MEMORY.sub("MEMORY", code), MEMORY.sub("MEMORY", printed)
            assert is_shown(code, printed), f"the page shows\n{code}\nbut the code prints\n{printed}"


def is_shown(shown, printed):
    """Whether the words and numbers come in that order. Only times, and rounding error, may differ."""
    wanted = [
        pytest.approx(float(word), rel=1e-10, abs=1e-14) if DECIMAL.fullmatch(word) else word
        for word in TIME.sub("TIME", shown).split()
    ]
    found = [float(word) if DECIMAL.fullmatch(word) else word for word in TIME.sub("TIME", printed).split()]
    return any(found[start : start + len(wanted)] == wanted for start in range(len(found)))


def test_a_wrong_number_is_noticed_and_another_time_is_not():
    printed = "parity  -0.0055 ± 0.0044\n50 circuits, 31.5 kB, 11 ms, 0.738258521206"
    assert is_shown("-0.0055 ± 0.0044 50 circuits, 31.5 kB, 2.5 s, 0.738258521207", printed)
    for wrong in ("0.0055 ± 0.0044", "-0.0055 ± 0.0045", "51 circuits,", "31.6 kB,", "0.738258"):
        assert not is_shown(wrong, printed)


@pages
def test_links_and_generated_tables(page):
    text = page.read_text(encoding="utf-8")
    assert runpy.run_path(ROOT / "docs" / "generate.py")["refreshed"](text) == text, "run python docs/generate.py"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", BLOCK.sub("", text)):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings]


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []


def test_the_architecture_names_files_and_functions_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    places = re.findall(r"`((?:\w+/)+\w+\.py)`(?::\s`([\w.]+)`)?", text)
    assert len(places) > 30
    for path, name in places:
        (file,) = [folder / path for folder in (ROOT, ROOT / "qknit") if (folder / path).exists()]
        for word in filter(None, name.split(".")):
            assert re.search(rf"^ *(def |class )?{word}\b", file.read_text(encoding="utf-8"), re.MULTILINE), (
                path,
                name,
            )


@pytest.mark.parametrize(
    ("picture", "example"), [("ising.svg", "examples/ising.qk"), ("chain.svg", "docs/tutorial.md")]
)
def test_the_pictures_of_circuits_are_current(picture, example, tmp_path):
    text = (ROOT / example).read_text(encoding="utf-8")
    program = qknit.parse(BLOCK.search(text)[2] if example.endswith(".md") else text)
    qknit.draw(program, tmp_path / picture)
    assert (tmp_path / picture).read_bytes() == (ROOT / "docs" / "pictures" / picture).read_bytes()


def test_one_version_is_stated_everywhere():
    assert f"version: {qknit.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f'"version": "{qknit.__version__}"' in (ROOT / "editors" / "vscode" / "package.json").read_text()
