"""The cost report in words and tables, for a terminal or a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from math import log10
from typing import Any, NamedTuple

from qknit.circuit.program import Program
from qknit.cutting.layout import Layout
from qknit.errors import listing
from qknit.numerals import aligned, bytes_text, count_text, power_text, seconds_text
from qknit.simulation.evaluator import HOUR

_CUTS_SHOWN = 12
_MOST_PRACTICAL_SHOTS = 9  # in powers of ten


class TextTable(NamedTuple):
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def tables(figures: Mapping[str, Any], layout: Layout, program: Program, epsilon: float) -> list[TextTable]:
    overview: list[tuple[str, ...]] = [("qubits", str(figures["qubits"])), *layout.summary()]
    overview += [
        ("terms", power_text(figures["log10_terms"])),
        ("sampling overhead", power_text(figures["log10_overhead"])),
    ]
    if "proved" in figures:
        overview.append(
            ("least possible", "proved" if figures["proved"] else "not proved; --effort 10 searches longer")
        )
    found = [TextTable((), overview)]
    if cuts := figures["cuts"]:
        rows: list[tuple[str, ...]] = [
            (
                str(own["line"]),
                own["gate"],
                listing(map(program.qubit_name, own["qubits"]), 4),
                str(own["rank"]),
                power_text(log10(own["gamma"])),
            )
            for own in cuts[:_CUTS_SHOWN]
        ]
        found.append(
            TextTable(
                ("line", "cut", "on", "rank", "γ"),
                rows + [("...", f"{len(cuts) - len(rows):,} more")] * (len(cuts) > len(rows)),
            )
        )
    if "methods" not in figures:
        return found
    header = ("method", "terms", "circuits", f"shots at ε = {epsilon:g}", "flops", "memory", "slices", "time here")
    found.append(TextTable(header, [_method_row(name, row) for name, row in figures["methods"].items()]))
    notes = _shadow_notes(figures) if "cutting_helps" in figures else []
    notes += _generalisation_notes(figures["generalisation"]) if "generalisation" in figures else []
    return [*found, TextTable((), [*notes, ("recommendation", figures["recommendation"])])]


def steps_table(steps: Sequence[Mapping[str, Any]]) -> TextTable:
    def sizes(step: Mapping[str, Any]) -> str:
        return "{} × {} → {}".format(*(f"2^{size:.3g}" for size in step["log2_sizes"]))

    rows: list[tuple[str, ...]] = [
        (sizes(s), power_text(s["log10_times"]), power_text(s["log10_flops"]), f"{s['share']:.0%}") for s in steps
    ]
    return TextTable(("entries of a step", "times", "flops", "share"), rows)


def recommendation(methods: Mapping[str, Mapping[str, Any]], memory: int, has_cuts: bool) -> str:
    fitting = [name for name in ("exact", "knit") if methods[name]["memory_bytes"] <= memory]
    best = min(fitting, key=lambda name: methods[name]["seconds"] / (1 + (name == "exact")), default=None)
    if best and methods[best]["seconds"] <= HOUR:
        advice = f"--method {best} is exact and takes {seconds_text(methods[best]['seconds'])}"
    else:
        advice = "no exact method fits an hour and this memory"
    devices = [name for name in ("quasi", "hadamard", "shadows") if name in methods]
    if not (devices and has_cuts):
        return advice + ("." if has_cuts else "; for a smaller device, find cuts with --max-qubits N.")
    cheapest = min(devices, key=lambda name: round(methods[name]["log10_shots"], 6))
    shots = f"{power_text(methods[cheapest]['log10_shots'])} shots"
    if methods[cheapest]["log10_shots"] <= _MOST_PRACTICAL_SHOTS:
        return f"{advice}; on a device, use --method {cheapest} with {shots}."
    return (
        f"{advice}; a device would need {shots}, so cut less"
        + ", or train a reduced model" * ("reduced" in methods)
        + "."
    )


def as_text(found: Sequence[TextTable]) -> str:
    return "\n\n".join(aligned([*[table.header] * bool(table.header), *table.rows]) for table in found)


def as_html(found: Sequence[TextTable]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    return "".join(
        f"<table>{row(own.header, 'th')}{''.join(row(cells, 'td') for cells in own.rows)}</table>" for own in found
    )


def _method_row(name: str, row: Mapping[str, Any]) -> tuple[str, ...]:
    powers = (
        power_text(row[f"log10_{key}"]) if f"log10_{key}" in row else ""
        for key in ("terms", "circuits", "shots", "flops")
    )
    if "seconds" not in row:
        return name, *powers
    return name, *powers, bytes_text(row["memory_bytes"]), count_text(row["slices"]), seconds_text(row["seconds"])


def _shadow_notes(figures: Mapping[str, Any]) -> list[tuple[str, ...]]:
    bounds = (power_text(figures[key]) for key in ("log10_shots_bound", "log10_shots_bound_uncut"))
    return [
        ("theorem 4.1", "at most {} shots, against {} uncut; both are very pessimistic".format(*bounds)),
        ("equation 29", "cutting helps" if figures["cutting_helps"] else "cutting does not help, asymptotically"),
        ("fragments to use", f"{figures['recommended_fragments']} for this weight, by the practical estimate"),
    ]


def _generalisation_notes(figures: Mapping[str, Any]) -> list[tuple[str, ...]]:
    size = power_text(figures["log10_frequencies"])
    coordinates = "" if figures["linear_encoding"] else ", taking each nonlinear angle as a coordinate"
    gates = f"{figures['encoding_gates']} encoding gates{coordinates}"
    growth = f"{figures['rademacher_factor']} times" if "rademacher_factor" in figures else "L times"
    return [
        (
            "spectrum",
            f"{size} frequencies up to {figures['max_frequency']:.3g}, from {gates}",
        ),
        (
            "generalisation",
            f"a gap of order √({size} / rows); a reduced model's complexity is at most {growth} one term's",
        ),
    ]
