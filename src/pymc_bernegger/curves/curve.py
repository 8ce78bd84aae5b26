"""`Curve`, the face of a family that computes: its functions, its density's shape, and mixtures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from types import MappingProxyType
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_minimum

from pymc_bernegger._base.arguments import as_real, as_reals, check_count
from pymc_bernegger._base.labels import Axis, Labels, indexed, labels_of, paired, shared_labels
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.combine import Mixture, Rescaled
from pymc_bernegger.curves.domain import Condition, Values, all_hold, enforce
from pymc_bernegger.curves.xp import Value

# The points at which a density is scanned for its mode. They crowd toward both ends.
_ENDS = np.geomspace(1e-12, 0.5, 60)
_GRID = np.unique(np.r_[np.linspace(0, 1, 257), _ENDS, 1 - _ENDS])


def _numeric[F: Callable[..., Any]](method: F) -> F:
    """Return scalars for scalars. Overflow in a branch that `where` discards is no news."""

    @wraps(method)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            value = method(*args, **kwargs)
        return value if xp.is_tensor(value) else np.asarray(value)[()]

    return cast(F, wrapper)


def _as_value(name: str, value: Any) -> Value:
    return xp.as_float(value) if xp.is_tensor(value) else as_reals(name, value)


def _enforced(subject: str, conditions: list[Condition], values: Values) -> Value:
    """Raise if numbers break a condition, and mark where tensors meet them all."""
    enforce(subject, conditions, values)
    return all_hold(*(condition.holds for condition in conditions))


class Curve:
    """A claim-size distribution with its exposure curve, on [0, 1] or from 0 to its `mpl`.

    Make one with a family's ``curve`` method, with `mix`, or take it from a fit. Arguments
    broadcast against the parameters by NumPy's rules, and nothing is compiled. The labels of
    pandas and xarray values must agree with those of the parameters.

    If a parameter or an argument is a tensor, so is the result, with its gradient. It is NaN where
    a tensor lies outside its domain. `rvs`, `var`, `moment`, `mode`, `density_shape` and indexing
    need numbers.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> curve = bg.MBBEFD.curve(b=0.25, g=4)
    >>> print(f"{curve.point_mass():.2f} {curve.exposure(0.5):.4f}")
    0.25 0.6667
    """

    def __init__(
        self,
        law: Law,
        name: str,
        params: Values | Callable[[], Values],
        labels: Labels | None = None,
        family: str | None = None,
        valid: Value = None,
    ) -> None:
        # A spline's parameters for many risks and draws take gigabytes, and are seldom wanted. So
        # they may come as a function, which is called when they first are.
        self._law, self._name = law, name
        self._given = params if callable(params) else dict(params)
        self._labels, self._family = labels or {}, family
        self._valid = valid  # where parameters that are tensors lie in their domain

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_given": self._params}  # a function may not pickle

    @cached_property
    def _params(self) -> dict[str, Value]:
        with np.errstate(all="ignore"):
            return dict(self._given()) if callable(self._given) else self._given

    @cached_property
    def _symbolic(self) -> bool:
        return xp.is_tensor(*self._law.leaves())

    @property
    def _law_of_numbers(self) -> Law:
        if self._symbolic:
            raise TypeError(
                "This needs a curve of numbers, and this one has tensors. Make it from the "
                "posterior's draws after sampling."
            )
        return self._law

    @property
    def params(self) -> Mapping[str, Value]:
        """The parameters by name."""
        return MappingProxyType(self._params)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return self._law_of_numbers.batch_shape

    def __getitem__(self, index: Any) -> "Curve":
        """Index the parameters as one array: ``curve[..., None]`` makes room for a grid of z."""
        shape = self.shape

        def pick(value: Value) -> Value:
            extra = np.shape(value)[len(shape) :]  # a fitted mixture's components
            if not extra:
                return np.broadcast_to(value, shape)[index]
            parts = np.moveaxis(np.broadcast_to(value, shape + extra), -1, 0)
            return np.stack([part[index] for part in parts], axis=-1)

        def picked() -> Values:
            return {name: pick(value) for name, value in self._params.items()}

        params = picked if callable(self._given) else picked()
        labels = indexed(self._labels, shape, index)
        return Curve(self._law.map(pick), self._name, params, labels, self._family)

    def __repr__(self) -> str:
        def shown(value: Value) -> str:
            if xp.is_tensor(value):
                return "<tensor>"
            return f"{value:.6g}" if np.ndim(value) == 0 else f"<array {np.shape(value)}>"

        if callable(self._given) and self.shape:
            return f"{self._name}(<arrays {self.shape}>)"
        return f"{self._name}({', '.join(f'{k}={shown(v)}' for k, v in self._params.items())})"

    def _shared_labels(self, **arguments: Any) -> Labels:
        given = {name: labels_of(value) for name, value in arguments.items()}
        return shared_labels({"the curve's parameters": self._labels, **given})

    def _read(self, name: str, value: ArrayLike) -> Value:
        self._shared_labels(**{name: value})
        return _as_value(name, value)

    def _at(
        self, method: Callable[[Law, Value], Value], z: ArrayLike, valid: Value = None
    ) -> Value:
        """Apply a method of the law. `valid` marks where a tensor z lies in its domain."""
        z = self._read("z", z)
        if not (self._symbolic or xp.is_tensor(z)):
            return self._full(np.where(np.isnan(z), np.nan, method(self._law, z)))
        law, z = self._law.map(xp.as_tensor), xp.as_tensor(z)
        defined = all_hold(xp.eq(z, z), valid, self._valid)  # a NaN is not equal to itself
        return xp.where(defined, method(law, z), np.nan)

    def _full(self, value: Value) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(value), self.shape)
        return value if np.shape(value) == shape else np.broadcast_to(value, shape).copy()

    @_numeric
    def logp(self, z: ArrayLike) -> np.ndarray:
        """Log density below the top, and log mass at the top (and at 0, with `q0`)."""
        return self._at(Law.logp, z)

    @_numeric
    def pdf(self, z: ArrayLike) -> np.ndarray:
        """Density of the continuous part; with the masses it integrates to 1."""
        return xp.exp(self._at(Law.log_pdf, z))

    @_numeric
    def cdf(self, z: ArrayLike) -> np.ndarray:
        """``P(Z <= z)``."""
        return 0.0 - xp.expm1(self._at(Law.log_sf, z))

    @_numeric
    def sf(self, z: ArrayLike) -> np.ndarray:
        """``P(Z > z)``, which is 0 at the top."""
        return xp.exp(self._at(Law.log_sf, z))

    @_numeric
    def ppf(self, u: ArrayLike) -> np.ndarray:
        """Smallest z with ``cdf(z) >= u``."""
        u = self._read("u", u)
        valid = _enforced("ppf", [Condition("0 <= u <= 1", (u >= 0) & (u <= 1), "u")], {"u": u})
        return self._at(Law.ppf, u, valid)

    def rvs(
        self,
        size: int | Sequence[int] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> np.ndarray:
        """Draw independent claims; `size` defaults to the parameters' shape."""
        if size is not None:
            size = tuple(check_count("size", n, least=0) for n in np.atleast_1d(size).tolist())
        u = np.random.default_rng(random_state).uniform(size=self.shape if size is None else size)
        if np.broadcast_shapes(np.shape(u), self.shape) != np.shape(u):
            raise InputError(
                "size", f"size={size} must end in the parameters' shape, {self.shape}."
            )
        return self.ppf(u)

    @_numeric
    def point_mass(self) -> np.ndarray:
        """Probability of a claim at the top."""
        return xp.exp(self._at(lambda law, _: law.log_mass(), self._law.stop))

    @_numeric
    def lev(self, z: ArrayLike) -> np.ndarray:
        """Limited expected value ``E[min(Z, z)]``."""
        return self._at(Law.lev, z)

    def mean(self) -> np.ndarray:
        """Mean claim, masses included."""
        return self.lev(self._law.stop)

    @_numeric
    def exposure(self, z: ArrayLike) -> np.ndarray:
        """Exposure curve G(z): the share of the expected loss that lies below z."""
        z = self._read("z", z)
        valid = _enforced("exposure", [Condition("z >= 0", ~(z < 0), "z")], {"z": z})
        share = self._at(Law.lev, z, valid) / self.mean()
        # Two sums of one integral may round differently.
        return xp.where((z >= self._law.stop) & (share > 0), 1.0, share)

    @_numeric
    def moment(self, k: float) -> np.ndarray:
        """Raw moment ``E[Z**k]`` for k >= 0, by quadrature."""
        k = as_real("k", k)
        enforce("moment", [Condition("a finite k >= 0", 0 <= k < np.inf, "k")], {"k": k})
        if k == 0:
            return np.ones(self.shape)
        law = self._law_of_numbers
        width = law.stop - law.start
        mean = law.body.layer(law.start, width)

        # About the mean, the cdf tames the pole that the weight has at 0 when k < 1.
        def part(of: Callable[[Value], Value], low: Value, high: Value) -> Value:
            def integrand(y: Value, log_s: Value, start: Value) -> Value:
                return k * (start + y) ** (k - 1) * of(log_s)

            return law.body.integrate(integrand, law.start, low, high, law.start)

        rest = part(np.expm1, 0.0, mean) + part(np.exp, mean, width)
        return self._full((1 - law.nil) * ((law.start + mean) ** k + rest))

    @_numeric
    def var(self) -> np.ndarray:
        """Variance, integrated about the mean so that a narrow peak loses no digits."""
        law = self._law_of_numbers
        width = law.stop - law.start
        mean = law.body.layer(law.start, width)
        below = law.body.integrate(
            lambda y, log_s, m: (y - m) * np.expm1(log_s), law.start, 0.0, mean, mean
        )
        above = law.body.integrate(
            lambda y, log_s, m: (y - m) * np.exp(log_s), law.start, mean, width, mean
        )
        return self._full((1 - law.nil) * (2 * (below + above) + law.nil * mean**2))

    @_numeric
    def mode(self) -> np.ndarray:
        """Where the density is highest, ignoring the masses; an end if it is monotone."""
        return self._full(_mode(self._law_of_numbers))

    @_numeric
    def density_shape(self) -> np.ndarray:
        """``"decreasing"``, ``"increasing"``, ``"unimodal"`` or ``"multimodal"``.

        From the paper's conditions where it has them, and otherwise from a fine grid.
        """
        return self._full(_classify(self._law_of_numbers))

    def window(self, deductible: ArrayLike = 0.0, limit: ArrayLike | None = None) -> "Curve":
        """Give the curve of ``min(Z - deductible, limit) / limit`` given ``Z > deductible``.

        This is Section 7.1 of the paper. Both arguments are on this curve's scale, which is money
        if it has an `mpl`, and the result is on [0, 1]. `limit` defaults to all that is left. A
        deductible of 0 keeps a mass at 0.
        """
        law, labels = self._law, self._shared_labels(deductible=deductible, limit=limit)
        start = _as_value("deductible", deductible).copy()
        width = law.stop - start if limit is None else _as_value("limit", limit).copy()
        values = {"deductible": start, "limit": width}
        conditions = [
            Condition(
                "a deductible at or above the curve's lower end", start >= law.start, "deductible"
            ),
            Condition("a deductible below the curve's top", start < law.stop, "deductible"),
            Condition("a positive limit", width > 0, "limit"),
            Condition(
                "deductible + limit at or below the curve's top, beyond which it says nothing",
                start + width <= law.stop * (1 + 1e-12),
            ),
        ]
        valid = all_hold(_enforced("window", conditions, values), self._valid)
        q0 = None if law.q0 is None else replace(law, lower=start).nil
        if law.mpl is not None:
            start, width = start / law.mpl, width / law.mpl
        body = Rescaled(law.in_shares().body, start, width)
        return Curve(Law(body, q0), f"{self!r}.window", values, labels, valid=valid)


