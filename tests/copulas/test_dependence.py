"""Dependence paths against day-by-day updates and dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesfc as bfc
from bayesfc import FactorCopula, InputError, plot
from bayesfc.copulas.dependence import replay
from bayesfc.facade import record_of

GROUPS = {"A": "x", "B": "y", "C": "x", "D": "y", "E": "x", "F": "lone"}
PARAMS = {
    "alpha": 0.05,
    "beta": 0.9,
    "market_level": {"x": 1.0, "y": 0.6, "lone": -0.5},
    "cluster_level": 0.5,
}
DAYS, DAY = 16, 7


def spearman(correlation):
    return 6 / np.pi * np.arcsin(correlation / 2)


@pytest.fixture(scope="module")
def fresh():
    return FactorCopula("clustered", "gaussian", groups=GROUPS).at(PARAMS)


@pytest.fixture(scope="module")
def fit(fresh):
    return fresh.update(fresh.simulate(DAYS).set_axis(pd.bdate_range("2020-01-01", periods=DAYS)))


@pytest.fixture(scope="module")
def eve(fresh, fit):
    """The fit on the evening before DAY."""
    return fresh.update(fit.uniforms.iloc[:DAY])


def test_a_day_shows_what_the_days_before_it_predicted(fit, eve):
    matrix, paths = eve.correlation(), fit.dependence()
    assert paths.dims == ("date", "group", "other_group", "stat")
    day = paths.isel(date=DAY).sel(stat="mean").to_pandas()
    assert day.loc["x", "x"] == pytest.approx(matrix.loc["A", "C"])
    assert day.loc["lone", "y"] == pytest.approx(matrix.loc["F", "B"])
    assert np.isnan(day.loc["lone", "lone"])
    assert paths.sel(stat=["low", "high"]).isnull().all()
    within = fit.dependence(pairs="within").sel(group="y", stat="mean")
    assert within[DAY] == pytest.approx(matrix.loc["B", "D"])
    pairs = matrix.to_numpy()[np.triu_indices(6, 1)]
    overall = fit.dependence("rank", pairs="all", every=4).sel(stat="mean")
    assert float(overall.loc[fit.uniforms.index[DAY]]) == pytest.approx(
        spearman(pairs).mean(), abs=2e-5
    )
    assert len(overall) == DAYS // 4


def test_loadings_are_those_of_the_market_and_the_cluster(fit, eve):
    day = fit.dependence("loadings").isel(date=DAY).sel(group="y", stat="mean")
    np.testing.assert_allclose(day, np.abs(eve.loadings().loc["B"].iloc[[0, 2]]))


def test_bands_are_order_statistics_of_the_draws(fit):
    steps = np.random.default_rng(0).uniform(0.01, 0.1, 19)

    def with_draws(steps):
        posterior = (
            record_of(fit).estimate.point.expand_dims(chain=1, draw=len(steps)).copy(deep=True)
        )
        posterior["alpha"][:] = steps[None, :, None]
        estimate = replace(record_of(fit).estimate, groups={"posterior": posterior})
        return bfc.CopulaFit(replace(record_of(fit), estimate=estimate))

    each = [with_draws(step[None]).dependence(pairs="all").sel(stat="mean") for step in steps]
    ordered = np.sort(xr.concat(each, "draw"), axis=0)
    band = with_draws(steps).dependence(pairs="all", interval=0.8)
    np.testing.assert_allclose(band.T, [ordered.mean(axis=0), ordered[1], ordered[-2]], atol=1e-6)
    assert band.attrs["interval"] == pytest.approx(0.8)


def test_summaries_equal_dense_algebra(fit, eve, monkeypatch):
    monkeypatch.setattr(replay, "MOST_SEEN", 4 * 36)
    ranks = spearman(eve.correlation().to_numpy())
    share = fit.dependence("eigenvalue-share", factors=2)[DAY]
    assert share == pytest.approx(np.linalg.eigvalsh(ranks)[-2:].sum() / 6, abs=1e-4)
    spread = stats.iqr(ranks[np.triu_indices(6, 1)], rng=(10, 90))
    assert fit.dependence("dispersion")[DAY] == pytest.approx(spread, abs=1e-4)

    copula = FactorCopula("clustered", "gaussian", groups=dict(reversed(GROUPS.items())))
    still = copula.at({**PARAMS, "alpha": 0.0})
    assets = list(GROUPS)
    ratios = np.linalg.eigvals(
        np.linalg.inv(ranks) @ spearman(still.correlation().loc[assets, assets].to_numpy())
    )
    distance = fit.dependence("qlike", other=still.update(fit.uniforms))
    assert distance[DAY] == pytest.approx(np.sum(ratios - np.log(ratios) - 1).real, rel=0.01)
    assert distance[0] == pytest.approx(0, abs=1e-12)


def test_any_path_can_be_drawn(fit):
    paths = fit.dependence()
    ax = plot.dependence(paths.sel(group="x", other_group=["y", "lone"])).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x / y", "x / lone"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), paths.loc[:, "x", "lone", "mean"])
    spread = fit.dependence("dispersion")
    np.testing.assert_array_equal(plot.dependence(spread).axes[0].lines[0].get_ydata(), spread)
    with pytest.raises(InputError, match="keep its dates"):
        plot.dependence(paths.isel(date=0))


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("kendall", {}, "choose one of"),
        ("upper", {"quantile": 0.95}, "both tails"),
        ("rank", {"interval": 90}, "between 0 and 1"),
        ("rank", {"factors": 2}, "remove it"),
        ("qlike", {}, "other="),
    ],
)
def test_bad_options_are_refused(fit, measure, options, message):
    with pytest.raises(InputError, match=message):
        fit.dependence(measure, **options)


def test_there_must_be_days_and_the_same_days(fresh, fit, eve):
    with pytest.raises(InputError, match="no days"):
        fresh.dependence()
    with pytest.raises(InputError, match="different dates"):
        fit.dependence("qlike", other=eve)
