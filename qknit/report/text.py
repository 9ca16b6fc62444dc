"""The cost report's figures as tables, for a terminal or a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from math import log10
from typing import NamedTuple, TypeAlias

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout
from qknit.methods.figures import Figures
from qknit.methods.forecast import ForecastSource
from qknit.numerals import aligned, bytes_text, count_text, power_text, seconds_text
from qknit.report.steps import step_place_text, step_sizes_text
from qknit.wording import counted, listing, option_setting

_CUTS_SHOWN = 12
_WORDS_OF_SOURCE = {
    ForecastSource.SIMULATION: "from simulated fragments",
    ForecastSource.BOUND: "from a bound, which may be far too high,",
    ForecastSource.GIVEN: "as given",
}

Row: TypeAlias = tuple[str, ...]


class TextTable(NamedTuple):
    """Cells of text. A row may have fewer cells than the others."""

    header: Row  # empty for a table of names and values
    rows: list[Row]


def overview_table(figures: Figures, layout: Layout, cuts_differently: bool) -> TextTable:
    """The size of the program, and what its cuts cost. ``cuts_differently`` is whether the method has another γ."""
    overhead = power_text(figures["log10_overhead"])
    if cuts_differently:
        overhead += " by method quasi, as is each γ below"
    rows: list[Row] = [
        ("qubits", str(figures["qubits"])),
        *layout.summary(),
        ("terms", power_text(figures["log10_terms"])),
        ("sampling overhead", overhead),
    ]
    if figures.get("proved"):
        rows.append(("least possible", "proved"))
    elif "proved" in figures:
        rows.append(("least possible", f"not proved; {option_setting('effort', 10)} searches longer"))
    return TextTable((), rows)


def cuts_table(cuts: Sequence[Figures], program: Program) -> TextTable:
    """The first few cuts, one to a row."""
    rows: list[Row] = []
    for cut in cuts[:_CUTS_SHOWN]:
        qubits = listing((program.qubit_name(qubit) for qubit in cut["qubits"]), most=4)
        rows.append((str(cut["line"]), cut["gate"], qubits, str(cut["rank"]), power_text(log10(cut["gamma"]))))
    if len(cuts) > _CUTS_SHOWN:
        rows.append(("...", f"{len(cuts) - _CUTS_SHOWN:,} more"))
    return TextTable(("line", "cut", "on", "rank", "γ"), rows)


def methods_table(methods: Mapping[str, Figures], epsilon: float) -> TextTable:
    """A row for each method, with blanks for the figures that it does not have."""
    rows: list[Row] = []
    for name, figures in methods.items():
        cells = [name]
        for key in ("log10_terms", "log10_circuits", "log10_shots", "log10_flops"):
            cells.append(power_text(figures[key]) if key in figures else "")
        if "seconds" in figures:
            cells.append(bytes_text(figures["memory_bytes"]))
            cells.append(count_text(figures["slices"]))
            cells.append(seconds_text(figures["seconds"]))
        rows.append(tuple(cells))
    header = ("method", "terms", "circuits", f"shots at ε = {epsilon:g}", "flops", "memory", "slices", "time here")
    return TextTable(header, rows)


def steps_table(steps: Sequence[Figures], method: str) -> TextTable:
    """The costliest kinds of contraction."""
    rows: list[Row] = []
    for step in steps:
        times = power_text(step["log10_times"])
        flops = power_text(step["log10_flops"])
        rows.append((step_sizes_text(step), times, flops, f"{step['share']:.0%}", step_place_text(step)))
    return TextTable((f"entries of a step of {method}", "times", "flops", "share", "where"), rows)


def stored_lines_table(program: Program) -> TextTable:
    """A warning that the lines of a plan's file are not those of the text that it was compiled from."""
    note = f"are those of the unrolled program in {program.source}, which qknit convert writes out"
    return TextTable((), [("line numbers", note)])


def notes_table(figures: Figures) -> TextTable:
    """What the papers' bounds say, and the recommendation."""
    rows: list[Row] = []
    if "cutting_helps" in figures:
        rows += _shadow_notes(figures)
    if "generalisation" in figures:
        rows += _generalisation_notes(figures["generalisation"])
    rows += _forecast_notes(figures["methods"])
    rows.append(("recommendation", figures["recommendation"]))
    return TextTable((), rows)


def as_text(tables: Sequence[TextTable]) -> str:
    """The tables in aligned columns, with a blank line between them."""
    paragraphs = []
    for table in tables:
        rows = [table.header, *table.rows] if table.header else table.rows
        paragraphs.append(aligned(rows))
    return "\n\n".join(paragraphs)


def as_html(tables: Sequence[TextTable]) -> str:
    """The tables for Jupyter."""
    parts = []
    for table in tables:
        header = _html_row(table.header, "th")
        body = "".join(_html_row(row, "td") for row in table.rows)
        parts.append(f"<table>{header}{body}</table>")
    return "".join(parts)


def _html_row(row: Row, tag: str) -> str:
    cells = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
    return f"<tr>{cells}</tr>"


def _forecast_notes(methods: Mapping[str, Figures]) -> list[Row]:
    """How each method's shots were found."""
    phrases = []
    for source, words in _WORDS_OF_SOURCE.items():
        names = [name for name, row in methods.items() if row.get("shots_from") == source]
        if names:
            phrases.append(f"{words} for {listing(names)}")
    return [("shots", "; ".join(phrases))] if phrases else []


def _shadow_notes(figures: Figures) -> list[Row]:
    """From Chen, Saleem and Perlin, whose numbering the rows keep."""
    cut_bound = power_text(figures["log10_shots_bound"])
    uncut_bound = power_text(figures["log10_shots_bound_uncut"])
    verdict = "cutting helps" if figures["cutting_helps"] else "cutting does not help, asymptotically"
    return [
        ("theorem 4.1", f"at most {cut_bound} shots, against {uncut_bound} uncut; both are very pessimistic"),
        ("equation 29", verdict),
        ("fragments to use", f"{figures['recommended_fragments']} for this weight, by the practical estimate"),
    ]


def _generalisation_notes(figures: Figures) -> list[Row]:
    if not figures["applies"]:
        return [("generalisation", f"the bound does not apply: {figures['reason']}")]
    frequencies = power_text(figures["log10_frequencies"])
    spectrum = (
        f"{frequencies} frequencies up to {figures['max_frequency']:.3g}, "
        f"from {counted(figures['encoding_gates'], 'encoding gate')}"
    )
    if not figures["linear_encoding"]:
        spectrum += ", taking each nonlinear angle as a coordinate"
    if "log10_frequencies_reduced" in figures:
        spectrum += f"; a reduced model has {power_text(figures['log10_frequencies_reduced'])}, as a cut reads an input"
    terms = figures.get("rademacher_factor", "L")
    gap = f"a gap of order √({frequencies} / rows); a reduced model's complexity is at most {terms} times one term's"
    return [("spectrum", spectrum), ("generalisation", gap)]
