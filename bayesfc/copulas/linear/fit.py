"""What a fit by moments adds to every copula's: its moments and its tests."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesfc.copulas.fit import CopulaFit
from bayesfc.copulas.linear.design import Design
from bayesfc.copulas.tables import INTERVAL
from bayesfc.errors import InputError, listing
from bayesfc.inference.smm import JTest, WaldTest, wald_test


class LinearFit(CopulaFit):
    """A fitted `LinearFactorCopula`."""

    def summary(self) -> pd.DataFrame:
        """A row for each parameter, then for 1/ν and the squared loadings, as they are estimated.

        The 90% intervals are normal on the scale of estimation, and cut to each one's range.
        """
        table = super().summary()
        if "vector" not in self._estimate.groups:
            return table
        design, vector = self._design, self._group("vector")
        point, error = vector["estimate"].to_numpy(), np.sqrt(np.diag(vector["covariance"]))
        ends = np.clip(point + ndtri(INTERVAL)[:, None] * error, *design.bounds())
        table.loc[design.names(natural=True), ["low", "high"]] = np.sort(design.natural(ends), 0).T
        rows = pd.DataFrame(np.c_[point, error, ends.T], design.names(natural=False), table.columns)
        return pd.concat([table, rows[design.powers != 1]]).rename_axis("parameter")

    def moments(self) -> pd.DataFrame:
        """Each matched moment: observed, fitted, and the observed one's bootstrap std_error."""
        return self._group("moments").to_dataframe(["measure", "pairs"])

    def parameter_covariance(self) -> pd.DataFrame:
        """The covariance of the free parameters, on the scale of estimation."""
        names = self._design.names(natural=False)
        return pd.DataFrame(self._group("vector")["covariance"].to_numpy(), names, names, copy=True)

    def j_test(self) -> JTest:
        """Whether the model can match all its moments. A small `p_value` rejects it."""
        self._group("moments")
        if "j_statistic" not in self.diagnostics:
            raise InputError("The parameters leave no moment over to test. Match more quantiles.")
        return JTest(*(self.diagnostics[f"j_{name}"] for name in JTest._fields))

    def wald_test(
        self,
        values: Mapping[str, float] | None = None,
        *,
        equal: str | Sequence[str | Sequence[str]] = (),
    ) -> WaldTest:
        """Test at once that parameters have given `values`, and that sets of them are `equal`.

        A name is a row of `summary()`, such as "market[energy]", or stands for all of its kind, as
        "market" does. Each entry of `equal` is one such name or several.
        """
        vector, powers = self._group("vector"), self._design.powers
        unit, rows, targets = np.eye(len(powers)), [], []
        for name, value in (values or {}).items():
            for entry, power in self._entries(name):
                if not isinstance(value, Real) or np.isnan(value) or (power != 1 and value < 0):
                    raise InputError(f"{name} cannot be {value!r}; give a value in its range.")
                rows.append(unit[entry])
                targets.append(np.inf if power < 0 and value == 0 else float(value) ** power)
        for names in [equal] if isinstance(equal, str) else equal:
            listed = [names] if isinstance(names, str) else names
            entries = [entry for name in listed for entry, _ in self._entries(name)]
            if len(entries) < 2 or len(set(powers[entries])) > 1:
                raise InputError(f"equal holds {names!r}; name two or more parameters of one kind.")
            rows += [unit[entry] - unit[entries[0]] for entry in entries[1:]]
            targets += [0.0] * (len(entries) - 1)
        if not rows or not np.isfinite(targets).all():
            raise InputError(
                "There is nothing to test. Give finite values, like {'skew': 0}, or equal='market'."
            )
        used = np.any(rows, axis=0)
        restrictions = np.array(rows)[:, used]
        covariance = vector["covariance"].to_numpy()[np.ix_(used, used)]
        if np.isnan(covariance).any():
            raise InputError("These parameters are not identified, so they cannot be tested.")
        gaps = restrictions @ vector["estimate"].to_numpy()[used] - targets
        return wald_test(gaps, restrictions, covariance)

    def rank_correlation(self) -> pd.DataFrame:
        """Groups by groups: Spearman's correlation, as the mean over pairs of distinct assets."""
        labels = list(self._layout.labels)
        table = self._engine.pair_measure(self._estimate.values(), np.eye(len(labels)), "rank", 0.5)
        return pd.DataFrame(table, labels, labels, copy=True)

    @property
    def _design(self) -> Design:
        return self.spec._design(self._layout)  # type: ignore[attr-defined]

    def _group(self, name: str) -> xr.Dataset:
        if name not in self._estimate.groups:
            raise InputError("This copula is at given parameters; fit it to data first.")
        return self._estimate.groups[name]

    def _entries(self, name: str) -> list[tuple[int, float]]:
        """The places in the vector that a name stands for, and the power that leads to each."""
        design = self._design
        for natural in (True, False):
            found = [
                (i, float(design.powers[i]) if natural else 1.0)
                for i, known in enumerate(design.names(natural=natural))
                if name in (known, known.partition("[")[0])
            ]
            if found:
                return found
        raise InputError(
            f"There is no free parameter {name!r}; they are {listing(design.names(natural=True))}."
        )
