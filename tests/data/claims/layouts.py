"""One history of claims, laid out in each of the ways in which brokers send it."""

import csv
import datetime as dt

import numpy as np
import openpyxl
import pandas as pd

import pymc_bernegger as bg

YEARS = range(2019, 2027)
WAYS = ["frame", "csv", "xlsx"]


def history(rng, size=40):
    """Draw claims, with their incurred and their paid amounts at the end of each year."""
    year = np.sort(np.r_[YEARS, rng.choice(YEARS, size - len(YEARS))])
    dates = [dt.date(y, rng.integers(1, 10), rng.integers(13, 29)) for y in year]
    claims = pd.DataFrame({"Claim No": [f"F-{1000 + 7 * i}" for i in range(size)]})
    claims = claims.assign(**{"Date of loss": dates, "UY": year})
    age = np.array(YEARS) - year[:, None]
    final = 1e6 * (1 + rng.pareto(1.8, (size, 1)))
    incurred = np.where(age < 0, np.nan, final * (1 - 0.2 * 0.5 ** age.clip(0))).round()
    incurred[:, -1] = incurred[:, -1].clip(1e6)
    paid = (incurred * np.minimum((age + rng.random((size, 1))) / 3, 1)).round()
    return claims, pd.DataFrame(incurred, columns=YEARS), pd.DataFrame(paid, columns=YEARS)


CLAIMS, INCURRED, PAID = history(np.random.default_rng(0))
OUTSTANDING = (INCURRED - PAID).replace(0, np.nan)  # A closed claim's is blank.
PARTS = {"Paid": PAID, "Outstanding": OUTSTANDING, "Incurred": INCURRED}


def rows_of(*columns):
    """Put tables and columns side by side, as rows with None for a blank."""
    table = pd.concat(columns, axis=1).astype(object)
    return table.where(table.notna(), None).to_numpy().tolist()


def total_of(rows, start):
    sums = np.nansum(np.array([row[start:] for row in rows], dtype=float), axis=0)
    return ["Total", *[None] * (start - 1), *sums.tolist()]


def in_columns(parts=tuple(PARTS)):
    """The last valuation, with a column for each part."""
    body = rows_of(CLAIMS, *(PARTS[part][2026] for part in parts))
    return [[*CLAIMS, *parts], *body, total_of(body, 3)]


def under_valuations(headings, parts=tuple(PARTS), *, lowered=False):
    """Each valuation's heading merged over its parts. The others may be `lowered` by a row."""
    spans = [cell for heading in headings for cell in (heading, *[None] * (len(parts) - 1))]
    own = [list(CLAIMS), [None] * 3][:: -1 if lowered else 1]
    body = rows_of(CLAIMS, *(PARTS[part][year] for year in YEARS for part in parts))
    return [[*own[0], *spans], [*own[1], *parts * len(YEARS)], *body, total_of(body, 3)]


def in_rows(names=tuple(PARTS), years=(2026,), *, once=True, heading="Basis"):
    """A row for each part, under some `names`. A claim may be named only `once`."""
    figures = [rows_of(part[list(years)]) for part in PARTS.values()]
    body = [
        [*([None] * 3 if once and j else claim), name, *figures[j][i]]
        for i, claim in enumerate(rows_of(CLAIMS))
        for j, name in enumerate(names)
    ]
    for j, name in enumerate(names):
        sums = total_of(figures[j], 0)[1:]
        body.append([None if once and j else "Total", None, None, name, *sums])
    return [[*CLAIMS, heading, *(years if len(years) > 1 else ["Amount"])], *body]


def by_age(amounts=INCURRED):
    """Move each row's amounts to the left, so that the columns are ages."""
    moved = [
        np.roll(row, YEARS[0] - y) for row, y in zip(amounts.to_numpy(), CLAIMS["UY"], strict=True)
    ]
    return pd.DataFrame(moved)


def triangle(headings, future=None):
    """A triangle by age, whose future cells have some entry."""
    body = rows_of(CLAIMS, by_age())
    filled = [[future if cell is None else cell for cell in row] for row in body]
    return [[*CLAIMS, *headings], *filled, total_of(body, 3)]


def write(path, **sheets):
    """Write some rows as a CSV file, or as the sheets of a workbook."""
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(*sheets.values())
        return path
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def reader(rows, way, folder):
    """Give a function that reads some rows as claims: from a file, or as pandas has read that."""
    path = write(folder / f"claims.{'csv' if way == 'csv' else 'xlsx'}", Claims=rows)
    if way == "frame":
        table = pd.read_excel(path, engine="openpyxl")
        return lambda **options: bg.Claims(data=table, **{"threshold": 1e6} | options)
    return lambda **options: bg.read_claims(path, **{"threshold": 1e6} | options)
