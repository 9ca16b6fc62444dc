"""The cost report's last line: which method to use on this machine, and which on a device."""

from collections.abc import Mapping

from qknit.methods.base import DeviceMethod
from qknit.methods.exact import ExactMethod
from qknit.methods.figures import Figures
from qknit.methods.table import DEFAULT_METHOD, METHODS, method_named
from qknit.numerals import power_text, seconds_text
from qknit.simulation.limits import HOUR
from qknit.wording import option_setting

_LOG10_PRACTICAL_SHOTS = 9


def recommendation(rows: Mapping[str, Figures], memory: int, has_cuts: bool) -> str:
    """One sentence, from each method's row of figures and the memory limit."""
    advice = _for_this_machine(_rows_of(ExactMethod, rows), memory)
    if not has_cuts:
        return f"{advice}; for a smaller device, find cuts with {option_setting('max_qubits', 'N')}."
    device_rows = _rows_of(DeviceMethod, rows)
    if not device_rows:
        return f"{advice}."
    return f"{advice}; {_for_a_device(device_rows, can_reduce='reduced' in rows)}."


def _rows_of(kind: type, rows: Mapping[str, Figures]) -> dict[str, Figures]:
    return {name: rows[name] for name in METHODS if name in rows and issubclass(method_named(name), kind)}


def _for_this_machine(rows: Mapping[str, Figures], memory: int) -> str:
    def handicapped_seconds(name: str) -> float:
        # The estimates are rough, so the default is kept unless another method is twice as fast.
        seconds: float = rows[name]["seconds"]
        return seconds / 2 if name == DEFAULT_METHOD else seconds

    fitting = [name for name, row in rows.items() if row["memory_bytes"] <= memory]
    best = min(fitting, key=handicapped_seconds, default=None)
    if best is None or rows[best]["seconds"] > HOUR:
        return "no exact method fits an hour and this memory"
    return f"{option_setting('method', best)} is exact and takes {seconds_text(rows[best]['seconds'])}"


def _for_a_device(rows: Mapping[str, Figures], can_reduce: bool) -> str:
    # Rounded, so that of two methods with the same cost the earlier in the table wins.
    cheapest = min(rows, key=lambda name: round(rows[name]["log10_shots"], 6))
    log10_shots = rows[cheapest]["log10_shots"]
    shots = f"{power_text(log10_shots)} shots"
    if log10_shots <= _LOG10_PRACTICAL_SHOTS:
        return f"on a device, use {option_setting('method', cheapest)} with {shots}"
    if can_reduce:
        return f"a device would need {shots}, so cut less, or train a reduced model"
    return f"a device would need {shots}, so cut less"
