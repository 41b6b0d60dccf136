"""The calls of a Bayesian workflow, under their names in either generation of ArviZ."""

import matplotlib.pyplot as plt
import numpy as np

from bayesfc.inference.idata import arviz


def is_old():
    return arviz().__version__.startswith("0.")


def loo_pit(data, name="copula"):
    return np.asarray(arviz().loo_pit(data, y=name) if is_old() else arviz().loo_pit(data)[name])


def without_group(data):
    """The manual's way round `plot_prior_posterior`, which has its own dimension `group`."""
    return data.map_over_datasets(lambda d: d.rename(group="cluster") if "group" in d.dims else d)


def run_the_workflow(data, name="copula", parameter="beta"):
    """Every call must run, and every number that it gives must be finite."""
    az, only = arviz(), {"var_names": [parameter]}
    assert np.isfinite(az.summary(data, **only)["r_hat"].astype(float)).all()
    loo = az.loo(data, pointwise=True)
    assert np.isfinite(loo.elpd_loo if is_old() else loo.elpd)
    assert len(az.compare({"one": loo, "other": loo})) == 2
    pit = loo_pit(data, name)
    assert ((pit >= 0) & (pit <= 1 + 1e-6)).all()
    az.plot_rank(data, **only)
    if is_old():
        az.plot_ppc(data, num_pp_samples=3)
        az.plot_dist_comparison(data, **only)
        sensitivity = [az.psens(data, component=c)[parameter] for c in ("prior", "likelihood")]
    else:
        az.plot_ppc_dist(data, num_samples=3)
        az.plot_prior_posterior(without_group(data), **only)
        sensitivity = az.psense_summary(data)[["prior", "likelihood"]]
    if hasattr(data, "prior_predictive") and is_old():
        az.plot_ppc(data, group="prior", num_pp_samples=3)
    elif hasattr(data, "prior_predictive"):
        az.plot_ppc_dist(data, group="prior_predictive", num_samples=3)
    plt.close("all")
    assert np.isfinite(sensitivity).all(axis=None)
