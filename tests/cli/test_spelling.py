"""A Python caller's error names the keyword, and the command line's the flag."""

import pytest
from typer.testing import CliRunner

import bayesfc as bfc
from bayesfc.cli import app
from bayesfc.cli.spelling import Spelling
from tests import panels

FLAGS = {"kind": "--kind", "drop_unusable": "--drop-unusable", "baselines": "--baselines"}


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Name it with `kind`.", "Name it with --kind."),
        ("Give `kind='returns'` or `kind=\"prices\"`.", "Give --kind returns or --kind prices."),
        ("Give `drop_unusable=True`.", "Give --drop-unusable."),
        ("Give `baselines=False`.", "Give --no-baselines."),
        ("Use its `fit`, of that kind.", "Use its `fit`, of that kind."),
        ("kind is 'x'.", "--kind is 'x'."),
        ("baselines is 'x'.", "baselines is 'x'."),
    ],
)
def test_keywords_become_flags(message, shown):
    assert Spelling(FLAGS, frozenset({"--kind"}))(message) == shown


def test_one_error_names_the_keyword_in_python_and_the_flag_in_a_terminal(tmp_path):
    panels.returns().to_csv(path := tmp_path / "returns.csv")
    with pytest.raises(bfc.InputError, match=r"^refit_every is 0"):
        bfc.backtest(bfc.Model(), panels.returns(), window=100, refit_every=0)
    arguments = [str(path), "--window", "100", "--refit-every", "0", "-o", str(tmp_path / "b.html")]
    assert "Error: --refit-every is 0" in CliRunner().invoke(app, ["backtest", *arguments]).output
