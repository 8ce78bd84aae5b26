"""What each table of a report should hold, from sources that the report has no part in.

They are the submission's raw tables, the price's draws and the library's public results.
"""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from tests.quoting.report.reading_back import numbers_in

CLAIMS = "Each claim and its loss to each layer, from the largest down"


def draws(case, name):
    """Give a row for each layer. An exposure rate has one value in it."""
    return case.quote.rated[name].transpose("layer", ...).to_numpy().reshape(len(case.layers), -1)


def losses(case, claims):
    """Put each row of claims through the layers by hand."""
    amount, count = claims["Amount as if today"], claims.get("Number of claims", 1)
    paid = [(amount - x.attachment).clip(0, x.limit) * count for x in case.layers]
    return pd.concat(paid, axis=1, keys=case.headings())


def sums(case, claims):
    return losses(case, claims).groupby(claims["Year"]).sum().reindex(case.years, fill_value=0)


def year_costs(case, claims):
    costs = sums(case, claims).mul(case.growth, axis=0)
    thresholds = claims.groupby("Year")["Threshold as if today"].max().reindex(case.years)
    thresholds = thresholds.interpolate(limit_direction="both")  # for a year without claims
    for heading, layer in zip(case.headings(), case.layers, strict=True):
        cost = (costs[heading] - layer.aggregate_deductible).clip(0, layer.annual_limit)
        costs[heading] = cost.where(thresholds <= layer.attachment)
    return costs


def mean_of_years(case, costs):
    return (
        costs.div(case.growth, axis=0).sum() / costs.notna().div(case.growth, axis=0).sum()
    ).array


def burning_cost(case, claims):
    return np.asarray(mean_of_years(case, year_costs(case, claims)))


def developed(case):
    costs = case.quote.experience.burning_cost(case.layers, developed=True)
    return costs.set_axis(case.headings(), axis=1)


def is_developed(case):
    return case.claims is not None and "experience" not in case.submission


def exposure_rated(case):
    bands = case.profile.iloc[:, :3].set_axis(["mpl", "premium", "loss_ratio"], axis=1)
    return bg.rate_profile(bands, case.layers, bg.SwissRe.curve(c=3))


def share_kept(terms):
    return 1 - terms.get("brokerage", 0) - terms.get("expenses", 0)


def steps(case, brokerage, expenses):
    """Give the steps to the premium, were these the brokerage and the expenses."""
    stated, loss = case.submission["loadings"], draws(case, "expected_loss")
    multiple = (loss / draws(case, "initial_premium")).mean(1)
    loss, limit = loss.mean(1), np.array([layer.limit for layer in case.layers])
    pure = loss / multiple
    loaded = case.quote.rated["premium"].to_numpy() * share_kept(stated)
    premium = loaded / (1 - brokerage - expenses)
    found = {
        "Expected loss": loss,
        "Met by reinstatement premiums": pure - loss,
        "Pure premium": pure,
        "Charge for risk": loaded - pure,
        "Loaded cost": loaded,
        "Brokerage": brokerage * premium,
        "Expenses": expenses * premium,
        "Premium": premium,
        "Limit": limit,
        "Expected premium over the initial one": multiple,
        "Expected loss ratio": loss / (premium * multiple),
    }
    if "sd" in stated:
        margin = loaded * multiple - loss
        found["Standard deviation, net of reinstatement premiums"] = margin / stated["sd"]
    return found


def price(case, bridge):
    premium, multiple = bridge["Premium"], bridge["Expected premium over the initial one"]
    found = {"Premium": premium}
    if case.future:
        found["Rate on the cedant's premium"] = premium / case.future
    found["Rate on line"] = premium / bridge["Limit"]
    found["Expected reinstatement premium"] = premium * multiple - premium
    if "model" in case.submission:
        rated = case.quote.rated
        found["Likely error of the calculation"] = rated["premium_mcse"] / rated["premium"]
    return found


def cost(case):
    loss, table = draws(case, "expected_loss"), case.quote.table
    found = {"Expected loss": loss.mean(1)}
    if case.claims is not None:
        found["90% interval, from"], found["90% interval, to"] = np.quantile(loss, [0.05, 0.95], 1)
        found["Burning cost"] = burning_cost(case, case.kept)
    elif len(case.years):
        found["90% interval, from"] = table["expected_loss_lower"]
        found["90% interval, to"] = table["expected_loss_upper"]
        found["Burning cost"] = np.zeros(len(loss))
    if is_developed(case):
        found["Burning cost, developed"] = mean_of_years(case, developed(case))
    if "market" in case.submission:
        found["Exposure rate"] = exposure_rated(case)["expected_loss"]
        if len(case.years):
            whose = "loss-free years" if case.claims is None else "claims"
            found[f"Weight given to the {whose}"] = table["claims_weight"]
    return found


