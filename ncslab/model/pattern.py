"""A loss pattern that repeats for ever."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Pattern:
    """A packet arrives at the steps `delivered`, in [0, `steps`), and so on for ever.

    For a plant with several links, `links` has the steps at which each delivers, by name.
    """

    steps: int
    delivered: tuple[int, ...]
    links: dict[str, tuple[int, ...]] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, steps: int, outcomes: Mapping[int, int], names: Sequence[str]) -> "Pattern":
        """Return the pattern with these outcomes by step, for links with these names."""
        times = tuple(sorted(time for time, outcome in outcomes.items() if outcome))
        links = {
            name: tuple(time for time in times if outcomes[time] >> bit & 1)
            for bit, name in enumerate(names)
        }
        return cls(steps, times, links)

    @classmethod
    def joined(cls, each: Mapping[str, "Pattern"]) -> "Pattern":
        """Join patterns of one length, which are given by the names of their links."""
        links = {name: own.delivered for name, own in each.items()}
        steps = max(own.steps for own in each.values())
        return cls(steps, tuple(sorted(set().union(*links.values()))), links)

    @property
    def by_link(self) -> list["Pattern"]:
        """The pattern of each link, also where there is only one."""
        return [Pattern(self.steps, times) for times in self.links.values()] or [self]

    @property
    def outcomes(self) -> dict[int, int]:
        """The outcome of each step that has a delivery. Bit k says that link k delivers."""
        found = dict.fromkeys(self.delivered, 0)
        for bit, own in enumerate(self.by_link):
            for time in own.delivered:
                found[time] |= 1 << bit
        return found

    def __repr__(self) -> str:
        times = f"links={self.links}" if self.links else f"delivered={self.delivered}"
        return f"Pattern(steps={self.steps}, {times})"
