"""The predictive distribution of joint returns, and the risk of any portfolio under it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesfc.data import align_weights
from bayesfc.data.limits import MAX_CELLS
from bayesfc.data.periods import date_text
from bayesfc.errors import InputError, check_choice, check_count, warn_unreliable
from bayesfc.risk import measures
from bayesfc.scenarios import Simulator

LEVELS = (0.95, 0.975, 0.99)
CREDIBLE_MASS = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Scenarios of buy-and-hold returns, made on first use and in bounded memory.

    Weights are fractions of portfolio value by ticker, and are never rescaled; None means equal
    weights on the assets that still trade. VaR and CVaR are positive losses.

    date: the first day that the forecast is for.
    problems: why the fit behind it cannot be trusted; empty if it can.
    """

    date: Any
    problems: tuple[str, ...]
    _trading: np.ndarray
    _simulator: Simulator

    def __repr__(self) -> str:
        verdict = ", from a fit that did NOT converge" if self.problems else ""
        return (
            f"<Forecast: {self.horizon} periods from {date_text(self.date)}, "
            f"{len(self.assets)} assets, {self.scenarios:,} scenarios{verdict}>"
        )

    @property
    def assets(self) -> tuple[str, ...]:
        return self._simulator.copula.assets

    @property
    def groups(self) -> pd.Series:
        return self._simulator.copula.groups

    @property
    def horizon(self) -> int:
        return self._simulator.horizon

    @property
    def scenarios(self) -> int:
        return self._simulator.count

    def var(self, weights: Any = None, level: float = 0.99) -> float:
        """Value at risk: the loss that is exceeded with probability 1 − level."""
        warn_unreliable(self._doubts([level]))
        return measures.tail_risk(self.losses(weights), level)[0]

    def cvar(self, weights: Any = None, level: float = 0.99) -> float:
        """Conditional value at risk, or expected shortfall: the mean loss past VaR."""
        warn_unreliable(self._doubts([level]))
        return measures.tail_risk(self.losses(weights), level)[1]

    def risk(self, weights: Any = None, levels: Iterable[float] | float = LEVELS) -> pd.DataFrame:
        """VaR and CVaR by level, each with two separate uncertainties.

        `_error` is the Monte Carlo standard error. `_low` and `_high` bound a 90% credible interval
        for the figure under the true parameters; they are NaN for a fit without a posterior.
        """
        levels = list(levels) if isinstance(levels, Iterable) else [levels]
        warn_unreliable(self._doubts(levels))
        held = self._weights(weights)
        losses = self._losses(held)
        by_draw = self._simulator.losses_by_draw(held) if self._simulator.draws > 1 else None
        rows = []
        for level in levels:
            var, cvar = measures.tail_risk(losses, level)
            var_reach = cvar_reach = np.nan
            if by_draw is not None:
                figures = [
                    (measures.smoothed_var(row, level), measures.tail_risk(row, level)[1])
                    for row in by_draw
                ]
                spread = np.std(figures, axis=0, ddof=1)
                var_reach, cvar_reach = ndtri((1 + CREDIBLE_MASS) / 2) * spread
            bounds = (var - var_reach, var + var_reach, cvar - cvar_reach, cvar + cvar_reach)
            rows.append((var, cvar, *measures.monte_carlo_errors(losses, level), *bounds))
        columns = "var cvar var_error cvar_error var_low var_high cvar_low cvar_high".split()  # noqa: SIM905
        return pd.DataFrame(rows, pd.Index(levels, name="level"), columns)

    def contributions(
        self, weights: Any = None, level: float = 0.99, *, by: str = "asset"
    ) -> pd.Series:
        """Each asset's or group's mean loss in the scenarios behind CVaR. They add up to it."""
        check_choice("by", by, ("asset", "group"))
        warn_unreliable(self._doubts([level]))
        held = self._weights(weights)
        tail = measures.tail_weights(self._losses(held), level)
        mean, row = np.zeros(len(held)), 0
        for block in self._chunks():
            mean += tail[row : row + len(block)] @ block
            row += len(block)
        parts = pd.Series(0.0 - held * mean, self.groups.index, name="contribution")
        return parts if by == "asset" else parts.groupby(self.groups, sort=False).sum()

    def losses(self, weights: Any = None) -> np.ndarray:
        """The portfolio's loss in each scenario."""
        return self._losses(self._weights(weights))

    def returns(self) -> pd.DataFrame:
        """Returns over the horizon, scenarios by the assets that still trade."""
        self._check_size(1)
        values = np.concatenate([block[:, self._trading] for block in self._chunks()])
        return pd.DataFrame(values, columns=self._traded()).rename_axis("scenario")

    def paths(self) -> xr.DataArray:
        """The same scenarios day by day: simple returns by scenario, step and asset."""
        self._check_size(self.horizon)
        blocks = [block[..., self._trading] for block in self._simulator.daily_returns()]
        coords = {"step": np.arange(1, self.horizon + 1), "asset": self._traded()}
        return xr.DataArray(
            np.concatenate(blocks), coords, ("scenario", "step", "asset"), "returns"
        )

    def redraw(self, seed: int) -> "Forecast":
        """Other scenarios from the same distribution."""
        simulator = replace(self._simulator, seed=check_count("seed", seed, 0))
        return replace(self, _simulator=simulator)

    def _chunks(self) -> Iterator[np.ndarray]:
        """Returns over the horizon as [rows, assets], the same on every pass."""
        return (block.astype(float) for block in self._simulator.returns())

    def _weights(self, weights: Any) -> np.ndarray:
        return align_weights(weights, self.assets, self._trading)

    def _losses(self, held: np.ndarray) -> np.ndarray:
        """The last portfolio's are kept, since many scenarios are drawn anew on every pass."""
        last = self.__dict__.get("_last")
        if last is None or not np.array_equal(last[0], held):
            losses = np.concatenate([-(block @ held) for block in self._chunks()])
            last = self.__dict__["_last"] = (held.copy(), losses)
        return last[1].copy()

    def _traded(self) -> list[str]:
        return [name for name, trades in zip(self.assets, self._trading, strict=True) if trades]

    def _doubts(self, levels: list[float]) -> list[str]:
        """Check the levels, and say why figures at them cannot be trusted."""
        if not levels:
            raise InputError("levels is empty; give at least one, such as 0.99.")
        thin = measures.thin_tail(self.scenarios, max(map(measures.check_level, levels)))
        doubts = [f"The fit behind this forecast is unreliable. {p}" for p in self.problems[:1]]
        return [*doubts, thin] if thin else doubts

    def _check_size(self, days: int) -> None:
        cells = self.scenarios * days * len(self.assets)
        if cells > MAX_CELLS:
            raise InputError(
                f"These scenarios are {cells:,} numbers; at most {MAX_CELLS:,} are held in memory "
                "at once. Ask for fewer, or write them to a file with `bayesfc simulate`."
            )
