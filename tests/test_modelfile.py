"""Model files as editors save them, and as people mistype them."""

import pytest

from bayesfc import InputError, read_model
from bayesfc.api.files import public_model
from bayesfc.modelfile import build_model

TEXT = """# Modèle
[marginal]
volatility = "garch"
[copula]
structure = "clustered"
family = "gaussian"
groups = "groups.csv"
[fit]
method = "mle"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "groups.csv").write_text("ticker,group\nNA,x\n0700,x\n")
    return tmp_path / "model.toml"


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\r"), ("utf-8-sig", "\r\n"), ("utf-16", "\n")]
)
def test_flags_override_a_file_in_any_encoding(path, encoding, ending):
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    model, options = build_model(path, family="t", static=True, seed=3)
    model = public_model(model)
    assert (model.marginal.volatility, model.copula.groups) == ("garch", {"NA": "x", "0700": "x"})
    assert (model.copula.family, model.copula.dynamic) == ("t", False)
    assert options == {"method": "mle", "seed": 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("family", "famly", "no 'famly'.*'family'"),
        ("[fit]", "[fitting]", "no 'fitting'"),
        ('"garch"', "garch", "not valid TOML.*line 3"),
        ("groups.csv", "other.csv", "other.csv"),
        ('"clustered"', '["clustered"]', "no copula"),
        ('"groups.csv"', "2.5", "groups is 2.5"),
        ('groups = "groups.csv"', "covariates = 5", "Expected a table"),
        ('groups = "groups.csv"', "priors.nu = 5", "prior for 'nu'"),
        ('"mle"', "7", "cannot be fitted by 7"),
    ],
)
def test_mistakes_are_named(path, old, new, message):
    path.write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        read_model(path)
