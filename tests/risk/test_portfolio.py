"""Optimised portfolios, against closed forms, skfolio and the textbook linear program."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from bayesfc import InputError, ReliabilityWarning
from bayesfc.risk import MinCvar, MinVariance
from bayesfc.risk.portfolio_penalties import STRENGTHS

NAMES = [*"ABCDEFGH"]
GROUPS = dict(zip(NAMES, "xxxyyyzz", strict=True))
EQUAL = dict.fromkeys(NAMES, 1 / 8)


def draw(count, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(5, (count, 1)) * np.linspace(0.5, 1.8, 8)
    own = rng.standard_t(5, (count, 8)) * np.linspace(0.8, 1.5, 8)
    return pd.DataFrame(0.01 * (common + own) + np.linspace(0, 0.003, 8), columns=NAMES)


RETURNS = draw(600)


def cvar(returns, weights):
    return -np.sort(returns.to_numpy() @ weights)[: len(returns) // 20].mean()


def textbook(prices):
    """Rockafellar and Uryasev's program, over long parts, short parts, VaR and excess losses."""
    x, count = RETURNS.to_numpy(), len(RETURNS)
    cost = np.r_[prices, prices, 1, np.full(count, 20 / count)]
    rows = np.hstack([-x, x, -np.ones((count, 1)), -np.eye(count)])
    budget = np.r_[np.ones(8), -np.ones(8), np.zeros(count + 1)]
    bounds = [(0, None)] * 16 + [(None, None)] + [(0, None)] * count
    found = linprog(cost, rows, np.zeros(count), [budget], [1], bounds).x
    return found[:8] - found[8:16]


def test_minimum_variance_is_the_closed_form_whatever_the_order():
    expected = np.linalg.solve(RETURNS.cov(), np.ones(8))
    found = MinVariance().solve(RETURNS.cov().iloc[::-1])
    np.testing.assert_allclose(found.weights[NAMES], expected / expected.sum(), atol=1e-8)
    assert found.volatility == pytest.approx(expected.sum() ** -0.5)
    assert found.cvar is None


