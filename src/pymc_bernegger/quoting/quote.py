"""`quote`, and the `Quote` that it gives.

A quote takes three steps: `submission` reads and checks what was sent, `pricing` fits and prices
it, and `report` says what was assumed and found. The sensitivities and the report are made only
when they are first asked for.
"""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from pymc_bernegger._base.files import replacing
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.quoting.pricing import PricedSubmission, PricedWithClaims, price_submission
from pymc_bernegger.quoting.report.assumptions import notes_and_caveats
from pymc_bernegger.quoting.report.blocks import Report
from pymc_bernegger.quoting.report.contents import report_of
from pymc_bernegger.quoting.report.first_screen import summary_of
from pymc_bernegger.quoting.report.page import page_of
from pymc_bernegger.quoting.report.workbook import workbook_of
from pymc_bernegger.quoting.report.writing import as_html, as_text
from pymc_bernegger.quoting.sensitivities import Sensitivity, sensitivities
from pymc_bernegger.quoting.submission.inputs import read_inputs
from pymc_bernegger.quoting.submission.source import Submission
from pymc_bernegger.treaties.experience.experience import Experience
from pymc_bernegger.treaties.pricing.rated import Rated


class Quote:
    """A treaty's premiums, with all that lies behind them. `quote` makes one.

    Attributes
    ----------
    name, currency : str
        The submission's.
    notes : tuple
        Every assumption and uncertainty, each with a ``code`` and a ``text``.
    caveats : tuple
        Those of the notes that should stop a reader from trusting the premiums.
    """

    def __init__(self, priced: PricedSubmission) -> None:
        self._priced, self.name = priced, priced.inputs.submission.name
        self.currency = priced.inputs.treaty.currency
        notes, caveats = notes_and_caveats(priced)
        self.notes, self.caveats = tuple(notes), tuple(caveats)
        own, tables = priced.inputs.submission.file, priced.files.values()
        self._reads = [path for path, _ in tables] + ([own.resolve()] if own else [])

    @property
    def fit(self) -> Fit | None:
        """The fit of the claims, in the treaty's money; None if there are no claims."""
        return self._priced.fit if isinstance(self._priced, PricedWithClaims) else None

    @property
    def experience(self) -> Experience | None:
        """The years, with their claims, exposures and development; None if none are stated."""
        return self._priced.inputs.experience

    @property
    def rated(self) -> Rated:
        """The result of `rate_annual`, or with no claims that of `rate_profile`."""
        return self._priced.rated

    @property
    def table(self) -> pd.DataFrame:
        """A row for each layer, with the summary of `rated` and its ``reinstatement_premium``.

        It also has each of these that applies.

        - ``name``, and ``premium_rate``, which is the premium over the cedant's.
        - ``exposure_rate``, in money a year, and ``claims_weight``, the claims' credibility.
        - With an offer: ``offered`` and ``offered_rate``; ``offered_over_premium``; ``loss_ratio``,
          the expected loss over all expected premium; ``margin``, that premium less brokerage,
          expenses and the expected loss; and ``prob_loss``, the chance that the year loses money.
        """
        return self._priced.table.copy()

    @cached_property
    def _sensitivities(self) -> list[Sensitivity]:
        return sensitivities(self._priced)

    @property
    def sensitivities(self) -> pd.DataFrame:
        """Each layer's premium, with a row for each change to the submission.

        The changes are the claims' inflation 2 points higher and lower, the largest claim left out,
        any excluded claims put back, and no market if there is one. With no claims there are none.
        They are priced when first asked for, from the quote's own draws wherever those can be
        reweighted, so that their Monte Carlo errors largely cancel.
        """
        rows = {each.change: each.premium for each in self._sensitivities}
        return pd.DataFrame(rows, self.table.index).T.rename_axis("change")

    @cached_property
    def _report(self) -> Report:
        return report_of(self._priced, self.notes, self.caveats, self._sensitivities)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one page that needs no network.

        A file that the quote read is never replaced, and a failure spares any other old file.
        """
        with replacing(path, reads=self._reads) as partial:
            partial.write_bytes(page_of(self._report))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the same as a workbook, in which the brokerage and the expenses can be changed."""
        with replacing(path, reads=self._reads) as partial:
            partial.write_bytes(workbook_of(self._report))

    def __repr__(self) -> str:
        return as_text(self.name, summary_of(self._priced), map(str, self.caveats))

    def _repr_html_(self) -> str:
        return as_html(self.name, summary_of(self._priced), map(str, self.caveats))


def quote(submission: str | os.PathLike[str] | Mapping[str, Any]) -> Quote:
    """Quote a treaty: read, trend, on-level, develop, fit, check, price and load its submission.

    The same submission always gives the same quote. The fit takes more draws until each premium's
    Monte Carlo error is under 1%, up to 100,000. Nothing warns: what is uncertain is in the quote's
    `notes`.

    Parameters
    ----------
    submission
        The path of a TOML file, whose keys the manual lists; or a dict of the same shape, in which
        a ``file`` may be a DataFrame. A path in a file starts at that file's folder.

    Raises
    ------
    ValueError
        With every mistake in the submission and its place, before any fitting. After it, if the
        fit has not converged or fails its check, unless ``[model] force`` is true.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> listing = bg.datasets.simulate_listing(100).data
    >>> claims = {"file": listing, "amount": "loss", "year": "year", "threshold": "1m"}
    >>> submission = {
    ...     "inception": "2025-01-01",
    ...     "claims": claims | {"inflation": 0.03},
    ...     "experience": {"reported": "final", "exposure": "level"},
    ...     "layers": [{"terms": "3m xs 2m, 2 @ 100%"}],
    ... }
    >>> quote(submission).table.columns[:3].tolist()
    ['premium', 'premium_on_line', 'expected_loss']
    """
    return Quote(price_submission(read_inputs(Submission.load(submission))))


def files_of(result: Quote) -> dict[str, bytes]:
    """Give the page and the workbook by their suffixes, so that both can be written or neither."""
    report = result._report  # noqa: SLF001 (hidden from users)
    return {".html": page_of(report), ".xlsx": workbook_of(report)}
