"""A marginal fit's estimates as datasets. The rest is filtered anew from the returns."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesfc.marginals.filtering import MarginalParameters
from bayesfc.marginals.outcome import MarginalOutcome
from bayesfc.marginals.series import Units

_SAMPLED = ("posterior", "sample_stats")


def to_datasets(
    fitted: MarginalParameters, outcome: MarginalOutcome, training: int
) -> dict[str, xr.Dataset]:
    """`training` is the number of days, at the start of the returns, that were fitted."""
    arrays = fitted.units._asdict() | {
        "backcast": fitted.backcast,
        "order": fitted.order,
        "loglik": outcome.loglik,
        "converged": outcome.converged,
    }
    facts = {
        "volatility": fitted.volatility.tolist(),
        "lags": fitted.lags,
        "training": training,
        "problems": outcome.problems,
        "diagnostics": dict(outcome.diagnostics),
    }
    variables = {name: (("asset",)[: np.ndim(array)], array) for name, array in arrays.items()}
    variables["facts"] = (("byte",), np.frombuffer(json.dumps(facts).encode(), np.uint8))
    coefficients = {name: (("row", "asset"), c) for name, c in fitted.coefficients.items()}
    return {
        "training": xr.Dataset(variables),
        "coefficients": xr.Dataset(coefficients),
        **outcome.groups,
    }


def from_datasets(
    datasets: Mapping[str, xr.Dataset],
) -> tuple[MarginalParameters, MarginalOutcome, int]:
    """The arguments of `to_datasets`."""
    data = _arrays(datasets["training"])
    facts = json.loads(data["facts"].tobytes())
    fitted = MarginalParameters(
        Units(*(data[name] for name in Units._fields)),
        data["backcast"],
        np.array(facts["volatility"]),
        data["order"],
        facts["lags"],
        _arrays(datasets["coefficients"]),
    )
    outcome = MarginalOutcome(
        data["loglik"],
        data["converged"],
        tuple(facts["problems"]),
        facts["diagnostics"],
        {name: datasets[name] for name in _SAMPLED if name in datasets},
    )
    return fitted, outcome, facts["training"]


def _arrays(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    return {str(name): array.to_numpy() for name, array in dataset.items()}
