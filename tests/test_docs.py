"""The manual's `python` and `console` blocks run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from bayesfc.cli import app
from bayesfc.data.example import simulated_returns

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the examples name."""
    tickers = [f"A{i:02}" for i in range(1, 13)]
    prices = 100 * (1 + simulated_returns(12, 500).set_axis(tickers, axis=1)).cumprod()
    prices.to_csv(tmp_path / "prices.csv")
    table = pd.DataFrame({"ticker": tickers, "weight": 1 / 12})
    table["group"] = sorted(["banks", "food", "oil", "tech"] * 3)
    table[["ticker", "group"]].to_csv(tmp_path / "groups.csv", index=False)
    table[["ticker", "weight"]].to_csv(tmp_path / "weights.csv", index=False)
    (tmp_path / "models").symlink_to(ROOT / "models")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_the_examples_run(page, folder):
    namespace = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(text, name(page), "exec"), namespace)
            continue
        commands = re.findall(r"^(?:\$ )?(bayesfc .*)", text.replace("\\\n", " "), re.MULTILINE)
        assert commands
        for command in commands:
            result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
            assert result.exit_code == 0, (command, result.output, result.exception)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.M | re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
