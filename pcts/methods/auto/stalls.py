"""What is known of the node at hand, and whether a kind of cut still pays there."""

from dataclasses import dataclass, field

from pcts.engine.monitor import Monitor
from pcts.engine.tree import Visit
from pcts.methods.auto.decisions import Scope
from pcts.methods.auto.suspects import Findings

_WIDEST = 0.03  # share of the bound that counts as open at most


@dataclass(eq=False)
class Stall:
    """A kind of cut has stalled once `rounds` rounds of it have closed at most `share` of the open gap."""

    rounds: int
    share: float
    bounds: list[float] = field(default_factory=list)
    over: bool = False

    def reached(self, node: "Node") -> bool:
        """Count one more round."""
        self.bounds.append(node.visit.bound)
        if len(self.bounds) > self.rounds:
            self.over |= self.bounds[-1] - self.bounds[-1 - self.rounds] <= self.share * node.left
        return self.over


@dataclass(eq=False)
class Node:
    """The model's notes on one visit."""

    visit: Visit
    scope: Scope
    monitor: Monitor
    hull: Stall
    gomory: Stall
    cheap_since: int = 1
    """The count of its LPs when the latest run of cheap cuts began."""
    queue: list[int] = field(default_factory=list)
    """The contingencies that are left in this round of hull cuts."""
    found: Findings | None = None
    """The latest look at the contingencies, if the LP has not moved since."""

    @property
    def left(self) -> float:
        """The open gap: the $/h by which the node's bound must rise."""
        return min(self.monitor.cutoff - self.visit.bound, _WIDEST * abs(self.visit.bound))
