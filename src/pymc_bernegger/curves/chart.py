"""The coordinates in which a family is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.special import logit

from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.priors import Prior


@dataclass(frozen=True)
class Coordinate:
    """A sampling coordinate on the real line.

    `reach` bounds its absolute value in a search for the maximum likelihood, which may lie at
    infinity: far enough to attain the limit, and near enough for the formulas to hold.
    """

    name: str
    meaning: str
    prior: Prior
    reach: float = 25.0


@dataclass(frozen=True, eq=False)
class Smooth:
    """A vector coordinate, ``basis @ weights``, whose weights are independently Normal(0, sd).

    `prior` is that of sd, or its fixed value, and is cut off above `most`. `precision` is a rough
    figure for what the claims say of each weight. `beside_formula` is the value at which sd is
    fixed by default where a formula's main predictor follows the size of the risk, if there is one.
    """

    name: str
    meaning: str
    prior: Prior | float
    basis: np.ndarray
    precision: np.ndarray
    most: float | None = None
    beside_formula: float | None = None


@dataclass(frozen=True)
class Belief:
    """A normal prior on a value that follows from the smooths, as one more factor of their prior.

    The value is `offset` plus the last entry of each of the `smooths`.
    """

    name: str
    meaning: str
    prior: Prior
    offset: float
    smooths: tuple[str, ...]

    def value(self, values: Mapping[str, Any]) -> Any:
        """Find the value from those of the smooths."""
        return sum((values[name][..., -1] for name in self.smooths), self.offset)

    @property
    def mean(self) -> float:
        """That of the prior."""
        return self.prior.params["mu"]

    @property
    def sd(self) -> float:
        """That of the prior."""
        return self.prior.params["sigma"]


class Shortcut(Protocol):
    """Reduces the smooths to a few numbers for each claim, which is all that the sampler needs."""

    def prepare(
        self, program: Any, smooths: Mapping[str, Any], spans: np.ndarray | None, *, exact: bool
    ) -> Callable[[np.ndarray, np.ndarray | None, bool], tuple[list[Any], list[np.ndarray]]]:
        """Add to a compiled `Program` what all the claims share, from the smooths' affine maps.

        Return a function that gives a kernel's own values and data for some points. It takes their
        z and spans, and whether the body must also be right at z = 1.
        """

    def tabulated(
        self, values: Mapping[str, Any], spans: np.ndarray | None, *, draws_last: bool
    ) -> Callable[..., Body]:
        """Give a quicker `build` in NumPy, for these draws and for risks with any of the spans.

        The draws have an axis for the risks after theirs, or before theirs if `draws_last`.
        """

    @staticmethod
    def build(own: Sequence[Any], data: Sequence[Any], **coordinates: Any) -> Body:
        """Make a body that is right at one point, from that point's own values and data."""


def _logit_axis(z: np.ndarray, span: np.ndarray | None) -> np.ndarray:
    # Log densities bend on the scale of the distance to an end.
    return logit(z) / 2


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates that cover a domain, so that no prior or regression can leave it.

    Attributes
    ----------
    coordinates
        The first sets the claims' size.
    shifted_only
        Further coordinates, which are 0 but for a formula's shifts.
    size_coordinates
        Those that set the claims' size together, if the first coordinate does not do so alone.
    derived
        Gives further values to report, from those of the coordinates and the smooths.
    build
        Makes the body from the coordinates and the smooths, passed by name.
    edges
        For each simpler family that lies on the boundary, the coordinates that reach it.
    moves
        Each takes a body and an amount, and gives the body whose coordinate of that name is larger
        by the amount. So a formula means the same where priors on the paper's parameters take the
        chart out of use. It is empty if the coordinates are those parameters' own, and otherwise
        has at least the first.
    when_inflated
        Default priors that differ when `q` is free, which can make two parameter sets alike.
    axis
        Places z, given each point's span, so that the log density is smooth between whole numbers.
    size_axis
        Places spans likewise.
    smooths, knots, shortcut
        Any vector coordinates, the labels of their entries, and their route into the sampler.
    beliefs
        Further priors on the smooths.
    log_concave
        Whether the likelihood is log-concave in the coordinates. The posterior then has one mode
        and is close to a normal, so the search and the sampler need fewer precautions.
    constants
        The parameters that no coordinate moves.
    typical_span
        Not None if the law depends on the size of the risk. `build` then also takes ``span``,
        which is None for this one.
    layout
        The family's record of what it took from the claims, such as the places of its knots. A
        saved fit keeps it.
    """

    coordinates: tuple[Coordinate, ...]
    build: Callable[..., Body]
    edges: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    moves: Mapping[str, Callable[[Any, Any], Body]] = field(default_factory=dict)
    when_inflated: Mapping[str, Prior] = field(default_factory=dict)
    axis: Callable[[np.ndarray, np.ndarray | None], np.ndarray] = _logit_axis
    size_axis: Callable[[np.ndarray], np.ndarray] = np.log
    smooths: tuple[Smooth, ...] = ()
    knots: tuple[float, ...] = ()
    log_concave: bool = False
    constants: Mapping[str, Any] = field(default_factory=dict)
    shortcut: Shortcut | None = None
    typical_span: float | None = None
    layout: Any = None
    shifted_only: tuple[Coordinate, ...] = ()
    size_coordinates: tuple[str, ...] = ()
    beliefs: tuple[Belief, ...] = ()
    derived: Callable[[Mapping[str, Any]], dict[str, Any]] = lambda values: {}

    @property
    def formula_coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates that a plain formula moves, the main one first."""
        return self.size_coordinates or (self.coordinates[0].name,)


@dataclass(frozen=True)
class Subdomain:
    """Part of a family's domain, described both ways."""

    parameters: tuple[Parameter, ...]
    chart: Chart
