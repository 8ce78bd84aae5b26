"""What is wrong with a fit, in plain words, and what to try.

A *problem* means that the draws cannot be trusted, and no price is made from them: the chains
disagree or diverge, or one never came near the best mode that the search found. A *shortfall* means
that they are right but imprecise, as when they are few. Any other *note* is only worth knowing: the
family has collapsed to a simpler one, a prior or a market conflicts with the claims, or the sampler
had to work hard.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pymc_bernegger._base.display import html_table
from pymc_bernegger._base.messages import Note, Option, joined, message
from pymc_bernegger.data.claims.heaps import describe_heap
from pymc_bernegger.modelling.inference.contents import (
    UNTHINNED,
    FitContents,
    every_transition,
)
from pymc_bernegger.modelling.inference.convergence import (
    LEAST_IN_CHAIN,
    MAX_R_HAT,
    MIN_BFMI,
    MIN_ESS,
    Convergence,
)
from pymc_bernegger.modelling.inference.likelihood import Likelihood
from pymc_bernegger.modelling.market_agreement import market_notes
from pymc_bernegger.modelling.specification.draws import flatten
from pymc_bernegger.modelling.specification.specification import Specification

# A simpler family fits as well if its log-likelihood is within this, the usual margin for AIC.
_AS_GOOD = 2.0
_EDGE_DRAWS = 200  # the best of these comes within a small part of that margin of the maximum
# A typical draw lies half the dimension below its mode, and a chain's best draw less. The whole
# dimension and this much more is a gap that chance does not leave.
_OPTIMUM_MARGIN = 6
_CONFLICT = 4  # prior standard deviations, which a right prior all but never leaves
_FEW_CLAIMS = 30  # below this, the default priors move a price noticeably


class ConvergenceWarning(UserWarning):
    """A fit's draws cannot be trusted, or are too few to be precise."""


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a fit. Print it to read the findings.

    Attributes
    ----------
    problems
        Why the draws cannot be trusted, each with what to try. Prices refuse such a fit.
    notes
        What is worth knowing about a fit that may still be sound.
    r_hat, ess_bulk, divergences, bfmi
        The worst value over the variables and chains. A fit that jumps between modes has no BFMI.
    optimum_gap
        How far the worst chain's best log posterior lies below the best that the optimiser found.
    modes
        The number of modes found that hold a real share of the posterior.
    collapsed_to
        The simpler family, on the edge of the domain, that fits as well; or None.
    """

    problems: tuple[str, ...]
    notes: tuple[str, ...]
    r_hat: float
    ess_bulk: float
    divergences: int
    bfmi: float
    optimum_gap: float
    modes: int
    collapsed_to: str | None

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    def __repr__(self) -> str:
        head = (
            f"{'Converged' if self.ok else 'NOT converged'}: R-hat {self.r_hat:.3f}, bulk ESS "
            f"{self.ess_bulk:.0f}"
        )
        head += (
            "."
            if np.isnan(self.bfmi)
            else f", {self.divergences} divergences, BFMI {self.bfmi:.2f}."
        )
        found = [f"- {text}" for text in self.problems] + [f"- Note: {text}" for text in self.notes]
        return "\n".join([head, *found])

    def _repr_html_(self) -> str:
        rows = [
            ("R-hat", f"{self.r_hat:.3f}", f"at most {MAX_R_HAT}"),
            ("Bulk ESS", f"{self.ess_bulk:,.0f}", f"at least {MIN_ESS}"),
            ("Divergences", f"{self.divergences:,}", "none"),
            ("BFMI", f"{self.bfmi:.2f}", f"at least {MIN_BFMI}"),
        ]
        rows = rows[:2] if np.isnan(self.bfmi) else rows
        title = "Converged" if self.ok else "NOT converged"
        notes = [*self.problems, *(f"Note: {text}" for text in self.notes)]
        return html_table(rows, ("", "worst", "aim"), title=title, notes=notes)


def convergence_faults(fits: Mapping[str, FitContents]) -> Iterator[Note]:
    """Give one note on all of some named fits that have not converged, if there are any."""
    faults = [
        joined([f"The fit of {name} has not converged.", *problems])
        for name, fit in fits.items()
        if (problems := problems_of(fit))
    ]
    if faults:
        yield Note("not_converged", joined(faults))


def shortfalls_of(fit: FitContents, name: str | None = None) -> list[Note]:
    """Say where draws that may be right are imprecise. Each note begins with any `name`."""
    notes = list(_shortfalls(fit.convergence)) if _was_sampled(fit) else []
    if name is None:
        return notes
    return [Note(note.code, joined([f"{name}:", note.text])) for note in notes]


def warn_of_draws(fit: FitContents, name: str) -> None:
    """Tell whoever has just sampled that the draws are wrong, or else that they are imprecise."""
    for note in list(convergence_faults({name: fit})) or shortfalls_of(fit, name):
        note.warn(ConvergenceWarning)


def _was_sampled(fit: FitContents) -> bool:
    """Whether a sampler made the draws. If none did, they have no chains to judge."""
    return "attempts" in fit.record


def _optimum_gap(fit: FitContents) -> float:
    """Give how far the worst chain's best log posterior lies below the best mode."""
    if "sample_stats" not in fit.idata:
        return np.nan
    best = fit.idata["sample_stats"]["lp"].max("draw").min()
    return float(max(fit.record["mode_heights"]) - best)


