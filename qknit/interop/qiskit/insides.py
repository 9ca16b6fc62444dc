"""A search inside a sampler, as providers have no common place for a seed, a noise model or a back end."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qiskit.providers import BackendV2

_DEEPEST = 6  # a wrapper, its sampler, that one's back end, and three layers of options
_WORDS_OF_OPTIONS = ("option", "config", "setting", "simulator", "kwargs")


class Part(NamedTuple):
    """Something that a sampler holds."""

    holders: tuple[Any, ...]  # from the sampler down to the object that holds it directly
    names: tuple[str, ...]  # the attribute or key in each of those
    value: Any


def parts_of(sampler: Any) -> Iterator[Part]:
    """All that the sampler holds: itself, in its options, and in any sampler or back end that it wraps."""
    return _parts_below((sampler,), ())


def contents(holder: Any) -> Mapping[Any, Any]:
    """An object's attributes, or a mapping's items. No property is called, as one might go to the network."""
    if isinstance(holder, Mapping):
        return holder
    attributes: Mapping[str, Any] = getattr(holder, "__dict__", {})
    return attributes


def runs_circuits(value: Any) -> bool:
    """Whether this is a sampler or a back end."""
    return hasattr(type(value), "run")


def _parts_below(holders: tuple[Any, ...], names: tuple[str, ...]) -> Iterator[Part]:
    holder = holders[-1]
    for name, value in list(contents(holder).items()):
        if not isinstance(name, str) or any(value is earlier for earlier in holders):
            continue
        # A fake back end makes itself a simulator at its first job, and gives that its own options.
        if isinstance(holder, BackendV2) and runs_circuits(value):
            continue
        yield Part(holders, (*names, name), value)

        holds_options = any(word in name.lower() for word in _WORDS_OF_OPTIONS) and "configuration" not in name
        is_among_options = not runs_circuits(holder)
        is_group = isinstance(value, Mapping) or (hasattr(value, "__dict__") and "noise" not in name)
        if len(holders) < _DEEPEST and (runs_circuits(value) or (is_group and (holds_options or is_among_options))):
            yield from _parts_below((*holders, value), (*names, name))