def _scan(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate the log density along a new first axis; the quantiles catch a narrow peak."""
    shape = law.batch_shape
    grid = _GRID.reshape(-1, *[1] * len(shape))
    even = np.minimum(law.start + (law.stop - law.start) * grid, law.stop)
    continuous = 1 - law.nil - np.exp(law.log_mass())
    levels = (np.arange(101).reshape(-1, *grid.shape[1:]) + 0.3) / 101
    quantiles = law.ppf(law.nil + continuous * levels)
    parts = [np.broadcast_to(part, (len(part), *shape)) for part in (even, quantiles)]
    z = np.sort(np.concatenate(parts), axis=0)
    return z, law.log_pdf(z)


def _mode(law: Law) -> np.ndarray:
    """Find where the density is highest."""
    peak = law.body.peak()
    if peak is not None:
        return np.clip(peak, law.start, law.stop)
    z, log_pdf = _scan(law)
    best = np.argmax(log_pdf, axis=0)[None]
    left, middle, right = (
        np.take_along_axis(z, np.clip(best + step, 0, len(z) - 1), axis=0)[0] for step in (-1, 0, 1)
    )

    def depth(z: Value, *leaves: Value) -> Value:
        return -law.body.with_leaves(leaves).log_pdf(z)

    found = find_minimum(depth, (left, middle, right), args=tuple(law.body.leaves()))
    inner = np.where(found.success, found.x, middle)
    # An end that is as high, to rounding, is the mode.
    height = log_pdf.max(axis=0) - 1e-12
    return np.where(log_pdf[0] >= height, z[0], np.where(log_pdf[-1] >= height, z[-1], inner))


def _classify(law: Law) -> np.ndarray:
    """Name the density's shape."""
    at = _mode(law)
    names = np.where(at <= law.start, "decreasing", "unimodal")
    names = np.where(at >= law.stop, "increasing", names)
    if law.body.peak() is not None:
        return names
    _, log_pdf = _scan(law)
    before = np.maximum.accumulate(log_pdf, axis=0)
    after = np.maximum.accumulate(log_pdf[::-1], axis=0)[::-1]
    valley = (np.minimum(before, after) - log_pdf > 1e-9).any(axis=0)
    return np.where(valley, "multimodal", names)


def law_of(curve: Curve) -> Law:
    """Give the law behind a curve of numbers on [0, 1], which is what a price or a market needs."""
    law = curve._law_of_numbers  # noqa: SLF001 (users see no laws, and the packages nothing else)
    if law.mpl is not None:
        raise InputError(
            "curve",
            "This curve is in money, but here it must describe shares of the mpl, since each risk "
            "brings its own.",
            "Make it without mpl=, and with any lower and upper as shares.",
            code="curve_in_money",
        )
    return law


def curve_labels(curve: Curve) -> Labels:
    """Give the labels that a curve's parameters came with."""
    return curve._labels  # noqa: SLF001 (as for the law)


def family_of(curve: Curve) -> str | None:
    """Name the family whose parameters a curve has, or give None for a window or a mix."""
    return curve._family  # noqa: SLF001 (as for the law)


def row_labels(curve: Curve) -> pd.Index | None:
    """Give the labels of a curve's last axis, if it has any."""
    index = curve_labels(curve).get(-1, Axis(None)).index
    return index if index is not None and len(index) == curve.shape[-1] else None


def with_rows(curve: Curve, index: pd.Index) -> Curve:
    """Label a curve's last axis, which holds the rows of a table."""
    name, params = curve._name, curve._given  # noqa: SLF001 (as for the law)
    return Curve(law_of(curve), name, params, {-1: Axis(index)}, family_of(curve))


def by_turns(curves: Sequence[Curve], owner: np.ndarray) -> Curve:
    """Take each draw from the curve that `owner` numbers, as a mixture with weights 0 and 1."""
    laws, column = list(map(law_of, curves)), (1, -1, *[1] * (len(curves[0].shape) - 2))
    weights = tuple((owner == i).astype(float).reshape(column) for i in range(len(laws)))
    nil = sum(weight * law.nil for weight, law in zip(weights, laws, strict=True))
    body = Mixture(tuple(law.body for law in laws), weights)
    law = Law(body, nil if any(law.q0 is not None for law in laws) else None)
    return Curve(law, "Stack", {"model": owner.reshape(column)})


def mix(
    curves: Sequence[Curve] | Mapping[Any, Curve],
    weights: Sequence[ArrayLike] | Mapping[Any, ArrayLike],
) -> Curve:
    """Combine exposure curves: ``G = sum(weights[i] * G_i)`` (Lemma 2.3).

    The weights are shares of the expected *loss*. A claim comes from curve i with a probability
    proportional to ``weights[i] / mean_i``. Curves in a dict are matched with labelled weights
    by their keys. Curves in money must have the same `mpl`.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> blend = bg.mix([bg.SwissRe.curve(c="Y2"), bg.SwissRe.curve(c="Y4")], [0.5, 0.5])
    >>> print(f"{blend.exposure(0.5):.3f}")
    0.772
    """
    if len(curves) != len(weights) or len(curves) == 0:
        raise InputError(
            "weights",
            f"mix needs one weight for each curve, and got {len(weights)} for {len(curves)}.",
        )
    curves, weights = paired("the curves", curves, "the weights", weights)
    if not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError(
            "mix needs curves, made by a family's `curve` method. For PyMC variables, use "
            "pm.Mixture."
        )
    mpl, laws, conditions = _on_one_range([curve._law for curve in curves])  # noqa: SLF001
    given = {f"weight_{i}": weight for i, weight in enumerate(weights)}
    labels = shared_labels(
        {f"curve {i}": curve_labels(curve) for i, curve in enumerate(curves)}
        | {name: labels_of(weight) for name, weight in given.items()}
    )
    shares = {name: _as_value(name, w).copy() for name, w in given.items()}
    conditions += [Condition("weights >= 0", w >= 0, "weights") for w in shares.values()]
    # Weights in single precision miss 1 by their rounding. Only their ratios count below.
    sum_to_one = xp.abs(sum(shares.values()) - 1) < 2e-7
    conditions.append(Condition("weights that sum to 1", sum_to_one, "weights"))
    valid = all_hold(_enforced("mix", conditions, shares), *(c._valid for c in curves))  # noqa: SLF001
    rates = [w / curve.mean() for w, curve in zip(shares.values(), curves, strict=True)]
    paid = [rate * (1 - law.nil) for rate, law in zip(rates, laws, strict=True)]
    body = Mixture(tuple(law.body for law in laws), tuple(p / sum(paid) for p in paid))
    q0 = None
    if any(law.q0 is not None for law in laws):
        q0 = sum(rate * law.nil for rate, law in zip(rates, laws, strict=True)) / sum(rates)
    name = f"mix[{', '.join(map(repr, curves))}]"
    return Curve(Law.of(body, q0=q0, mpl=mpl), name, shares, labels, valid=valid)


def _on_one_range(laws: Sequence[Law]) -> tuple[Value, list[Law], list[Condition]]:
    """Require whole curves with one mpl, or with none.

    Give that mpl, the laws in shares of it, and the conditions that only a graph can test.
    """
    mpl, shares = laws[0].mpl, [law.in_shares() for law in laws]
    one_mpl = [
        (law.mpl is mpl) if mpl is None or law.mpl is None else xp.eq(law.mpl, mpl) for law in laws
    ]
    whole = [(law.start <= 0) & (law.stop >= 1) for law in shares]
    rescale = "Rescale a curve that has `lower` or `upper` with its `window` method first."
    for tests, rule, remedy in (
        (one_mpl, "mix needs curves that all have the same mpl, or all have none.", ""),
        (whole, "mix needs curves on all of [0, 1].", rescale),
    ):
        if not all(xp.is_tensor(holds) or np.all(holds) for holds in tests):
            raise InputError("curves", rule, remedy)
    return mpl, shares, [Condition("whole curves with one mpl", holds) for holds in one_mpl + whole]
