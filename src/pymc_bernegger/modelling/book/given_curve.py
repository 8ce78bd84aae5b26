"""A curve that the user gives: fixed, or with the draws of their own PyMC model as parameters."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve, curve_labels, law_of
from pymc_bernegger.curves.law import Law
from pymc_bernegger.modelling.book.cover import Window
from pymc_bernegger.modelling.book.payments import take_rows
from pymc_bernegger.modelling.specification.draws import spaced

FOR_DRAWS = "For draws, pass the fit, or give the parameters the dimensions chain and draw."


@dataclass(frozen=True, eq=False)
class GivenCurve:
    """A curve whose last axis holds its rows, if it has several.

    If it has draws, they lie along one axis before that, and `shapes` holds their numbers of chains
    and of draws in each.
    """

    curve: Curve
    shapes: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, curve: Curve, draws: int | None = None) -> Self:
        """Find any axes called ``chain`` and ``draw``, and thin each chain to `draws`."""
        axes = {axis.dim: place for place, axis in curve_labels(curve).items()}
        if not {"chain", "draw"} <= set(axes):
            return cls(curve)
        shape, chain, draw = curve.shape, axes["chain"], axes["draw"]
        others = [place for place in range(-len(shape), 0) if place not in (chain, draw)]
        if sum(shape[place] > 1 for place in others) > 1:
            raise InputError(
                "curve",
                f"The curve's parameters have the shape {shape}, with more than one dimension "
                "beside chain and draw.",
                "Select from them, until one is left for the rows of a profile, or none.",
            )
        kept = spaced(shape[draw], draws)
        index = [np.arange(size)[None] for size in shape]
        index[chain] = np.repeat(np.arange(shape[chain]), len(kept))[:, None]
        index[draw] = np.tile(kept, shape[chain])[:, None]
        return cls(curve[tuple(index)], ((shape[chain], len(kept)),))

    @property
    def draws(self) -> int:
        """The number of draws in all; a fixed curve counts as one."""
        return math.prod(self.shapes[0]) if self.shapes else 1

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of the parameters in one draw."""
        return self.curve.shape[len(self.shapes) :]

    def single(self) -> Self:
        """Require one curve in each draw."""
        if math.prod(self.row_shape) != 1:
            where = " in each draw" if self.shapes else ""
            raise InputError(
                "curve",
                f"The curve's parameters have the shape {self.row_shape}{where}, but must be "
                "single numbers.",
                "Select one, or for several risks give a profile."
                if self.shapes
                else f"{FOR_DRAWS} For several risks, use rate_profile.",
            )
        return (
            self
            if self.shapes or not self.row_shape
            else replace(self, curve=self.curve[(0,) * len(self.row_shape)])
        )

    @property
    def known(self) -> Window:
        """The range of each row's losses, which `lower` and `upper` set."""
        law = law_of(self.curve)
        ends = [np.asarray(law.start), np.asarray(law.stop)]
        if not self.shapes:
            return Window(*ends)
        if any(end.ndim and np.ptp(end, axis=0).any() for end in ends):
            raise InputError("curve", "A curve's lower and upper must be the same in every draw.")
        return Window(*(end[0] if end.ndim else end for end in ends))

    def laws(self, draws: np.ndarray, rows: np.ndarray) -> Law:
        """Give the laws of some draws and rows."""
        law = take_rows(law_of(self.curve), rows)
        return law.map(lambda value: value[draws]) if self.shapes else law
