"""`make quick` runs what quick.txt lists, which must keep up with the parts."""

from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_quick_tests_touch_every_part():
    listed = [Path(line) for line in (ROOT / "tests/quick.txt").read_text().split()]
    assert [path for path in listed if not (ROOT / path).exists()] == []
    parts = {path.parent.name for path in ROOT.glob("src/pymc_bernegger/*/__init__.py")}
    assert len(parts) == 7
    assert parts <= {path.parts[1] for path in listed if path.parts[0] == "tests"}