CASES = {
    "long only": ({"long_only": True}, {}),
    "short sales": ({}, {"min_weights": None, "max_weights": None}),
    "bounds": (
        {"min_weight": -0.05, "max_weight": 0.25},
        {"min_weights": -0.05, "max_weights": 0.25},
    ),
    "groups": (
        {"long_only": True, "groups": GROUPS, "max_group_weight": {"x": 0.5}}
        | {"min_group_weight": {"z": 0.2}},
        {"groups": [list(GROUPS.values())], "linear_constraints": ["x <= 0.5", "z >= 0.2"]},
    ),
    "target": ({"long_only": True, "target_return": 0.0015}, {"min_return": 0.0015}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("objective", [MinVariance, MinCvar])
def test_weights_agree_with_skfolio(objective, case):
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk

    ours, theirs = CASES[case]
    variance = objective is MinVariance
    measure = skfolio.RiskMeasure.VARIANCE if variance else skfolio.RiskMeasure.CVAR
    expected = MeanRisk(risk_measure=measure, **theirs).fit(RETURNS).weights_
    source = RETURNS.cov() if variance else RETURNS
    found = objective(**ours).solve(source, expected_returns=RETURNS.mean())
    np.testing.assert_allclose(found.weights, expected, atol=5e-4)
    assert found.weights.sum() == pytest.approx(1, abs=1e-12)


def test_a_turnover_limit_binds_and_costs_risk():
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk

    def limit(w):
        import cvxpy

        return cvxpy.norm1(w - 1 / 8) <= 0.3

    peer = MeanRisk(risk_measure=skfolio.RiskMeasure.CVAR, add_constraints=limit).fit(RETURNS)
    found = MinCvar(long_only=True, max_turnover=0.3).solve(RETURNS, holdings=EQUAL)
    assert (found.weights - 1 / 8).abs().sum() == pytest.approx(0.3)
    assert found.in_sample_cvar == pytest.approx(cvar(RETURNS, peer.weights_), rel=1e-5)


def test_lasso_solves_the_penalised_program():
    plain = textbook(np.zeros(8))
    gains = RETURNS @ plain
    spread = RETURNS.sub(gains, axis=0).var().median() / gains.var()
    price = 0.02 * (cvar(RETURNS, plain) + gains.mean()) * spread
    found = MinCvar(penalty="lasso", strength=0.02).solve(RETURNS).weights
    np.testing.assert_allclose(found, textbook(np.full(8, price)), atol=1e-6)
    assert found.abs().sum() < np.abs(plain).sum()


@pytest.fixture(scope="module")
def three_good_assets():
    """Each of the others is the best portfolio plus noise, so that its true weight is zero."""
    rng = np.random.default_rng(4)
    good = 0.01 * rng.normal(size=(2_000, 3))
    useless = good.mean(axis=1, keepdims=True) + 0.02 * rng.normal(size=(2_000, 5))
    return pd.DataFrame(np.hstack([good, useless]), columns=NAMES)


def test_scad_drops_useless_assets_and_leaves_the_rest_unshrunk(three_good_assets):
    assert (MinCvar().solve(three_good_assets).weights != 0).all()
    found = MinCvar(penalty="scad", strength=0.05).solve(three_good_assets)
    oracle = MinCvar().solve(three_good_assets[NAMES[:3]]).weights.reindex(NAMES, fill_value=0)
    np.testing.assert_allclose(found.weights, oracle, atol=1e-6)


def test_the_strength_minimises_the_quantile_regressions_bic(three_good_assets):
    def bic(strength):
        weights = MinCvar(penalty="scad", strength=strength).solve(three_good_assets).weights
        returns = three_good_assets.to_numpy() @ weights
        errors = returns - np.sort(returns)[100]
        loss = np.sum(errors * (0.05 - (errors < 0)))
        return np.log(loss) + (weights != 0).sum() * np.log(2_000) / 4_000

    scores = [bic(strength) for strength in STRENGTHS]
    assert bic("bic") == pytest.approx(min(scores))
    assert min(scores) < min(scores[0], scores[-1])


def test_the_reported_cvar_comes_from_fresh_scenarios():
    fresh = draw(4_000, seed=1)
    found = MinCvar().solve(RETURNS, fresh=fresh[NAMES[::-1]])
    assert found.cvar == pytest.approx(cvar(fresh, found.weights))
    assert found.in_sample_cvar == pytest.approx(cvar(RETURNS, found.weights))
    assert MinCvar().solve(RETURNS).cvar is None


def test_too_few_scenarios_are_flagged():
    with pytest.warns(ReliabilityWarning, match="scenarios lie beyond"):
        assert MinCvar(long_only=True).solve(RETURNS[:100]).problems


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_weight": 0.1}, "add up to 0.8"),
        ({"min_weight": 0.2}, "add up to 1.6"),
        ({"min_weight": {"a": 0.5}, "max_weight": 0.4}, "asset 'A' hold at least 0.5"),
        ({"max_weight": {"Q": 0.5}}, "names 'Q'"),
        ({"groups": GROUPS, "max_group_weight": 0.3}, "3 groups add up to 0.9"),
        ({"groups": GROUPS, "max_weight": 0.2, "min_group_weight": {"z": 0.5}}, "group 'z'"),
        ({"max_group_weight": 0.5}, "needs groups"),
        ({"long_only": True, "target_return": 0.1}, "the most that the other constraints allow"),
        ({"max_weight": {"A": 0.0}, "max_turnover": 0.1}, "need trades of 0.25"),
        ({"long_only": True, "penalty": "lasso"}, "no effect on long-only"),
        ({"penalty": "ridge"}, "choose one of"),
        ({"max_weight": np.nan}, "max_weight is nan"),
    ],
)
def test_impossible_constraints_are_refused_with_the_reason(options, message):
    with pytest.raises(InputError, match=message):
        MinCvar(**options).solve(RETURNS, holdings=EQUAL)


def test_bad_tables_are_refused():
    with pytest.raises(InputError, match=r"returns\.cov"):
        MinVariance().solve(RETURNS)
    with pytest.raises(InputError, match="positive semidefinite"):
        MinVariance().solve(-RETURNS.cov())
    with pytest.raises(InputError, match="missing or infinite values for 'B'"):
        MinCvar().solve(RETURNS.assign(B=np.nan))
    with pytest.raises(InputError, match="no minimum"):
        MinCvar().solve(RETURNS.assign(B=RETURNS["A"] + 0.001))
