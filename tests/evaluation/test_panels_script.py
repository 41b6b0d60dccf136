"""`scripts.backtest_panels` gives the product's own backtest, and runs nothing twice."""

import numpy as np
import pytest
import xarray as xr

import bayesfc as bfc
from bayesfc.evaluation import window
from scripts import backtest_panels
from scripts.panels import runs
from tests import backtests, panels
from tests.backtests import WINDOW


@pytest.mark.slow
def test_the_script_saves_the_products_forecasts_and_resumes(tmp_path, capsys, monkeypatch):
    pytest.importorskip("skfolio")
    panels.prices(WINDOW + 25).to_csv(tmp_path / "small.csv")
    groups = ", ".join(f'{asset} = "{group}"' for asset, group in panels.GROUPS.items())
    (tmp_path / "given.toml").write_text(
        f'[marginal]\n[copula]\nstructure = "clustered"\nfamily = "t"\ngroups = {{{groups}}}\n'
    )
    fitted, fit_model = [], window.fit_model
    monkeypatch.setattr(window, "fit_model", lambda *args: fitted.append(1) or fit_model(*args))

    def script(*flags, model=tmp_path / "given.toml"):
        shared = f"--window {WINDOW} --refit-every 12 --scenarios 2500 --horizons 1 2".split()
        files = [tmp_path / "small.csv", "--results", tmp_path, "--models", model]
        backtest_panels.main([*map(str, files), *shared, *flags])
        return capsys.readouterr()

    first = script()
    assert len(fitted) == 2  # both horizons share each window's fit
    returns = bfc.read_returns(tmp_path / "small.csv")
    held, model = runs.portfolios(returns[:WINDOW]), bfc.read_model(tmp_path / "given.toml")
    options = {"portfolios": held, "levels": runs.LEVELS, "baselines": ["filtered-historical"]}
    result = backtests.run({"given": model}, returns, **options)
    saved = xr.load_dataset(tmp_path / "small" / "given.h1.nc").sel(portfolio=list(held))
    np.testing.assert_allclose(saved["cvar"], result.forecasts["cvar"][0])
    gains = [
        result.compare("fissler-ziegel", portfolio=name, level=level)["gain"].iloc[1]
        for name in held
        for level in runs.LEVELS
    ]
    table = first.out.partition("FZ0 loss over filtered historical")[2].partition("###")[0]
    assert f"| given | {-np.mean(gains):.3f} (" in table

    again = script(model="given")
    assert (again.out, "Wrote" in again.err) == (first.out, False)
    assert "| given | 12 |" in script("--every", "2").out
    scores = script("--scores-only", "--redo", "given")
    assert f"| given | {result.scores('joint')['given'].mean():.2f}, " in scores.out
    assert scores.err.count("Wrote") == 1