def _disagreement(found: Convergence, heights: list[float]) -> str:
    more = Option("draws", max(1000, 4 * found.draws))
    if found.draws < LEAST_IN_CHAIN:
        return message("The chains are too short to show that they agree. Try {more}.", more=more)
    if len(heights) > 1:
        remedy: str = (
            f"The posterior has {_modes(heights)}, and the chains do not move freely between "
            "them, so their shares are wrong. Try another family, or a prior that picks one."
        )
    else:
        remedy = message("Try {more}, firmer priors or a simpler family.", more=more)
    return message(
        "The {parts} disagree: R-hat is {found.r_hat:.3f} for {found.r_hat_of}, and chance "
        "explains at most {found.r_hat_limit:.2f}. {remedy}",
        parts="chains" if found.chains > 1 else "halves of the chain",
        found=found,
        remedy=remedy,
    )


def problems_of(fit: FitContents) -> list[str]:
    """Say why a fit's draws cannot be trusted, each reason with what to try."""
    if not _was_sampled(fit):
        return []
    spec, record, found = fit.spec, fit.record, fit.convergence
    heights = record["mode_heights"]
    problems: list[str] = []
    if found.disagree:
        problems.append(_disagreement(found, heights))
    elif len(heights) > 1 and found.r_hat > MAX_R_HAT and found.ess_bulk < MIN_ESS:
        problems.append(
            f"The posterior has {_modes(heights)}, and the chains cross between them too seldom "
            "to find their shares. Try more draws, another family, or a prior that picks one."
        )
    elif not record.get("reaches_every_mode", True):
        problems.append(
            f"The posterior has {_modes(heights)}, and a chain was not started in each, so one may "
            "be missing. Try a chain for each mode, without initvals."
        )
    if found.divergences:
        remedy = "Try a higher target_accept, firmer priors or a simpler family."
        if walls := spec.unknowns.walls:
            remedy = (
                f"Fixing {', '.join(walls)} puts a wall in the other parameters' way. Try a narrow "
                "prior instead."
            )
        problems.append(
            f"{found.divergences} transitions diverged, so part of the posterior may be missing. "
            + remedy
        )
    gap = _optimum_gap(fit)
    if gap > _OPTIMUM_MARGIN + record["dimensions"] + np.ptp(heights):
        problems.append(
            f"A chain never reached the best optimum found: its best draw is {gap:.0f} lower in "
            "log posterior. R-hat can miss this. Try a longer tune or another family."
        )
    if problems and (heap := describe_heap(spec.claims)):
        problems.append(heap)
    return problems


def _shortfalls(found: Convergence) -> Iterator[Note]:
    """Say where draws that may be right are less precise, or less tested, than the standard."""
    if found.chains < 2:
        text = message(
            "There is one chain, so only its halves could be compared. Try {chains}.",
            chains=Option("chains", 4),
        )
        yield Note("one_chain", text)
    if found.ess_bulk < MIN_ESS:
        text = message(
            "There are too few effective draws for precise intervals: the bulk ESS is "
            "{found.ess_bulk:.0f} for {found.ess_of}, and the aim is {least}. Try {more}.",
            found=found,
            least=MIN_ESS,
            more=Option("draws", max(1000, 4 * found.draws)),
        )
        yield Note("few_effective_draws", text)
    if found.bfmi < MIN_BFMI:
        yield Note(
            "low_bfmi",
            f"The BFMI is {found.bfmi:.2f}, and the aim is {MIN_BFMI}. So the sampler reaches the "
            "posterior's tails slowly, and the ends of intervals are rough. Try firmer priors.",
        )


