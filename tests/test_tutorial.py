"""The tutorial's code runs, prints what the page shows, and saves the page's pictures.

To redraw those, run the page's blocks with docs/figures as the working directory.
"""

import re

import pytest
from matplotlib import pyplot
from support import ROOT

DOCS = ROOT / "docs"
# A block of code, and the block of its output that follows it.
STEP = re.compile(r"```python\n(.*?)```\s*```text\n(.*?)```", re.DOTALL)
DECIMAL = re.compile(r"-?\d+\.\d+")


def words(text):
    return DECIMAL.sub("#", text).split()


def assert_same_output(printed, shown):
    """The words are the same, and each number is off by at most one in its last digit."""
    assert words(printed) == words(shown)
    for found, expected in zip(DECIMAL.findall(printed), DECIMAL.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.split(".")[1])
        assert float(found) == pytest.approx(float(expected), abs=1.5 * last_digit), printed


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    page = (DOCS / "tutorial.md").read_text("utf-8")
    steps = STEP.findall(page)
    assert len(steps) == page.count("```python")

    monkeypatch.chdir(tmp_path)
    session = {}
    for code, shown in steps:
        exec(code, session)
        assert_same_output(capsys.readouterr().out, shown)
    pyplot.close("all")

    pictures = set(re.findall(r"\(figures/(.*?)\)", page))
    assert pictures == {path.name for path in tmp_path.glob("*.png")}
    assert all((DOCS / "figures" / name).exists() for name in pictures)


def test_the_readme_gives_the_energy_that_it_shows():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    session = {}
    exec(code, session)
    (shown,) = re.findall(r"# (\S+) Eh", code)
    assert_same_output(str(session["estimate"].e_tot), shown)
