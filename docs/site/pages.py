"""The site's pages that are not files of docs/: the README, the guide for contributors, and the API reference."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]

# Each page of the reference, and what it shows. A name without a dot is one of `qknit` itself.
REFERENCE = {
    "Programs": ["load", "parse", "save", "draw", "cut", "Program", "Builder"],
    "Answers and costs": ["run", "Result", "cost", "Cost", "compile", "Plan", "export", "reconstruct"],
    "Models": ["Model"],
    "Shadows": ["shadows", "Shadow"],
    "Embedding": [
        "contraction",
        "api.contraction.Contraction",
        "fragments",
        "api.fragments.Fragments",
        "api.fragments.FragmentCircuits",
    ],
    "Adapters": [
        "interop.qiskit.from_qiskit",
        "interop.qiskit.to_qiskit",
        "interop.qiskit.Estimator",
        "interop.qiskit.Device",
        "interop.pennylane.Device",
        "interop.quimb.from_quimb",
        "interop.quimb.to_quimb",
        "interop.torch.Module",
        "interop.jax.function",
        "interop.sklearn.Classifier",
        "interop.sklearn.Regressor",
    ],
    "Errors": ["QknitError", "InputError", "LimitError"],
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MkDocs calls this with the files that it found."""
    pages = {"index.md": _from_the_root("README.md"), "contributing.md": _from_the_root("CONTRIBUTING.md")}
    for title, names in REFERENCE.items():
        entries = [_reference_entry(name) for name in names]
        pages[f"reference/{title.lower().replace(' ', '-')}.md"] = "\n".join([f"# {title}\n", *entries])
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """MkDocs calls this with each page's text. The guide for contributors lies beside the other pages here."""
    return markdown.replace("](../CONTRIBUTING.md", "](contributing.md")


def _from_the_root(name: str) -> str:
    """A file at the project's root, with its links led to the site's pages."""
    text = (ROOT / name).read_text(encoding="utf-8")
    text = text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
    return re.sub(r"\[([^\]]+)\]\((?:LICENSE|CITATION\.cff)\)", r"\1", text)


def _reference_entry(name: str) -> str:
    """The directive that shows an object. A class of `qknit` shows just the members that docs/api.md promises."""
    options = ["      heading_level: 2"]
    if "." not in name:
        promised = re.findall(rf"`{name}\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
        members = dict.fromkeys(["__call__", *promised] if name == "Plan" else promised)
        options.append(f"      members: [{', '.join(members)}]")
    elif name.startswith("api."):  # users get these from a function, and never import them
        options.append("      show_root_full_path: false")
    if name.startswith("api.") or name in ("Cost", "Plan", "Program", "Result", "Shadow"):  # qknit constructs these
        options.append("      merge_init_into_class: false")
        options.append('      filters: ["!^_", "^__call__$"]')
    return "\n".join([f"::: qknit.{name}", "    options:", *options, ""])