def offer(case, bridge, terms):
    offered = np.array(
        [
            x.get("offered_rate", np.nan) * (case.future or 1)
            if "offered" not in x
            else bg.Layer.parse(f"{x['offered']} xs 0").limit
            for x in case.submission["layers"]
        ]
    )
    loss, income = (
        bridge["Expected loss"],
        offered * bridge["Expected premium over the initial one"],
    )
    chance = case.quote.table["prob_loss"]
    if share_kept(terms) != share_kept(case.submission["loadings"]):
        chance = [x if np.isnan(x) else "quote again" for x in chance]
    rate = {"Offered rate on the cedant's premium": offered / case.future} if case.future else {}
    return {
        "Premium on offer": offered,
        **rate,
        "Offer over our premium": offered / bridge["Premium"],
        "Loss ratio at the offer": loss / income,
        "Margin at the offer": income * share_kept(terms) - loss,
        "Chance of losing money": chance,
    }


def saving(case, bridge, terms):
    if "exclude" not in case.submission.get("claims", {}):
        return {}
    (put_back,) = [x for x in case.quote._sensitivities if x.change == "Excluded claims put back"]
    premium = put_back.premium * share_kept(case.submission["loadings"]) / share_kept(terms)
    return {
        "Premium saved by excluding claims": premium - bridge["Premium"],
        "Expected loss saved": put_back.expected_loss - bridge["Expected loss"],
        "Burning cost saved": burning_cost(case, case.claims) - burning_cost(case, case.kept),
    }


def next_year(case):
    loss, quantile = draws(case, "expected_loss"), case.quote.rated["loss_quantile"]
    second_moment = (draws(case, "std") ** 2 + loss**2).mean(1)
    periods = {2: 0.5, 10: 0.9, 20: 0.95, 100: 0.99, 200: 0.995}
    return {
        "Claims that reach the layer": draws(case, "claim_count").mean(1),
        "Chance of any payment": draws(case, "prob_attach").mean(1),
        "Chance of using up the annual limit": draws(case, "prob_exhaust").mean(1),
        "Standard deviation": np.sqrt(second_moment - loss.mean(1) ** 2),
        **{f"Loss reached in 1 year of {n}": quantile.sel(quantile=p) for n, p in periods.items()},
    }


def counts(case):
    claims, shares = case.kept, case.quote.experience.development
    large = (claims["Amount as if today"] > case.count_above) * claims["count"]
    found = pd.DataFrame(case.premiums, case.years)
    found["Large claims so far"] = large.groupby(claims["Year"]).sum()
    found = found.fillna(0).assign(**{"Share reported": shares["reported"]})
    if is_developed(case):
        found["90% interval, from"], found["90% interval, to"] = shares["lower"], shares["upper"]
    found["Claims as if next year"] = (
        found["Large claims so far"] / shares["reported"] * case.growth
    )
    return found


def check(case):
    cells = case.quote.fit.check().table
    names = {"claims": "Claims", "actual": "Actual", "expected": "Expected"}
    names |= {"lower": "90% range, from", "upper": "90% range, to"}
    found = cells[list(names)].rename(columns=names, index=lambda x: x[0].upper() + x[1:])
    found["Expected / actual"] = found["Expected"] / found["Actual"].where(found["Actual"] > 0)
    if "model" in case.submission:
        found["Verdict"] = np.where(cells["flagged"], "too far apart", "")
    whole = case.kept["Amount as if today"] * case.kept["count"]
    assert found["Actual"].max() == pytest.approx(whole.sum())
    return found


