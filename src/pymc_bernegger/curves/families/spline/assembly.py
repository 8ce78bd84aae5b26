"""How the spline's coordinates and smooths add up to its log index, for the full law.

`shortcut` reads the same description for the sampler, so that the two cannot differ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_bernegger.curves.families.spline.body import SplineBody
from pymc_bernegger.curves.families.spline.layout import Layout
from pymc_bernegger.curves.xp import Value

LOG_INDEX, SIZE_SLOPE, FAR_LOG_INDEX = "log_index", "size_slope", "far_log_index"


class Shape(NamedTuple):
    """A value for each knot: a fixed `centre`, plus the smooths with these names."""

    centre: np.ndarray
    smooths: tuple[str, ...]

    def at(self, values: Mapping[str, Value]) -> Value:
        """Add them up. The knots lie along the last axis."""
        return sum((values[name] for name in self.smooths), self.centre)


@dataclass(frozen=True, eq=False)
class Assembly:
    """The shape of the typical risk, then that of the change with size if the sizes vary.

    With `from_far_end`, the first is measured from its value at the last knot. The coordinate that
    sets the level is then the log index there.
    """

    layout: Layout
    shapes: tuple[Shape, ...]
    from_far_end: bool = False

    def body(self, span: Value = None, **values: Value) -> SplineBody:
        """Build the law of risks with some spans, or of the typical one."""
        shape = self.shapes[0].at(values)
        size_shape = self.shapes[1].at(values) if self.shapes[1:] else None
        level = level_of(values) - shape[..., -1] if self.from_far_end else level_of(values)
        return self.layout.body(level, shape, values.get(SIZE_SLOPE), size_shape, span)


def level_of(coordinates: Mapping[str, Value]) -> Value:
    """Add up the coordinates that move the log index at every knot alike."""
    return coordinates[LOG_INDEX] + coordinates.get(FAR_LOG_INDEX, 0.0)
