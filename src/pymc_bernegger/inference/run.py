"""What sampling leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from pymc_bernegger.inference.likelihood import Likelihood
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.draws import Draws


@dataclass(frozen=True, eq=False)
class Run:
    """A specification with ArviZ's groups, and a record of what the sampler took."""

    spec: Specification
    idata: xr.DataTree
    record: Mapping[str, Any]

    @property
    def draws(self) -> Draws:
        """The posterior."""
        return Draws(self.spec, self.idata["posterior"].to_dataset())

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood, compressed as it was for sampling."""
        return Likelihood.of(self.spec).compressed(self.record["pieces"])
