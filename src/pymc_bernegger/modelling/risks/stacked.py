"""The risks behind one price, under every draw of every model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.risks.extrapolation import check_layer
from pymc_bernegger.modelling.risks.given_curve import GivenCurve
from pymc_bernegger.modelling.risks.modelled import ModelledRisks
from pymc_bernegger.modelling.specification.draws import Draws


@dataclass(frozen=True, eq=False)
class StackedRisks:
    """The same risks in a `ModelledRisks` for each model. The models' draws lie end to end.

    Attributes
    ----------
    shapes
        Each model's numbers of chains and of draws in each. A fixed curve has no draws.
    fitted, unit
        The claims from which the laws were learnt, if any, and the money that 1 of their amounts
        stands for.
    has_far_covariates
        Says whether some risk that can reach a layer has covariates far from those of the claims.
        It refuses that unless its second argument allows it.
    """

    members: Sequence[ModelledRisks]
    shapes: Sequence[tuple[int, int]] = ()
    fitted: Claims | None = None
    unit: float = 1.0
    has_far_covariates: Callable[[Layer, bool], bool] = lambda _, __: False

    @classmethod
    def of_curve(cls, given: GivenCurve, unit: float) -> Self:
        """Describe one claim, which pays `unit` times a draw from a curve."""
        given = given.single()
        return cls(
            [ModelledRisks.of_one_risk(given.laws, given.draws, given.known, unit)], given.shapes
        )

    @classmethod
    def of_models(
        cls, parts: Sequence[Draws], members: Sequence[ModelledRisks], unit: float = 1.0
    ) -> Self:
        """Join the same risks under each of some models."""
        return cls(members, [part.shape for part in parts], parts[0].spec.claims, unit)

    @property
    def draws(self) -> int:
        """The number of draws in all."""
        return sum(member.draws for member in self.members)

    @property
    def cover(self) -> Cover:
        """The terms of the risks."""
        return self.members[0].cover

    @property
    def most_paid(self) -> float:
        """The most that any risk pays for one loss."""
        return float(self.members[0].most_paid.max())

    @property
    def largest_claim(self) -> float:
        """The largest claim that was fitted, above which prices rest on a model's tail."""
        return math.inf if self.fitted is None else self.unit * float(self.fitted.amount.max())

    def extrapolates(self, layer: Layer, *, allowed: bool, subject: str = "") -> bool:
        """Say whether a layer needs what the fit has not seen; raise unless `allowed`."""
        if self.fitted is None:
            return False
        beyond = check_layer(self.fitted, self.cover, layer, extrapolate=allowed, subject=subject)
        return self.has_far_covariates(layer, allowed) or beyond

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Turn a first axis of all the draws into chain and draw, or drop it for a fixed curve."""
        if not self.shapes:
            return values[0]
        return np.concatenate(self.by_model(values), axis=1)

    def by_model(self, values: np.ndarray) -> list[np.ndarray]:
        """Split a first axis of all the draws among the models, each by chain and draw."""
        parts = np.split(values, np.cumsum([member.draws for member in self.members])[:-1])
        return [x.reshape(*shape, -1) for x, shape in zip(parts, self.shapes, strict=True)]
