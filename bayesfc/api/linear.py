"""The linear factor copula, and what a fit by moments adds: its moments and its tests."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesfc.aliases import GroupsOption
from bayesfc.api.copula import Copula, CopulaFit
from bayesfc.copulas.linear.design import Design
from bayesfc.copulas.linear.results import wald_restrictions
from bayesfc.copulas.linear.spec import LinearSpec
from bayesfc.errors import InputError
from bayesfc.inference.smm import JTest, WaldTest


class LinearFit(CopulaFit):
    """A fitted `LinearFactorCopula`."""

    def moments(self) -> pd.DataFrame:
        """The moments that were matched.

        Returns
        -------
        DataFrame
            By measure and pairs: `observed`, `fitted`, and the former's bootstrap `std_error`.
        """
        return self._group("moments").to_dataframe(["measure", "pairs"])

    def parameter_covariance(self) -> pd.DataFrame:
        """The covariance of the free parameters, on the scale of estimation.

        Returns
        -------
        DataFrame
            Parameters by parameters.
        """
        names = self._design.names(natural=False)
        return pd.DataFrame(self._group("vector")["covariance"].to_numpy(), names, names, copy=True)

    def j_test(self) -> JTest:
        """Test whether the model can match all its moments.

        Returns
        -------
        JTest
            A small `p_value` rejects the model.
        """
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
        """Test at once that parameters have given values, and that sets of them are equal.

        A name is a row of `summary()`, such as "market[energy]", or stands for all of its kind, as
        "market" does.

        Parameters
        ----------
        values : mapping, optional
            The value that each name has under the null.
        equal : str or sequence
            Each entry is one name or several, whose parameters are equal under the null.

        Returns
        -------
        WaldTest
            A small `p_value` rejects the null.
        """
        return wald_restrictions(self._design, self._group("vector"), values, equal)

    def rank_correlation(self) -> pd.DataFrame:
        """Spearman's correlation, as the mean over pairs of distinct assets.

        Returns
        -------
        DataFrame
            Groups by groups.
        """
        fit, labels = self._record, list(self._record.layout.labels)
        table = fit.engine.pair_measure(fit.estimate.values(), np.eye(len(labels)), "rank", 0.5)
        return pd.DataFrame(table, labels, labels, copy=True)

    @property
    def _design(self) -> Design:
        return cast(LinearSpec, self._record.spec).design(self._record.layout)

    def _group(self, name: str) -> xr.Dataset:
        if name not in self._record.estimate.groups:
            raise InputError("This copula is at given parameters; fit it to data first.")
        return self._record.estimate.groups[name]


@dataclass(frozen=True)
class LinearFactorCopula(Copula[LinearFit], LinearSpec):
    """The copula of X_i = Σ β_ik Z_k + ε_i, with fat-tailed shocks, fitted by matching moments.

    Parameters
    ----------
    structure : str
        "linear-equi", "linear-flexible" (a loading for each asset), "linear-block" (a market
        factor and one for each group) or "linear-pattern".
    family : str
        The common factor's distribution, then that of the other shocks: "skew-t-t", "t-t",
        "skew-t-normal", "t-normal" or "normal". For comparison: the "t" and "skew-t" copulas on
        the same loadings, and "clayton" and "gumbel" with "linear-equi".
    groups : str, int or mapping
        "auto", a number of clusters to estimate, or a label for each ticker. Only "linear-block"
        looks for clusters under "auto".
    pattern : mapping or DataFrame, optional
        For each factor, the groups that load on it, or the assets if no groups are given; or a
        table of True and False with a column for each factor. The first is the common factor.
    quantiles : tuple of float
        Where quantile dependence is matched, besides rank correlation.
    weighting : str
        "identity" or "efficient".
    bootstraps : int
        Resamples for the standard errors and the J test.

    Examples
    --------
    >>> fit = bfc.LinearFactorCopula("linear-equi", "normal", bootstraps=50).fit(uniforms)
    >>> list(fit.moments().columns)
    ['observed', 'fitted', 'std_error']
    """

    FIT_CLASS: ClassVar[type[CopulaFit]] = LinearFit

    _: KW_ONLY
    groups: GroupsOption = "auto"
    pattern: Mapping[str, Sequence[str]] | pd.DataFrame | None = None
