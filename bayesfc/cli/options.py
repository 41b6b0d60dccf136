"""The arguments and flags that several commands share, each declared once."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesfc.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesfc.model import Model

Files = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="Prices or returns: one file, several, or a folder."),
]
FitFile = Annotated[Path, Argument(metavar="FIT", help="A fit saved by `bayesfc fit`.")]
Levels = Annotated[
    list[float] | None,
    Option("--level", metavar="L", help="A confidence level, such as 0.99. May be repeated."),
]
Until = Annotated[str | None, Option(metavar="DATE", help="Use no later day (YYYY-MM-DD).")]
Seed = Annotated[int | None, Option(metavar="N", help="Of all random numbers.  [default: 0]")]
Scenarios = Annotated[
    int | None, Option(metavar="N", help="How many to simulate.  [default: chosen by size]")
]
Covariates = Annotated[
    Path | None, Option(metavar="FILE", help="Dated series, such as the VIX, that move loadings.")
]
DatedGroups = Annotated[
    Path | None, Option(metavar="FILE", help="Later groups, for a fit whose groups change by date.")
]
DropUnusable = Annotated[
    bool, Option("--drop-unusable", help="Leave out empty, constant and too short columns.")
]
Marginal = Annotated[str | None, Option(metavar="gjr|garch", help="Each asset's volatility.")]
Innovations = Annotated[
    str | None, Option(metavar="skew-t|t|normal", help="The distribution of each asset's shocks.")
]
_COPULA_HELP = (
    "clustered (the default), adaptive, equi, group, two-factor, multi-factor, lower-triangular, "
    "latent-block, latent-single, latent-grouped, linear-equi, linear-flexible, linear-block, "
    "cdcc, deco or block-deco."
)


@dataclass(frozen=True)
class ReadingFlags:
    """What overrides the reader's inferences."""

    kind: Annotated[
        str | None,
        Option(metavar="WHAT", help="What the file holds: prices, returns, percent, log, uniform."),
    ] = None
    column: Annotated[
        str | None, Option(metavar="NAME", help="The field to use, where an asset has several.")
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="For dates such as 01/02/03.")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="For numbers such as 1,234.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of text that is not Unicode, such as cp1251.")
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of an Excel workbook.")] = None

    def read(self, files: Iterable[Path], **options: Any) -> "pd.DataFrame":
        """`options` are the others of `read_returns`."""
        from bayesfc.data import read_returns

        return read_returns(*files, **asdict(self), **options)


@dataclass(frozen=True)
class WeightFlags:
    """The portfolio."""

    weights: Annotated[
        Path | None,
        Option(metavar="FILE", help="With the columns ticker and weight.  [default: equal]"),
    ] = None
    weights_unit: Annotated[
        str | None,
        Option(metavar="fraction|percent|amount", help="Amounts are in money, and never guessed."),
    ] = None

    def read(self, reading: ReadingFlags, value: float | None = None) -> "pd.Series | None":
        from bayesfc.data import read_weights

        if self.weights is None:
            if self.weights_unit:
                raise InputError("--weights-unit describes a file; give it with --weights.")
            return None
        return read_weights(
            self.weights,
            unit=self.weights_unit,
            value=value,
            decimal=reading.decimal,
            encoding=reading.encoding,
        )


@dataclass(frozen=True)
class _Model:
    """A flag that is left out leaves the model file's choice, or the default."""

    copula: Any = None
    model: Any = None
    family: Annotated[
        str | None, Option(metavar="NAME", help="The copula's: gaussian, t, skew-t, ...")
    ] = None
    method: Annotated[
        str | None, Option(metavar="nuts|laplace|mle|smm", help="[default: the copula's own]")
    ] = None
    groups: Annotated[
        str | None,
        Option(metavar="N|auto|FILE", help="Estimate N groups, choose N too, or read them."),
    ] = None
    static: Annotated[bool, Option("--static", help="Hold the dependence constant.")] = False
    covariates: Covariates = None
    marginal: Marginal = None
    innovations: Innovations = None
    marginal_method: Annotated[
        str | None, Option(metavar="NAME", help="How the marginals are fitted.  [default: mle]")
    ] = None
    chains: Annotated[int | None, Option(metavar="N", help="For NUTS.")] = None
    draws: Annotated[
        int | None, Option(metavar="N", help="In each chain.  [default: until converged]")
    ] = None
    warmup: Annotated[int | None, Option(metavar="N", help="In each chain.")] = None
    seed: Seed = None

    def build_with(
        self, copula: str | None = None, model: Path | None = None, encoding: str | None = None
    ) -> tuple["Model", dict[str, Any]]:
        """The model and the options of its `fit`, for one --copula and one --model."""
        from bayesfc.data import read_groups
        from bayesfc.modelfile import build_model

        flags = asdict(self) | {"copula": copula, "static": self.static or None}
        del flags["model"]
        if encoding and self.groups and Path(self.groups).is_file():
            flags["groups"] = read_groups(self.groups, encoding=encoding)
        return build_model(model, **flags)


@dataclass(frozen=True)
class ModelFlags(_Model):
    """One model."""

    copula: Annotated[str | None, Option(metavar="NAME", help=_COPULA_HELP)] = None
    model: Annotated[
        Path | None, Option(metavar="FILE.toml", help="A model file; flags override it.")
    ] = None

    def build(self, encoding: str | None = None) -> tuple["Model", dict[str, Any]]:
        return self.build_with(self.copula, self.model, encoding)


@dataclass(frozen=True)
class ManyModelFlags(_Model):
    """Several models, which share the other flags."""

    copula: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"{_COPULA_HELP} May be repeated.")
    ] = None
    model: Annotated[
        list[Path] | None, Option(metavar="FILE.toml", help="A model file. May be repeated.")
    ] = None


def check_output(output: Path | None, *inputs: Path | str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    from bayesfc.data.files import check_writable

    if output is None:
        return
    target = check_writable(output)
    if any(source and Path(source).expanduser().resolve() == target for source in inputs):
        raise InputError(f"The output '{output}' is also an input. Choose another path with -o.")
