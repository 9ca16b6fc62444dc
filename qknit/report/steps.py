"""The costliest steps of an exact method's contraction."""

from collections import Counter
from collections.abc import Mapping
from math import log10, prod
from typing import Any

from qknit.methods.exact import ExactMethod
from qknit.methods.figures import Figures


def costliest_steps(method: ExactMethod, rows: int) -> list[Figures]:
    times: Counter[tuple[Any, ...]] = Counter()
    for executor in method.evaluator.planned.compiled.executors:
        tape = executor.tape
        for node in tape.nodes:
            if len(node.operands) == 2:
                runs = rows * prod(tape.slices) if node.per_row else 1
                times[node.pattern.macs, *(own.size for own in (*node.operands, node))] += runs
    total = sum(kind[0] * count for kind, count in times.items())
    costliest = sorted(times.items(), key=lambda entry: -entry[0][0] * entry[1])[:10]
    return [
        {"log10_flops": log10(macs * count), "share": macs * count / total, "log10_times": log10(count)}
        | {"log2_sizes": [log10(size) / log10(2) for size in sizes]}
        for (macs, *sizes), count in costliest
    ]


def step_sizes_text(step: Mapping[str, Any]) -> str:
    return "{} × {} → {}".format(*(f"2^{size:.3g}" for size in step["log2_sizes"]))