def _sampler_notes(fit: FitContents) -> Iterator[str]:
    """Report what the sampler noticed, and what it could not."""
    yield from fit.record.get("remarks", ())  # which files before format 5 lack
    reached = every_transition(fit.idata).get("reached_max_treedepth", np.zeros(0))
    if reached.any():
        yield (
            f"{reached.sum():,} of {reached.size:,} transitions stopped at the maximum tree depth, "
            "which slows the mixing. Try a higher max_treedepth."
        )
    last, attempts = fit.record["attempts"][-1], len(fit.record["attempts"])
    if last.get("jumps"):
        accepted = float(fit.idata["sample_stats"]["acceptance_rate"].mean())
        yield (
            f"This is attempt {attempts}. NUTS could not be relied on to cross between the modes, "
            f"so the draws come from Metropolis-Hastings jumps, of which {accepted:.0%} were "
            "accepted. These have neither divergences nor a BFMI."
        )
        return
    if last["thin"] > 1 and UNTHINNED not in fit.idata:
        yield (
            "This fit keeps the sampler's statistics only after thinning, which hides a low BFMI "
            "and some divergences. Its BFMI is untested: fit it again to test it."
        )
    if attempts > 1:
        yield (
            f"This is attempt {attempts}, with target_accept={last['target_accept']:g}, "
            f"tune={last['tune']}, thin={last['thin']} and {last['nodes']:,} nodes."
        )


def _modes(heights: list[float]) -> str:
    count = "two" if len(heights) == 2 else str(len(heights))
    return f"{count} modes, within {np.ptp(heights):.1f} of each other in log posterior"


def _collapse(spec: Specification, likelihood: Likelihood, posterior: xr.Dataset) -> str | None:
    """Push draws to each edge of the domain, and see whether the likelihood minds."""
    unknowns = spec.unknowns
    if not unknowns.by_chart or unknowns.components > 1:
        return None
    values = {k: v[:: -(-len(v) // _EDGE_DRAWS)] for k, v in flatten(posterior).items()}
    count = len(next(iter(values.values())))

    def best(moved: Mapping[str, float]) -> float:
        pushed = values | {name: np.full(count, float(value)) for name, value in moved.items()}
        return float(np.nan_to_num(likelihood.total(spec.law_at(pushed), count), nan=-np.inf).max())

    edges = {k: v for k, v in unknowns.chart.edges.items() if set(v) <= set(values)}
    reached = best({}) if edges else 0.0
    return next((name for name, moved in edges.items() if best(moved) > reached - _AS_GOOD), None)


def _prior_conflicts(spec: Specification, posterior: xr.Dataset) -> Iterator[str]:
    for name, prior in spec.priors().items():
        if prior.distribution == "Normal" and {"mu", "sigma"} <= set(prior.params):
            mean = posterior[name].mean(["chain", "draw"]).to_numpy()
            score = np.max(np.abs(mean - prior.params["mu"]) / prior.params["sigma"])
            if score > _CONFLICT:
                yield (
                    f"The claims pull {name} {score:.0f} standard deviations from its prior mean, "
                    "so the prior may be holding the fit back. Check the units, or widen it."
                )


def diagnose(fit: FitContents) -> Diagnosis:
    """Find the problems, and all that is only worth a note."""
    spec, idata, record = fit.spec, fit.idata, fit.record
    found = fit.convergence
    problems, shortfalls = problems_of(fit), shortfalls_of(fit)
    posterior, notes = idata["posterior"].to_dataset(), [note.text for note in shortfalls]
    collapsed = _collapse(spec, fit.likelihood, posterior)
    if collapsed:
        notes.append(
            f"The family has collapsed to {collapsed}, a limit of its domain that fits as well. "
            "Its further parameters only reflect their priors. Use the simpler family, or one "
            "of another shape."
        )
    if len(record["mode_heights"]) > 1 and not problems:
        notes.append(
            f"The posterior has {_modes(record['mode_heights'])}; the chains mix between them."
        )
    notes += _prior_conflicts(spec, posterior)
    notes += map(str, market_notes(fit.draws))
    claims = spec.claims
    if claims.censored.all() and claims.open.any():
        notes.append(
            "Every claim is open or at its limit. Lower bounds alone fix no price: the likelihood "
            "favours ever larger losses, and only the priors stop it."
        )
    elif claims.censored.all():
        notes.append("Every claim is at its limit, so the shape below it is the prior's alone.")
    elif claims.count < _FEW_CLAIMS:
        notes.append(f"With {claims.count} claims the priors matter; see fit.psense().")
    overflowed = [
        str(name)
        for name, draws in posterior.items()
        if not np.isfinite(draws).all()
        or (name not in spec.regression.outputs and (draws == 0).any())
    ]
    if overflowed:
        notes.append(
            f"Some draws of {', '.join(overflowed)} are beyond floating point. Curves and prices "
            "are computed from the coordinates, and are not affected."
        )
    if not problems and (heap := describe_heap(claims)):
        notes.append(heap)
    notes += _sampler_notes(fit)
    return Diagnosis(
        tuple(problems),
        tuple(notes),
        found.r_hat,
        found.ess_bulk,
        found.divergences,
        found.bfmi,
        _optimum_gap(fit),
        len(record["mode_heights"]),
        collapsed,
    )
