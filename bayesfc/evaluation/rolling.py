"""The door of a backtest: its options are checked here, once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesfc.copulas.protocol import Copula
from bayesfc.data import as_returns, as_uniforms
from bayesfc.data.files import PathLike
from bayesfc.errors import InputError, check_choice, check_count, listing, warn_unreliable
from bayesfc.evaluation.baselines import BASELINES
from bayesfc.evaluation.checkpoints import Checkpoints
from bayesfc.evaluation.collect import collect
from bayesfc.evaluation.executors import open_executor
from bayesfc.evaluation.plan import LEVELS, Plan, check_named, checked_levels, split_portfolios
from bayesfc.evaluation.result import Backtest
from bayesfc.evaluation.schedule import Entrant, Schedule
from bayesfc.inference.problem import Settings
from bayesfc.model import Model
from bayesfc.modelfile import FIT_OPTIONS
from bayesfc.progress import progress_bar

SHORTEST_WINDOW = 100


def backtest(
    models: Mapping[str, Any] | Model | Copula,
    returns: Any,
    *,
    window: int = 1000,
    refit_every: int = 50,
    expanding: bool = False,
    method: str | None = None,
    weights: Any = None,
    portfolios: Mapping[str, Any] | None = None,
    rebalance_every: int = 1,
    levels: float | Sequence[float] = LEVELS,
    baselines: bool | Sequence[str] = True,
    scenarios: int = 20_000,
    seed: int = 0,
    checkpoints: PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = True,
) -> Backtest:
    """Forecast each day after the first `window`, from earlier days alone.

    models: by name, a `Model`, or a pair of one and its own options for `fit` (method, seed,
        chains, draws, warmup). Copulas in place of models are scored on uniforms.
    window, refit_every: fit on the last `window` days (on all days so far if `expanding`), then
        filter through the next `refit_every`.
    method: for every copula; None is each one's default.
    weights: one portfolio, restored to these weights daily; None is equal weights.
    portfolios: several, by name: weights, None, or a `MinVariance` or `MinCvar`, which each model
        solves after a refit and then every `rebalance_every` days.
    baselines: True, False, or some of "historical", "filtered-historical" and "riskmetrics".
    checkpoints: a folder for finished windows, from which the same call resumes.
    scheduler, client: a Dask scheduler's address or a `distributed.Client`, in place of the local
        cores.
    """
    shared = Settings(method, seed, progress=False)
    entrants = _entrants(models, shared)
    fixed: dict[str, Any] = {}
    optimized: dict[str, Any] = {}
    if isinstance(next(iter(entrants.values())).model, Copula):
        if weights is not None or portfolios is not None:
            raise InputError("A copula alone has no portfolios. Give a bayesfc.Model, and returns.")
        panel = as_uniforms(returns)
    else:
        panel = as_returns(returns, short_ok=True)
        fixed, optimized = split_portfolios(weights, portfolios, panel.columns)
        entrants |= {name: Entrant(name, shared) for name in _baselines(baselines, entrants)}
    _check_window(window, panel)
    if expanding:
        for name, (model, settings) in entrants.items():
            entrants[name] = Entrant(model, replace(settings, capacity=len(panel)))
    chosen = checked_levels(levels)
    plan = Plan(
        window, refit_every, expanding, chosen, fixed, optimized, rebalance_every, scenarios
    )
    saved = None if checkpoints is None else Checkpoints(checkpoints, panel)
    schedule = Schedule(panel, plan, entrants, saved)
    total = len(schedule.starts) * len(entrants)
    with (
        open_executor(scheduler, client) as executor,
        progress_bar("Backtesting", total, show=progress) as advance,
    ):
        schedule.run(executor, advance)
    result = collect(schedule)
    warn_unreliable(result.problems)
    return result


def _entrants(models: Any, shared: Settings) -> dict[str, Entrant]:
    if isinstance(models, Model | Copula):
        models = {(models.copula if isinstance(models, Model) else models).structure: models}
    entrants = {}
    for name, entry in check_named("models", models).items():
        model, options = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {})
        if not (isinstance(model, Model | Copula) and isinstance(options, Mapping)):
            raise InputError(
                f"models[{name!r}] is a {type(entry).__name__}; give a bayesfc.Model that is not "
                "fitted, or a pair of one and a dict of options for its fit."
            )
        for option in options:
            check_choice(f"An option of {name!r}", option, FIT_OPTIONS)
        settings = replace(shared, **options)
        copula = model.copula if isinstance(model, Model) else model
        entrants[name] = Entrant(model, replace(settings, method=copula._method(settings.method)))
    if len({isinstance(entrant.model, Model) for entrant in entrants.values()}) > 1:
        raise InputError(
            "models mixes whole models, which take returns, with copulas, which take uniforms. "
            "Wrap each copula as bayesfc.Model(copula=...)."
        )
    return entrants


def _baselines(chosen: bool | Sequence[str], taken: Mapping[str, Any]) -> Sequence[str]:
    if isinstance(chosen, bool) or chosen is None:
        chosen = BASELINES if chosen else ()
    names = [chosen] if isinstance(chosen, str) else chosen
    for name in names:
        check_choice("A baseline", name, BASELINES)
    if clashes := [name for name in names if name in taken]:
        raise InputError(f"{listing(clashes)} is the name of a baseline; rename that model.")
    return names


def _check_window(window: int, panel: pd.DataFrame) -> None:
    if check_count("window", window, SHORTEST_WINDOW) >= len(panel):
        raise InputError(
            f"window is {window:,} and the data has {len(panel):,} returns, which leaves none to "
            "forecast. Give a shorter window, or a longer history."
        )
