"""From returns to estimates: prepare the days, estimate, and say how it went."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesfc.errors import InputError, listing
from bayesfc.inference.problem import Settings
from bayesfc.marginals.estimation import MIN_MOVES, Candidate, choose, fit_candidates
from bayesfc.marginals.filtering import Arrays, MarginalParameters
from bayesfc.marginals.likelihood import MarginalSample
from bayesfc.marginals.outcome import MarginalOutcome
from bayesfc.marginals.parameters import Form, to_coefficients, to_unknowns, unknowns
from bayesfc.marginals.posterior import sample_posterior
from bayesfc.marginals.series import Clock, Units, backcast, learn_units, prepare
from bayesfc.progress import progress_bar

if TYPE_CHECKING:
    from bayesfc.marginals.fit import MarginalFit
    from bayesfc.marginals.spec import Garch


@dataclass(frozen=True)
class Training:
    """The training days, ready for a likelihood."""

    assets: pd.Index
    units: Units
    sample: MarginalSample
    jacobian: np.ndarray  # [assets], from log-likelihoods in standard units to the returns' own

    @classmethod
    def build(cls, spec: "Garch", returns: pd.DataFrame, capacity: int | None) -> "Training":
        assets = returns.columns
        if isinstance(spec.market, str) and spec.market not in assets:
            raise InputError(
                f"market is {spec.market!r}, which is not among the columns ({listing(assets)}). "
                "Name one of them, or give True for the equal-weight mean."
            )
        members = np.full(len(assets), spec.market is True) | (assets == spec.market)
        units = learn_units(returns, members)
        series, _ = prepare(returns.to_numpy(), units, max(spec._orders), Clock.fresh(len(assets)))
        spans = np.log(np.where(series.counted, series.span, 1)).sum(0)
        jacobian = -series.counted.sum(0) * np.log(units.scale) - spans / 2
        return cls(
            assets, units, MarginalSample.build(series, backcast(series), capacity), jacobian
        )

    @property
    def moves(self) -> np.ndarray:
        """[assets], how many count."""
        return self.sample.counted.sum(1)

    @property
    def is_market(self) -> np.ndarray:
        """[assets], True for one that is the whole market."""
        return self.units.in_market & (self.units.in_market.sum() == 1)


def train(
    spec: "Garch", training: Training, settings: Settings, previous: "MarginalFit | None"
) -> tuple[MarginalParameters, MarginalOutcome]:
    warm = partial(_warm_starts, previous, training.assets)
    with progress_bar("Fitting the marginals", show=settings.progress):
        candidates = fit_candidates(
            spec._forms, spec._orders, training.sample, training.is_market, warm
        )
    choice = choose(candidates, training.moves)
    everyone = np.arange(len(choice))
    values = np.array([c.maximum.values for c in candidates])[choice, everyone]
    converged = np.array([c.maximum.converged for c in candidates])[choice, everyone]
    fitted = MarginalParameters(
        training.units,
        training.sample.backcast,
        np.array([c.form.volatility for c in candidates])[choice],
        np.array([c.ar for c in candidates])[choice],
        max(spec._orders),
        _chosen_coefficients(candidates, choice),
    )
    problems: tuple[str, ...] = ()
    if not converged.all():
        problems = (
            f"The marginal model did not converge for {listing(training.assets[~converged])}, "
            "from any start. Look for errors in those returns, or choose a simpler model.",
        )
    outcome = MarginalOutcome(values + training.jacobian, converged, problems)
    if spec.method == "nuts":
        estimate = (fitted, outcome)
        fitted, outcome = sample_posterior(spec, training, candidates, choice, estimate, settings)
    if (sparse := training.moves < MIN_MOVES).any():
        problem = (
            f"There are fewer than {MIN_MOVES} price moves in {listing(training.assets[sparse])}, "
            "so the mean and volatility there are constant, and rough. Give a longer history, or "
            "drop stale columns."
        )
        converged = outcome.converged & ~sparse
        outcome = replace(outcome, converged=converged, problems=(*outcome.problems, problem))
    return fitted, outcome


def _chosen_coefficients(candidates: list[Candidate], choice: np.ndarray) -> Arrays:
    merged: Arrays = {}
    for position, candidate in enumerate(candidates):
        values = dict(zip(unknowns(candidate.form), candidate.maximum.points.T, strict=True))
        for name, column in to_coefficients(candidate.form, values).items():
            merged[name] = np.where(choice == position, column[None], merged.get(name, 0.0))
    return merged


def _warm_starts(previous: "MarginalFit | None", assets: pd.Index, form: Form) -> Arrays:
    """An earlier fit's unknowns, for the assets that had this volatility model and converged."""
    if previous is None or previous.spec.innovations != form.innovations:
        return {}
    rows, before = previous.assets.get_indexer(assets), previous._fitted
    usable = (rows >= 0) & (before.volatility == form.volatility)[rows]
    usable &= previous._outcome.converged[rows]
    values = to_unknowns(form, before.row(0))
    return {name: np.where(usable, column[rows], np.nan) for name, column in values.items()}
