"""The sections of a quote's report in their order, from the premium back to the claims.

All but the appendix is written for an underwriter, in the words of the trade and none of
statistics. It calls the market's curve on a profile the exposure rate, since to an underwriter "the
market" is a price.
"""

from collections.abc import Sequence

from pymc_bernegger._base.messages import Note
from pymc_bernegger.quoting.pricing import PricedSubmission, PricedWithClaims
from pymc_bernegger.quoting.report import appendix, experience, premium
from pymc_bernegger.quoting.report.as_if import claims_as_if_today
from pymc_bernegger.quoting.report.blocks import Report
from pymc_bernegger.quoting.report.first_screen import first_screen
from pymc_bernegger.quoting.sensitivities import Sensitivity


def report_of(
    priced: PricedSubmission,
    notes: Sequence[Note],
    caveats: Sequence[Note],
    sensitivities: Sequence[Sensitivity],
) -> Report:
    """Lay out the whole report."""
    sections = [first_screen(priced, notes, caveats, sensitivities)]
    if isinstance(priced, PricedWithClaims):
        sections += [
            premium.steps(priced),
            premium.under_changes(priced, sensitivities),
            claims_as_if_today(priced),
            experience.years(priced),
            experience.fit_against_claims(priced),
        ]
    else:
        sections += [
            premium.cost_by_band(priced),
            premium.steps(priced),
            *experience.years_without_a_loss(priced),
        ]
    treaty = priced.inputs.treaty
    subtitle = (
        f"Excess of loss from {treaty.inception.day} {treaty.inception:%B %Y}, on "
        f"{treaty.basis.replace('_', ' ')}."
    )
    return Report(
        priced.inputs.submission.name,
        subtitle,
        sections,
        [appendix.assumptions(notes), appendix.inputs(priced), appendix.set_aside(priced.inputs)],
    )
