"""What an engine's working sensors cannot tell apart, in a few sentences."""

from collections.abc import Sequence

from gaspath.description import Description
from gaspath.design.sensors import SPREAD, Observability, described_observability

_MOST_DIRECTIONS = 3
"""More unseen directions than this are any mixture of each other, and say nothing one by one."""
_HARDLY_NARROWED = 0.7


def unseen_sentences(description: Description, failed: Sequence[str]) -> list[str]:
    found = described_observability(description, without=failed)
    sensors = f"Without {', '.join(failed)}, the sensors" if failed else "The sensors"
    said = [f"{sensors} see {found.rank} of {len(found.names)} directions of health."]
    if len(found.unseen) <= _MOST_DIRECTIONS:
        return said + found.limits()
    said[0] += " How a change is shared among the modules comes largely from typical wear."
    said += [
        f"{_listed(group)} look alike: a change in one may be a change in another."
        for group in _alike(found)
    ]
    if vague := [name for name, sd in found.sd.items() if sd > _HARDLY_NARROWED * SPREAD]:
        said.append(f"The readings alone do not pin down any one of {_listed(vague)}.")
    return said


def _alike(found: Observability) -> list[list[str]]:
    """Groups in which every parameter has nearly the effect of every other."""
    pairs = {frozenset(pair[:2]) for pair in found.confusable}
    groups: list[list[str]] = []
    for first, second, _ in found.confusable:
        if not any(first in group and second in group for group in groups):
            group = [first, second]
            for name in found.names:
                if all(frozenset((name, other)) in pairs for other in group):
                    group.append(name)
            groups.append(sorted(group, key=found.names.index))
    return groups


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
