import numpy as np
import pandas as pd
import pytest

from tests.data.reading.helpers import read_frame
from tests.refusals import advice, refusal

NORTH = "1,North,120.5\n2,North,80\n3,North,310\n"
SOUTH = "4,South,45\n5,South,700.25\n6,South,33\n"
AMOUNTS = [120.5, 80, 310, 45, 700.25, 33]


@pytest.fixture
def read(tmp_path):
    def read(body, header="id,region,paid", columns=("paid",), **options):
        path = tmp_path / "claims.csv"
        path.write_text(f"{header}\n{body}", encoding="utf-8")
        return read_frame(path, columns, **options)

    return read


@pytest.mark.parametrize(
    "body",
    [
        *(
            f"{NORTH}{SOUTH}{label},,1288.75\n"
            for label in ["Total", "GESAMT:", "Total général", "Итого", "合計", "", "All claims"]
        ),
        f"{NORTH}{SOUTH}Total,all,1288.75\n",
        f"{NORTH}{SOUTH},,1289\n",
        f"{NORTH}{SOUTH}Total,,9999\n",
        f"{NORTH}{SOUTH}Total,,\n",
        f"{NORTH}{SOUTH}Total,,1288.75\nAverage,,214.79\nCount,,6\n",
        f",,1288.75\n{NORTH}{SOUTH}",
        f"{NORTH},North Total,510.5\n{SOUTH},South Total,778.25\n,Grand Total,1288.75\n",
        f"{NORTH}Summe Nord,North,510.5\n{SOUTH}Summe Süd,South,778.25\n",
        f"{NORTH},North,510.5\n{SOUTH},South,778.25\n,,1288.75\n",
        f",North,510.5\n{NORTH},South,778.25\n{SOUTH}",
        f"{NORTH},,510.5\n4,South,45\n,,45\n,,555.5\n5,West,700.25\n6,West,33\n,,733.25\n",
    ],
)
def test_totals_are_set_aside(read, body):
    table = read(body)
    assert table.paid.tolist() == AMOUNTS
    assert table.id.tolist() == [1, 2, 3, 4, 5, 6]


def test_the_sum_of_a_single_column(read):
    assert read("\n".join(map(str, [*AMOUNTS, 1288.75])), "paid").paid.tolist() == AMOUNTS


@pytest.mark.parametrize(
    ("body", "lines"),
    [
        (f"{NORTH}{SOUTH}Total,all,9999\n", [8]),
        (f"{NORTH}{SOUTH}Kopā,visi,1288.75\n", [8]),
        (f"{NORTH}{SOUTH},,9999\n", [8]),
        (f",,9999\n{NORTH}{SOUTH}", [2]),
        (f"{NORTH}{SOUTH},,1288.75\n,,214.79\n", [8, 9]),
        (f"{NORTH}{SOUTH}Total 2024,,9999\n", [8]),
        (f"{NORTH}0,North,510.5\n{SOUTH}0,South,778.25\n0,All,1288.75\n", [5, 9, 10]),
    ],
)
def test_an_ambiguous_row_is_left_to_the_user(read, body, lines):
    assert advice(refusal("possible_total", read, body)) == [{"totals": lines}, {"totals": []}]
    assert read(body, totals=lines).paid.tolist() == AMOUNTS
    assert len(read(body, totals=[])) == 6 + len(lines)


@pytest.mark.parametrize(
    "body",
    [
        "1,Partial,100\n2,Total,900\n3,Total,500\n4,Partial,30\n",
        "1,Total loss,100\n,Total loss of roof,900\n3,Fire,20\n",
        "1,Acme,100\n2,Total Energies,900\n3,Acme,20\n",
        "1,Good,100\n2,Average,900\n3,Average,20\n",
        "1,North,100\n2,North,200\n3,North,300\n",
        "1,North,100\n2,North,200\n3,,300\n4,North,50\n",
    ],
)
def test_claims_that_resemble_totals_are_kept(read, body):
    assert len(read(body)) == body.count("\n")


@pytest.mark.parametrize("seed", range(5))
def test_round_amounts_and_blanks_make_no_totals(read, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": np.arange(2000),
            "region": rng.choice(["North", ""], 2000, p=[0.7, 0.3]),
            "paid": rng.choice([100, 200, 300, 500, 1000], 2000),
        }
    )
    assert read(frame.to_csv(index=False, header=False)).paid.tolist() == frame.paid.tolist()


def test_a_total_loss_with_a_blank_is_a_claim(read):
    body = "1,Partial,100,a\n2,Total,900,\n3,Partial,30,b\n4,Partial,35,b\n"
    assert read(body, "id,kind,paid,zone").paid.tolist() == [100, 900, 30, 35]


def test_the_terms_tell_a_total_from_a_claim_that_equals_the_sum(read):
    columns = ["paid", "limit"]
    assert len(read("100,900\n" * 5 + "500,4500\n", "paid,limit", columns)) == 5
    for body in ["100,900\n" * 5 + "500,900\n", "10,900\n20,900\n30,1800\n"]:
        refusal("possible_total", read, body, "paid,limit", columns)
