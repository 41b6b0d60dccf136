"""The grouped skew t with and without a factor for each group, on the user's panel.

    python -m scripts.latent_group_factor RETURNS GROUPS [--until 2015-12-31] [--fits FOLDER]

Each model is fitted up to `--until` and scores the days after it, with the same marginals. A fit
and its processor time are kept in `--fits`, so an interrupted run goes on from the next model. Give
each choice of days and assets a folder of its own.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

import bayesfc as bfc
from bayesfc.api.latent import LatentFit
from bayesfc.kernels.shape_series import MAX_SKEW
from scripts.replication import uniforms_of

# The paper's marginals.
MARGINAL = bfc.Garch("garch", innovations="gh-skew-t", ar=1)
MODELS = {"with": True, "without": False}
# A skew presses on its bound if its 90% interval reaches this share of it.
NEAR_BOUND = 0.9


def timed_fit(
    copula: bfc.LatentFactorCopula, uniforms: pd.DataFrame, path: Path, options: dict[str, Any]
) -> tuple[Any, float]:
    """The fit and its processor seconds, from `path` if an earlier run left them there."""
    cost = path.with_suffix(".json")
    if not cost.exists():
        began = time.process_time()
        fit = copula.fit(uniforms, **options)
        seconds = time.process_time() - began
        fit.save(path)
        cost.write_text(json.dumps({"seconds": seconds}))
    fit = cast(LatentFit, bfc.load(path))
    if fit.uniforms.shape != uniforms.shape or not np.allclose(
        fit.uniforms, uniforms, atol=1e-4, equal_nan=True
    ):
        raise SystemExit(f"{path} is a fit of other data. Give another folder as --fits.")
    return fit, json.loads(cost.read_text())["seconds"]


def figures(fit: Any, seconds: float, scores: pd.Series) -> dict[str, Any]:
    skews = fit.summary().filter(like="skew[", axis=0)[["low", "high"]]
    return {
        "converged": fit.converged,
        "draws a chain": fit.idata["posterior"].sizes["draw"],
        **fit.diagnostics,
        "loglik": fit.loglik,
        "skews at the bound": int((skews.abs().max(axis=1) > NEAR_BOUND * MAX_SKEW).sum()),
        "later days": len(scores),
        "their score": scores.sum(),
        "its Monte Carlo error": scores.attrs["monte_carlo_error"],
        "processor seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("returns", type=Path, help="Prices, returns or uniforms.")
    parser.add_argument("groups", type=Path)
    parser.add_argument("--since", help="The first day of the fit.")
    parser.add_argument("--until", default="2015-12-31", help="Its last day.")
    parser.add_argument("--later", type=int, default=250, help="How many later days to score.")
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="Keep these groups alone.")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--draws", type=int, help="A chain; by default, until it converges.")
    parser.add_argument("--fits", type=Path, default=Path("fits"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", bfc.ReliabilityWarning)  # the table says `converged`

    groups = pd.Series(bfc.read_groups(args.groups))
    groups = groups[groups.isin(args.only)] if args.only else groups
    uniforms = uniforms_of(args.returns, MARGINAL, args.until).filter(groups.index)
    past = uniforms.loc[args.since : args.until]
    later = uniforms[uniforms.index > past.index[-1]][: args.later]
    args.fits.mkdir(parents=True, exist_ok=True)
    print(f"{past.shape[1]} assets in {groups.nunique()} groups, {len(past)} days", flush=True)

    table, scores = {}, {}
    for name in args.models:
        copula = bfc.LatentFactorCopula(groups=groups, group_factor=MODELS[name])
        fit, seconds = timed_fit(copula, past, args.fits / f"{name}.nc", {"draws": args.draws})
        scores[name] = fit.score(later)
        table[name] = figures(fit, seconds, scores[name])
        by_group = pd.DataFrame({k: v for k, v in fit.params.items() if k != "loading"})
        by_group["skew's sd"] = fit.std_errors["skew"]
        print(f"\n{name} group factors\n{by_group.round(3).to_string()}", flush=True)
    print(f"\n{pd.DataFrame(table).to_string()}")
    if len(table) == len(MODELS):
        gain = scores["with"] - scores["without"]
        ratio = table["with"]["processor seconds"] / table["without"]["processor seconds"]
        print(f"\nGain in score a day: {gain.mean():.3f}, standard error {gain.sem():.3f}")
        print(f"Ratio of processor times: {ratio:.2f}")


if __name__ == "__main__":
    main()
