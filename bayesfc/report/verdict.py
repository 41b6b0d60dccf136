"""One verdict on a report, from all its checks: the model's as well as the computation's."""

from dataclasses import dataclass
from typing import Any

from scipy.special import bdtrc

from bayesfc.evaluation.track_record import TrackRecord
from bayesfc.model import FitRecord
from bayesfc.report import formats
from bayesfc.report.analysis import Analysis
from bayesfc.report.evidence import SIGNIFICANCE

PASS, CAUTION, FAIL, SKIPPED = "pass", "caution", "fail", "skipped"
_ZONES = {"green": PASS, "yellow": CAUTION, "red": FAIL}
# Assets that fail a check beyond doubt matter, however few, once they are this share of the book.
_MISFIT_SHARE = 0.1


@dataclass(frozen=True)
class Check:
    """section: the id of the part of the page that has the evidence."""

    name: str
    status: str
    text: str
    section: str


@dataclass(frozen=True)
class Verdict:
    """status: that of the worst check."""

    status: str
    summary: str
    checks: list[Check]


def verdict_on(
    fit: FitRecord,
    analysis: Analysis,
    record: TrackRecord | str,
    residuals: dict[str, Any],
    cautions: list[str],
    period: str,
) -> Verdict:
    checks = [
        _track_record(record, period),
        _computation(fit, analysis),
        *_dependence(fit, analysis.detail.tails),
        _residuals(residuals),
        _data(cautions),
    ]
    made = [check for check in checks if check.status != SKIPPED]
    skipped = "" if len(made) == len(checks) else " There is no track record."
    for status, advice, outcome in (
        (FAIL, "Do not rely on these figures", "failed"),
        (CAUTION, "Use these figures with care", "in doubt"),
    ):
        if names := [check.name.lower() for check in made if check.status == status]:
            count = f"{len(names)} of {len(made)} checks {outcome}"
            return Verdict(status, f"{advice}: {count} ({', '.join(names)}).{skipped}", checks)
    return Verdict(PASS, f"All {len(made)} checks pass.{skipped}", checks)


def _track_record(record: TrackRecord | str, period: str) -> Check:
    if isinstance(record, str):
        reason = record.removeprefix("There is no track record: ")
        return Check("Track record", SKIPPED, f"None: {reason}", "data")
    status = _ZONES[record.traffic_light]
    text = (
        f"{record.traffic_light.capitalize()}: {formats.plural(record.violations, 'violation')} of "
        f"the {formats.level(record.level)} VaR in {formats.plural(record.days, period)}, against "
        f"{record.expected:.1f} expected."
    )
    if record.problems:
        status, text = CAUTION if status == PASS else status, f"{text} {record.problems[0]}"
    return Check("Track record", status, text, "track")


def _computation(fit: FitRecord, analysis: Analysis) -> Check:
    if not fit.converged:
        return Check("Computation", FAIL, f"The fit did not converge. {fit.problems[0]}", "checks")
    if analysis.problems:
        status = CAUTION if analysis.risk["reliable"].any() else FAIL
        return Check("Computation", status, f"The fit converged. {analysis.problems[0]}", "risk")
    return Check("Computation", PASS, "The fit converged, and scenarios suffice.", "checks")


def _dependence(fit: FitRecord, tails: dict[str, Any] | None) -> list[Check]:
    checks = []
    if tails and tails["understated"]:
        shares = " and ".join(formats.level(quantile) for quantile in tails["understated"][:2])
        text = f"In their worst {shares} of moves, assets fell together more often than modelled."
        checks.append(Check("Joint falls", CAUTION, text, "extremes"))
    elif tails:
        checks.append(Check("Joint falls", PASS, "No more frequent than modelled.", "extremes"))
    if (p_value := fit.copula.estimate.diagnostics.get("j_p_value")) is not None:
        status = CAUTION if p_value < SIGNIFICANCE else PASS
        checks.append(Check("Moments", status, f"The J test's p-value is {p_value:.3f}.", "checks"))
    return checks


def _residuals(found: dict[str, Any]) -> Check:
    flagged, assets = found["flagged"], found["assets"]
    if not flagged:
        return Check("Assets' models", PASS, "No asset fails a residual check.", "checks")
    text = (
        f"{flagged:,} of {formats.plural(assets, 'asset')} {'fails' if flagged == 1 else 'fail'} a "
        f"residual check, with {found['share']:.0%} of the holdings"
    )
    many = bdtrc(flagged - 1, assets, SIGNIFICANCE) < SIGNIFICANCE
    if many or found["misfit_share"] > _MISFIT_SHARE:
        return Check("Assets' models", CAUTION, f"{text}.", "checks")
    return Check("Assets' models", PASS, f"{text}: too few to matter.", "checks")


def _data(cautions: list[str]) -> Check:
    if not cautions:
        return Check("Data", PASS, "No fault was found.", "data")
    return Check("Data", CAUTION, f"{formats.plural(len(cautions), 'warning')}.", "cautions")
