"""The public API and the command line's flags, pinned in public_names.txt.

Programs rely on every line of that file. Add lines, and add keywords to a line; remove nothing.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import bayesfc as bfc
from bayesfc.api.marginals import MarginalFit
from bayesfc.cli import app
from bayesfc.evaluation.track_record import TrackRecord
from bayesfc.risk.benchmark import ActiveRisk
from bayesfc.risk.change import RiskChange
from bayesfc.risk.replays import ReplayLoss
from bayesfc.risk.shocks import ShockLoss
from bayesfc.risk.stressed import StressedRisk

HERE = Path(__file__).parent
MODULES = {"": bfc, "evaluation.": bfc.evaluation, "plot.": bfc.plot, "risk.": bfc.risk}
EXPORTS = {p + name: getattr(m, name) for p, m in MODULES.items() for name in m.__all__}
FIGURES = (ActiveRisk, ReplayLoss, RiskChange, ShockLoss, StressedRisk, TrackRecord)
# Users meet these classes, but do not import them.
REACHED = {
    "MarginalFit": MarginalFit,
    "LatentFit": bfc.LatentFactorCopula.FIT_CLASS,
    "LinearFit": bfc.LinearFactorCopula.FIT_CLASS,
    "AdaptiveCopula": type(bfc.FactorCopula("adaptive")),
    **{kind.__name__: kind for kind in FIGURES},
}
RESULTS = ("Fit", "Forecast", "Backtest", "Portfolio", "ConditionalLoss")
RESULTS += tuple(kind.__name__ for kind in FIGURES)


def arguments(function):
    signature = inspect.signature(function)
    kept = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(kept))


def is_hook(kind, member):
    """Whether it is a method that a specification or an objective has for the core to call."""
    owner = next((base for base in kind.__mro__ if member in vars(base)), None)
    if owner is None or member in kind.__dataclass_fields__:
        return False
    return owner.__name__.endswith("Spec") or member in ("check_names", "region", "optimum")


def describe(name, value):
    if inspect.isfunction(value):
        yield name + arguments(value)
    elif not dataclasses.is_dataclass(value):
        yield name
    else:
        yield name if name.endswith(RESULTS) else name + arguments(value.__init__)
        for member in sorted({*dir(value), *(field.name for field in dataclasses.fields(value))}):
            if member[0].islower() and not is_hook(value, member):
                found = getattr(value, member, None)
                yield f"{name}.{member}{arguments(found) if inspect.isfunction(found) else ''}"


def public_names():
    for name, value in {**EXPORTS, **REACHED}.items():
        yield from describe(name, value)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"bayesfc {name} {' '.join(parameter.opts + parameter.secondary_opts)}"


def test_names_and_flags_are_as_pinned():
    pinned, found = set((HERE / "public_names.txt").read_text().splitlines()), set(public_names())
    assert sorted(pinned - found) == [], "users rely on these"
    assert sorted(found - pinned) == [], "new names are kept for good: pin them, or hide them"


def test_the_reference_lists_every_export():
    listed = set(re.findall(r"`(\w+)", (HERE.parent / "docs" / "api.md").read_text("utf-8")))
    assert {name.split(".")[-1] for name in EXPORTS} - listed == {"__version__"}
