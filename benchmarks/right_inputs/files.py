"""Right listings as text files and workbooks, with the titles and the blanks that people leave."""

import csv
import io
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl

import pymc_bernegger as bg

RUNS = 300
NAMES = [
    "Müller & Söhne",
    "Café de l’Étoile",
    "SÃO JOÃO Lda",
    "Åkesson",
    "Peña",
    "Smith, J",
    "Cœur",
]
NOTES = ["late notice", "see file 12", "reopened", "120 m² burnt", "Größe unklar"]


def listing(rng):
    """Give a header and 5 to 200 claims, with some of the usual columns in any order."""
    n = int(rng.choice([5, 10, 30, 200]))
    amounts = rng.choice([100, 1e4, 1e6]) * (1 + rng.pareto(1.8, n))

    def sparse(values):
        return [value if rng.random() < 0.2 else "" for value in values]

    optional = {
        "Year": rng.integers(2015, 2027, n).tolist(),
        "Insured": rng.choice(NAMES, n).tolist(),
        "Zone": rng.integers(1, 30, n).tolist(),
        "Class code": rng.integers(100, 999, n).tolist(),
    }
    columns = {name: values for name, values in optional.items() if rng.random() < 0.5}
    columns["Incurred"] = (amounts.round(2) if rng.random() < 0.5 else amounts.astype(int)).tolist()
    ids = [f"F-{i:04}" for i in range(n)] if rng.random() < 0.7 else list(range(1, n + 1))
    columns = {"Claim": ids} | {str(k): columns[k] for k in rng.permutation(list(columns))}
    if rng.random() < 0.3:
        columns["Injured"] = sparse(rng.geometric(0.3, n).tolist())
    if rng.random() < 0.3:
        columns["Days open"] = sparse(rng.integers(1, 1500, n).tolist())
    if rng.random() < 0.6:
        columns["Comment"] = sparse(rng.choice(NOTES, n).tolist())
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def with_titles(rng, rows):
    """Put some titles above a listing, and perhaps its sum."""
    j = rows[0].index("Incurred")
    titles = [
        ["Large losses, fire"],
        ["Cedant:", "ACME"],
        ["Treaty year", 2027],
        ["Reporting threshold:", 50],
        ["Number of claims", len(rows) - 1],
        ["As at", "30.09.2026"],
        [*[""] * j, round(sum(row[j] for row in rows[1:]))],
        [],
    ]
    return [title for title in titles if rng.random() < 0.4] + rows


def read_text(rows, sep=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=sep).writerows(rows)
    with TemporaryDirectory() as folder:
        Path(folder, "claims.csv").write_bytes(text.getvalue().encode(encoding))
        bg.read_claims(Path(folder, "claims.csv"), "Incurred", threshold=50)


def read_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    with TemporaryDirectory() as folder:
        book.save(Path(folder, "claims.xlsx"))
        bg.read_claims(Path(folder, "claims.xlsx"), "Incurred", threshold=50)


def without_blank_comments(rng):
    """End each line at its last entry, in a listing whose only blanks are comments."""
    header, *rows = listing(rng)
    kept = [j for j, name in enumerate(header) if name not in ("Injured", "Days open")]
    return [[row[j] for j in kept if row[j] != ""] for row in (header, *rows)]


CASES = {
    "commas": lambda rng: read_text(listing(rng)),
    "Windows-1252": lambda rng: read_text(listing(rng), ";", "cp1252"),
    "no separators for blank comments": lambda rng: read_text(without_blank_comments(rng)),
    "titles in a text file": lambda rng: read_text(with_titles(rng, listing(rng))),
    "titles in a workbook": lambda rng: read_workbook(with_titles(rng, listing(rng))),
}
