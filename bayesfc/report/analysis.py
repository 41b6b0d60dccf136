"""The figures of a report, each computed once."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.data.calendars import calendar_mismatch
from bayesfc.forecast import ForecastRecord
from bayesfc.model import FitRecord
from bayesfc.report import tails
from bayesfc.report.precision import precise_forecast
from bayesfc.report.request import Request, shock_labels
from bayesfc.risk import measures
from bayesfc.risk.benchmark import ActiveRisk, active_risk
from bayesfc.risk.change import RiskChange, risk_change
from bayesfc.risk.replays import ReplayLoss, replay_losses
from bayesfc.risk.shocks import ShockLoss, shock_losses
from bayesfc.risk.stressed import StressedRisk, stressed_risk
from bayesfc.risk.trades import after_trades, position_table
from bayesfc.risk.var import risk_table


@dataclass(frozen=True, eq=False)
class Detail:
    """What is worked out for the first horizon and the highest level only."""

    date: Any
    positions: pd.DataFrame
    shocks: list[ShockLoss]
    stressed: StressedRisk
    change: RiskChange | None
    tails: dict[str, Any] | None


@dataclass(frozen=True, eq=False)
class Analysis:
    """risk, after_trades, active, benchmark: a row for each horizon and level.

    losses, scenarios, relative: by horizon.
    problems: why figures cannot be trusted; empty if they can.
    """

    risk: pd.DataFrame
    detail: Detail
    replays: list[ReplayLoss]
    after_trades: pd.DataFrame | None
    active: pd.DataFrame | None
    benchmark: pd.DataFrame | None
    problems: list[str]
    losses: dict[int, np.ndarray] = field(repr=False)
    scenarios: dict[int, int]
    relative: dict[int, ActiveRisk]

    @property
    def doubt(self) -> bool:
        """Whether the figures of `detail` cannot be trusted."""
        first = self.risk[self.risk["horizon"] == self.risk["horizon"].iloc[0]]
        return not first["reliable"].iloc[-1]


def analyse(fit: FitRecord, request: Request) -> Analysis:
    """All that rests on scenarios shares them. One horizon is in memory at a time."""
    held, levels = request.weights, request.levels
    mismatch = calendar_mismatch(fit.returns, held)
    problems = [*fit.problems, *filter(None, [mismatch])]
    sound = not problems
    tables: dict[str, list[pd.DataFrame]] = {}
    losses, counts, relative = {}, {}, {}
    for horizon in request.horizons:
        drawn = precise_forecast(fit, horizon, held, levels[-1], request.scenarios, request.seed)
        forecast = drawn.forecast
        losses[horizon], counts[horizon] = drawn.losses, forecast.scenarios
        thin = [measures.thin_tail(forecast.scenarios, level) for level in levels]
        problems += [*drawn.problems, *filter(None, thin)]
        found = {"risk": risk_table(forecast, held, levels)}
        if horizon == request.horizons[0]:
            detail = _detail(fit, forecast, request)
        if request.trades is not None:
            found["after_trades"] = after_trades(forecast, held, request.trades, levels)
        if request.benchmark is not None:
            against = relative[horizon] = active_risk(forecast, held, request.benchmark, levels)
            found["benchmark"] = against.benchmark
            found["active"] = against.active.assign(
                var_ratio=against.var_ratio,
                tracking_error=against.tracking_error,
                annual_tracking_error=against.annual_tracking_error,
                beta=against.beta,
            )
        for name, table in found.items():
            table = table.assign(reliable=[sound and not reason for reason in thin]).reset_index()
            table.insert(0, "horizon", horizon)
            tables.setdefault(name, []).append(table)
    whole = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return Analysis(
        risk=whole["risk"],
        detail=detail,
        replays=replay_losses(fit, held, request.replays or None),
        after_trades=whole.get("after_trades"),
        active=whole.get("active"),
        benchmark=whole.get("benchmark"),
        problems=list(dict.fromkeys(problems)),
        losses=losses,
        scenarios=counts,
        relative=relative,
    )


def _detail(fit: FitRecord, forecast: ForecastRecord, request: Request) -> Detail:
    held, level, change = request.weights, request.levels[-1], None
    if request.since is not None:
        change = risk_change(forecast, held, request.since, request.previous_weights, level)
    return Detail(
        date=forecast.date,
        positions=position_table(forecast, held, level),
        shocks=shock_losses(forecast, held, request.shocks, shock_labels(request.labels)),
        stressed=stressed_risk(forecast, held, level),
        change=change,
        tails=tails.section(fit, forecast, held),
    )
