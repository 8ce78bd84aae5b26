"""Vectors that are shrunk toward 0 by a spread that is itself learnt."""

from dataclasses import dataclass

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of a term or of a smooth: ``basis @ weights`` with ``weights ~ Normal(0, sd)``.

    A weight that many claims bear on samples best centred, and another non-centred. In the PyMC
    model each gets the blend that suits it: ``raw ~ Normal(0, s)`` and ``weight = raw * sd / s``,
    where ``s = sqrt(1 + precision * sd**2)``. Any `precision` gives the same model.

    Attributes
    ----------
    dim, labels
        The dimension of the effects, and its labels.
    prior
        That of sd, or its fixed value.
    basis
        None if the weights are the effects.
    note
        What printing the model says of it.
    most
        Where the prior of sd is cut off, if it is.
    group
        The name of the group whose levels the weights belong to, if they do.
    typical
        A usual value of sd, from which the search for the posterior's mode starts.
    """

    name: str
    dim: str
    labels: tuple[str | float, ...]
    prior: Prior | float
    precision: np.ndarray
    basis: np.ndarray | None = None
    note: str = ""
    most: float | None = None
    group: str | None = None
    typical: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior) and self.prior <= 0:
            raise InputError("priors", f"{self.sd!r} must be positive, not {self.prior}.")

    @property
    def size(self) -> int:
        """The number of weights."""
        return len(self.precision)

    @property
    def sd(self) -> str:
        """The name of the spread."""
        return f"{self.name}_sd"

    @property
    def raw(self) -> str:
        """The name of the weights as the PyMC model has them."""
        return f"{self.name}_raw"

    @property
    def raw_dim(self) -> str:
        """The name of their dimension."""
        return self.dim if self.basis is None else f"{self.name}_weight"

    @property
    def last_row(self) -> np.ndarray:
        """What each weight adds to the last of the effects."""
        return np.eye(self.size)[-1] if self.basis is None else self.basis[-1]

    def spread(self, values: Values) -> Value:
        """Look up the spread, with an axis for the weights."""
        sd = values[self.sd] if isinstance(self.prior, Prior) else np.asarray(self.prior)
        return sd[..., None]

    def raw_scale(self, values: Values) -> Value:
        """Give the prior standard deviation of the raw weights."""
        return xp.sqrt(1 + self.precision * self.spread(values) ** 2)

    def per_raw(self, values: Values) -> Value:
        """Give the factor from the raw weights to the weights."""
        return self.spread(values) / self.raw_scale(values)

    def effect(self, values: Values) -> Value:
        """Convert the raw weights to the effects."""
        weights = values[self.raw] * self.per_raw(values)
        return weights if self.basis is None else weights @ self.basis.T
