"""From the risks to one layer's severity."""

from collections.abc import Iterator

import numpy as np

from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.treaties.representatives import (
    BOOK_ERROR,
    HEAPS,
    Chosen,
    Reach,
    represent,
)
from pymc_bernegger.treaties.severity import (
    COARSE,
    FINE,
    ORDER,
    WEIGHTS,
    Panels,
    Risks,
    Severity,
    evaluate,
    polynomials,
    tabulate,
)


def _beyond(reach: Reach, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Find what losses above the horizon add to the mean and the square: maybe infinity."""
    found = np.zeros((2, reach.risks.size))
    edges = np.exp(np.r_[0, 0.5, 1, 2, np.arange(4, 41, 4), 60, 90, 120, 150])
    for place, weight in zip(places, weights, strict=True):
        if not reach.unlimited[place]:
            continue
        # In logarithms of the loss a power law is smooth.
        logs = Panels(np.full(len(edges) - 1, reach.rows[place]), *np.log([edges[:-1], edges[1:]]))
        loss = reach.cap[place] * np.exp(logs.nodes())[:, None]
        draws = np.arange(reach.risks.size)
        log_rate = np.log(reach.risks.rate(draws, logs.rows, reach.layer.attachment + loss))
        index = (log_rate[0, :, -1] - log_rate[-1, :, -1]) / (logs.high - logs.low)[-1]
        for power in (1, 2):
            density = power * np.exp(log_rate + power * np.log(loss))
            last = density[-1, :, -1]
            rest = np.where(index > power + 1e-9, last / (index - power), np.inf)
            inside = np.tensordot(WEIGHTS, density, 1) @ (logs.high - logs.low)
            found[power - 1] += weight * (inside + np.where(last > 0, rest, 0.0))
    return found


def _heaviest(cap: np.ndarray, mass: np.ndarray, whole: float) -> np.ndarray:
    """List the caps that hold more than a trace of `whole`, the heaviest first."""
    caps, place = np.unique(cap, return_inverse=True)
    mass = np.bincount(place, mass, len(caps))
    order = np.argsort(-mass)[:HEAPS]
    return caps[order[mass[order] > 1e-5 * whole]]


def _whole_mean(reach: Reach) -> np.ndarray:
    blocks = reach.blocks(np.arange(reach.risks.size))
    areas = (np.tensordot(WEIGHTS, v, 1) @ (panels.high - panels.low) for _, panels, v in blocks)
    return np.asarray(sum(areas))


def _pieces(reach: Reach, chosen: Chosen, pilot: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Tabulate the chosen rows for all draws, a few rows at a time, from the pilot's panels."""
    risks, attachment, whole = reach.risks, reach.layer.attachment, reach.panels(chosen.places)
    tolerance = COARSE if chosen.error and risks.size > 1 else FINE
    weights = np.zeros(len(risks.pays))
    weights[whole.rows] = chosen.weights
    first, values = tabulate(risks, attachment, whole, pilot, tolerance)
    if len(pilot) == risks.size:
        yield polynomials(first, values * weights[first.rows])
        return
    block = np.searchsorted(np.sort(first.rows), first.rows) * risks.size // 2**19
    for index in np.unique(block):
        some = Panels(*(part[block == index] for part in first))
        panels, values = tabulate(risks, attachment, some, np.arange(risks.size), 10 * tolerance)
        yield polynomials(panels, values * weights[panels.rows])


def severity_of(risks: Risks, layer: Layer, mean: np.ndarray | None) -> tuple[Severity, float]:
    """Give a layer's severity, and the error that representative rows add to it.

    `mean` is each draw's expected loss before the annual terms, if that is known.
    """
    reach = Reach.of(risks, layer)
    if not len(reach.rows):
        nothing = np.zeros((1, ORDER, risks.size))
        return Severity(np.zeros(1), np.ones(1), nothing, 1.0, np.zeros(0), nothing[0, :2]), 0.0
    chosen = represent(reach)
    places, weights, error = chosen.places, chosen.weights, chosen.error
    whole, pilot = reach.panels(places), risks.pilot(32)
    low, high, coefficients = map(np.concatenate, zip(*_pieces(reach, chosen, pilot), strict=True))
    top = np.inf if reach.unlimited[places].any() else whole.high.max()
    ends = evaluate(risks, layer.attachment, whole, pilot).mean(axis=1) * weights
    inner = (whole.high < top) & ~reach.unlimited[places]
    atoms = _heaviest(whole.high[inner], ends[-1, inner], ends[0].sum())
    severity = Severity(low, high, coefficients, top, atoms, _beyond(reach, places, weights))
    if chosen.mean_error > BOOK_ERROR and mean is None and top < np.inf:
        mean = _whole_mean(reach)  # as with many groups, whose effects no few rows can follow
    if mean is None or not error:
        return severity, error
    usable = (severity.mean > 0) & np.isfinite(severity.mean)
    return severity.scaled(np.where(usable, mean / severity.mean, 1.0)), chosen.shape_error