def as_written(value):
    """Write a key's value as its reader would have."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {quoted(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def quoted(value):
    return f'"{value}"' if isinstance(value, str) else as_written(value)


def rows_of(corner, frame):
    return [[corner, *frame.columns], *map(list, frame.itertuples())]


def by_layer(case, lines, with_terms=False):
    rows = ([label, *np.asarray(values, object)] for label, values in lines.items())
    return [["", *case.headings(with_terms)], *rows]


def as_if_tables(case):
    """Give the tables from which the burning cost is added up."""
    claims = case.claims.sort_values("Amount as if today", ascending=False)
    listed = claims.drop(columns="Excluded because", errors="ignore")
    listed = listed.join(losses(case, case.kept).reindex(claims.index, fill_value=0))
    costs = year_costs(case, case.kept)
    costs.insert(0, "Exposure over next year's", 1 / case.growth)
    terms = {"Attachment": "attachment", "Limit": "limit"}
    terms |= {"Annual aggregate deductible": "aggregate_deductible", "Annual limit": "annual_limit"}
    found = {
        "Each year's cost as if next year": [
            *rows_of("Year", costs),
            ["Burning cost", "", *burning_cost(case, case.kept)],
        ],
        "Each year's losses, before the annual terms": rows_of("Year", sums(case, case.kept)),
        "The layers' terms": by_layer(
            case, {label: [getattr(x, term) for x in case.layers] for label, term in terms.items()}
        ),
        CLAIMS: rows_of("Row", listed.join(claims.filter(["Excluded because"]))),
    }
    if len(excluded := claims.drop(case.kept.index)):
        excluded = excluded.set_index("Claim").rename(columns={"Excluded because": "Reason"})
        found["Excluded claims"] = rows_of(
            "Claim", excluded[["Year", "Amount as if today", "Reason"]]
        )
    return {case.titled(title): rows for title, rows in found.items()}


def tables_of_claims(case):
    """Give the other tables that only a quote with claims has."""
    quote, titled, premium = case.quote, case.titled, case.quote.rated["premium"].to_numpy()
    plain = {"No market": "Claims alone, without the exposure rate"}
    changes = dict(quote.sensitivities.rename(plain).iterrows())
    priors = [[name, str(prior)] for name, prior in quote.fit.model.priors.items()]
    found = {
        titled("Premiums and numbers of claims"): rows_of("Year", counts(case)),
        titled("The cost of all the listed claims"): rows_of("Part", check(case)),
        titled("Premium"): by_layer(case, {"As quoted": premium} | changes),
        "Change in the premium": by_layer(
            case, {label: (x - premium) / premium for label, x in changes.items()}
        ),
        "The model's priors": [["Parameter", "Prior"], *priors],
    }
    if is_developed(case):
        ages = quote.experience.development.filter(like="age ").rename(columns=lambda x: x[4:])
        found["Large claims by development year"] = rows_of("Year", ages)
        found[titled("Each year's cost as if next year, developed")] = [
            *rows_of("Year", developed(case)),
            ["Burning cost, developed", *mean_of_years(case, developed(case))],
        ]
    return found


def tables_of_no_claims(case):
    by_band = pd.DataFrame(case.quote.rated["expected_loss_by_risk"], columns=case.headings())
    total = ["Total", case.profile["Premium"].sum(), *draws(case, "expected_loss")[:, 0]]
    by_band.insert(0, "The cedant's premium", case.profile["Premium"])
    bands = rows_of("Sum insured", by_band.set_axis(case.profile.iloc[:, 0].map("{:,.0f}".format)))
    found = {case.titled("Each layer's expected loss by band"): [*bands, total]}
    if len(case.years):
        years = case.premiums.assign(**{"Exposure over next year's": 1 / case.growth})
        found[case.titled("Years without a loss")] = rows_of("Year", years)
    return found


def tables(case, **changed):
    """Give the rows of every table by its title, under any other brokerage and expenses."""
    terms = {name: case.submission["loadings"].get(name, 0.0) for name in ("brokerage", "expenses")}
    terms |= changed
    bridge, titled = steps(case, **terms), case.titled
    first = price(case, bridge) | cost(case) | offer(case, bridge, terms)
    stated = [[name.capitalize(), share] for name, share in terms.items()]
    if case.future:
        stated.append(["The cedant's premium next year", case.future])
    keys = [[key, as_written(value)] for key, value in case.keys.items()]
    found = {
        titled("The quote"): by_layer(case, first | saving(case, bridge, terms), with_terms=True),
        titled("The steps"): by_layer(case, bridge),
        "Terms": [["", "Value"], *stated],
        titled("What next year may bring"): by_layer(case, next_year(case)),
        "The submission's keys": [["Key", "Value"], *keys],
    }
    if case.set_aside:
        found["Rows that were not used"] = [["Table", "Row", "Claim", "Why"], *case.set_aside]
    if case.profile is not None:
        found[titled("The profile, as used")] = rows_of("Row", case.profile)
    if case.claims is None:
        return found | tables_of_no_claims(case)
    return found | as_if_tables(case) | tables_of_claims(case)


def sentences(case):
    """Give the numbers in each sentence that has any, by words that only it has."""
    submission, release = case.submission, numbers_in(version("pymc-bernegger"))
    found = {
        "Excess of loss from 1 January": [1, submission["inception"].year],
        "Priced by pymc-bernegger": [*release, submission.get("seed", 0)],
        "The premium is the initial one": list(submission["loadings"].values()),
    }
    if case.claims is not None:
        frequency = case.quote.experience.frequency
        found["A large claim is"] = [case.count_above, frequency.mean, frequency.standard_error]
    if "sd" in submission["loadings"]:
        found["The pure premium, with"] = [submission["loadings"]["sd"]]
    return found
