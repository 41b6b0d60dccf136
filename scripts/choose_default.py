"""Backtest the candidates for the default model on long-only and hedged portfolios.

python -m scripts.choose_default PANEL [--first 2008-01-01 --last 2008-12-31] [--quick]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesfc as bfc
from bayesfc.evaluation import Backtest, diebold_mariano
from bayesfc.risk import MinVariance

CANDIDATES = ("clustered:t", "clustered:skew-t", "adaptive:t", "adaptive:skew-t")
OPTIMISED = "minimum variance"


def portfolios(training: pd.DataFrame) -> dict[str, Any]:
    """Two long-only and two hedged portfolios, from the first window alone, and one to optimise."""
    assets = training.columns[training.notna().all()]
    picked = np.random.default_rng(0).choice(assets, min(10, len(assets) // 2), replace=False)
    few = pd.Series(1 / len(picked), picked)
    by_risk, third = training[assets].std().sort_values().index, len(assets) // 3
    legs = [pd.Series(1 / third, by_risk[:third]), pd.Series(-1 / third, by_risk[-third:])]
    return {
        "equal weights": None,
        "ten assets": few,
        "ten less the rest": few.reindex(assets, fill_value=-1 / (len(assets) - len(few))),
        "calm less volatile": pd.concat(legs),
        OPTIMISED: MinVariance(),
    }


def summary(result: Backtest) -> pd.DataFrame:
    """By model, against the first: the log score, the tail loss and the least variance."""
    fixed = [name for name in result.forecasts["portfolio"].values if name != OPTIMISED]
    tail = [
        result.scores("fissler-ziegel", portfolio=name, level=level)
        for name in fixed
        for level in result.forecasts["level"].values
    ]
    mean_tail = pd.concat(tail).groupby(level=0).mean()
    tail_tests = mean_tail.sub(mean_tail.iloc[:, 0], axis=0).apply(diebold_mariano).T
    scores, tests = result.compare(), result.var_tests().loc[fixed]
    columns = {
        "log score": scores["mean"],
        "its t": scores["statistic"],
        "tail 5% t": result.compare("tail 5%")["statistic"],
        "FZ gain": tail_tests["mean"],
        "FZ t": tail_tests["statistic"],
        "Kupiec rejections at 1%": (tests["kupiec_p"] < 0.01).groupby("model").sum(),
        "least volatility %": 100 * result.portfolios().loc[OPTIMISED, "volatility"],
        "flagged windows": tests["flagged"].groupby("model").max(),
    }
    return pd.DataFrame(columns).reindex(mean_tail.columns)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", type=Path, help="prices or returns")
    parser.add_argument("--models", nargs="+", default=CANDIDATES, metavar="STRUCTURE:FAMILY")
    parser.add_argument("--method", default="mle")
    parser.add_argument("--first", help="the first day to forecast")
    parser.add_argument("--last", help="the last day to forecast")
    parser.add_argument("--window", type=int, default=1000)
    parser.add_argument("--refit-every", type=int, default=50)
    parser.add_argument("--scenarios", type=int, default=20_000)
    parser.add_argument("--checkpoints", type=Path, help="a folder, to resume from")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    parser.add_argument("--report", type=Path, help="also write this HTML page")
    parser.add_argument("--quick", action="store_true", help="12 assets and 60 forecasts")
    options = parser.parse_args(arguments)

    returns = bfc.read_returns(options.panel).loc[: options.last]
    if options.first:
        returns = returns.iloc[max(returns.index.searchsorted(options.first) - options.window, 0) :]
    if options.quick:
        returns = returns.iloc[: options.window + 60, :12]
    result = bfc.backtest(
        {name: bfc.Model(copula=bfc.FactorCopula(*name.split(":"))) for name in options.models},
        returns,
        window=options.window,
        refit_every=options.refit_every,
        method=options.method,
        portfolios=portfolios(returns.iloc[: options.window]),
        rebalance_every=5,
        scenarios=options.scenarios,
        checkpoints=options.checkpoints,
        scheduler=options.scheduler,
    )
    shown = ["violations", "expected", "kupiec_p", "christoffersen_p", "shortfall_p"]
    for table in (result.var_tests()[shown], summary(result)):
        print(table.to_string(float_format="{:.3f}".format, na_rep="-"), end="\n\n")
    print(result, f"Assets in a fit: {sorted(set(result.windows['assets']))}", sep="\n")
    if options.report:
        result.write_report(options.report)


if __name__ == "__main__":
    main()
