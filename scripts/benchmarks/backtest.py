"""A ten-year backtest, and minimum CVaR beside skfolio's."""

import tempfile
import time
from pathlib import Path

import bayesfc as bfc
from scripts.benchmarks.case import Case, Figures
from scripts.benchmarks.loop import PANEL

SCENARIOS = 20_000


def rolling(data: Path) -> Figures:
    """As `bayesfc backtest` runs it: with the three baselines, and saving its windows."""
    model = bfc.Model(bfc.Garch(), bfc.FactorCopula("clustered", "t"))
    with tempfile.TemporaryDirectory() as folder:
        result = bfc.backtest(
            model,
            bfc.read_returns(data / PANEL),
            window=1000,
            refit_every=50,
            method="mle",
            scenarios=SCENARIOS,
            checkpoints=folder,
        )
    own = result.windows.query("model == 'clustered'")
    return {
        "fits": len(own),
        "flagged fits": int((own["status"] != "ok").sum()),
        "forecasts": int(result.scores()["clustered"].count()),
    }


def minimum_cvar(data: Path) -> Figures:
    """Both on the same scenarios, with and without short sales."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    from bayesfc.risk.measures import tail_risk

    model = bfc.Model(bfc.Garch(), bfc.FactorCopula("clustered", "t", groups=10))
    fit = model.fit(bfc.read_returns(data / PANEL)[-1000:], "mle")
    scenarios = fit.forecast(scenarios=SCENARIOS).returns()
    figures: Figures = {}
    for name, long_only in (("long only", True), ("short sales", False)):
        free = {} if long_only else {"min_weights": None, "max_weights": None}
        began = time.perf_counter()
        ours = bfc.risk.MinCvar(long_only=long_only).solve(scenarios)
        between = time.perf_counter()
        theirs = MeanRisk(risk_measure=RiskMeasure.CVAR, **free).fit(scenarios).weights_
        figures[f"{name}: time over skfolio's"] = (between - began) / (
            time.perf_counter() - between
        )
        their_cvar = tail_risk(-scenarios.to_numpy() @ theirs, 0.95)[1]
        assert ours.in_sample_cvar is not None
        figures[f"{name}: CVaR over skfolio's"] = ours.in_sample_cvar / their_cvar
    return figures


CASES = [
    Case("Backtest of the clustered t copula by mle, 31 fits and 1,516 forecasts", rolling, 30),
    Case("Minimum CVaR on 110 assets and 20,000 scenarios", minimum_cvar),
]
