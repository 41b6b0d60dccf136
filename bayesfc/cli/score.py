"""`bayesfc score`."""

from bayesfc.cli import fits
from bayesfc.cli.console import Console, bullets
from bayesfc.cli.options import Covariates, DatedGroups, Files, FitFile, ReadingFlags
from bayesfc.errors import InputError


def score(
    path: FitFile,
    files: Files,
    covariates: Covariates = None,
    groups: DatedGroups = None,
    *,
    reading: ReadingFlags,
    console: Console,
) -> None:
    """Give the copula's log score of the days after a fit's last.

    Parameters stay fixed. The file may also hold the days that the fit has seen, if they agree.
    """
    fitted = fits.load_fit(path)
    data, options = fits.later_inputs(fitted, files, reading, covariates, groups)
    scores, history = fitted.score(data, **options), fits.history_of(fitted)
    if scores.empty:
        raise InputError(
            f"There is nothing to score: the fit has seen every day up to "
            f"{fits.span(history)['last']}. Give later days, or fit again with --until."
        )
    total = scores.sum(skipna=False)
    console.result(
        {
            **fits.span(scores),
            "copula_loglik": total,
            **fits.reliability(fitted),
            "notes": data.attrs["notes"],
        },
        f"Scored {fits.span_text(scores, history)}\n"
        f"Copula log score: {total:,.2f} in all, {total / len(scores):,.4f} on average",
        bullets("Notes:", data.attrs["notes"]),
        "" if fitted.converged else fits.verdict(fitted),
    )
