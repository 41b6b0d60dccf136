"""The user's half of the copula protocol: a specification that learns a structure and is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine, State, log_densities
from bayesfc.copulas.parameters import with_priors
from bayesfc.data import as_uniforms
from bayesfc.errors import InputError, check_choice, listing, warn_unreliable
from bayesfc.inference.estimate import Estimate
from bayesfc.inference.methods import estimate
from bayesfc.inference.objective import Objective
from bayesfc.inference.problem import Parameter, Problem, Settings

if TYPE_CHECKING:
    import pandas as pd

    from bayesfc.copulas.fit import CopulaFit


@dataclass(frozen=True)
class Layout:
    """All that a copula learns from the data besides its parameters. It is saved with a fit.

    group: [assets], positions in `labels`.
    arrays: the model's own, such as targeted levels. Numbers only.
    targeted: how many numbers in `arrays` were estimated, for AIC and BIC.
    """

    assets: tuple[str, ...]
    labels: tuple[str, ...]
    group: np.ndarray
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    targeted: int = 0
    notes: tuple[str, ...] = ()


class Copula(ABC):
    """A frozen dataclass whose first fields are `structure` and `family`.

    Users call `fit`, `at` and `numpyro_model`. Methods with a leading underscore are the protocol:
    the package calls them, and users do not.
    """

    STRUCTURES: ClassVar[tuple[str, ...]]
    FAMILIES: ClassVar[tuple[str, ...]]
    METHODS: ClassVar[tuple[str, ...]]  # the default first
    NO_DENSITY: ClassVar[str | None] = None  # why `score` cannot run
    FIT_CLASS: ClassVar["type[CopulaFit] | None"] = None  # a subclass that adds methods
    OBJECTIVE: ClassVar[type[Objective]] = Objective  # how the search for a mode gets its slopes

    structure: str
    family: str

    @abstractmethod
    def _learn(self, days: Days, settings: Settings, previous: "CopulaFit | None") -> Layout:
        """Find groups and targets. `previous` is a warm start, maybe on other assets."""

    @abstractmethod
    def _assume(self, layout: Layout, params: dict[str, Any]) -> Layout:
        """For `at`: complete a layout that has only groups, popping from `params` what it uses."""

    @abstractmethod
    def _engine(self, layout: Layout) -> Engine:
        """Bind the kernel. Cheap, and a function of the specification and the layout alone."""

    @abstractmethod
    def _parameters(self, layout: Layout) -> dict[str, Parameter]:
        """Each parameter's default prior, start and dimensions."""

    def _with_priors(self, layout: Layout) -> dict[str, Parameter]:
        """The parameters, with the user's priors in place of the defaults."""
        return with_priors(self._parameters(layout), getattr(self, "priors", None))

    def _coords(self, layout: Layout) -> dict[str, list[str]]:
        """Labels for the dimensions of the parameters."""
        return {"asset": list(layout.assets), "group": list(layout.labels)}

    def _targets(self, layout: Layout) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Numbers of the layout to show among a fit's `params`, as (dimensions, values)."""
        return {}

    def _prepare(self, layout: Layout, days: Days) -> Any:
        """The engine's data for these days."""
        return self._engine(layout).prepare(days)

    def _problem(self, layout: Layout, days: Days) -> Problem:
        """The likelihood to estimate, with the user's priors in place."""
        parameters = self._with_priors(layout)
        data = (self._engine(layout), self._prepare(layout, days))
        return Problem(parameters, log_densities, data, days.count, self._coords(layout))

    def _estimate(
        self, layout: Layout, days: Days, settings: Settings, previous: "CopulaFit | None"
    ) -> tuple[Estimate, State | None]:
        """The estimate and, if filtering cannot find them, the states after the last day.

        States have a leading axis that matches `estimate.sample(PARTICLES)`.
        """
        problem = self._problem(layout, days)
        if not problem.parameters and settings.method != "mle":
            raise InputError(
                f"This model has no parameter left for {settings.method!r} to sample. Use "
                "method 'mle', or free its levels."
            )
        if previous is not None:
            problem = problem.started_at(previous._estimate.point)
        return estimate(problem, settings, self.OBJECTIVE), None

    def _extend(self, layout: Layout, history: "pd.DataFrame") -> Layout:
        """The layout that serves all uniforms in `history` and the next day; for dated groups."""
        return layout

    def _informed(self, **news: Any) -> "Copula":
        """The specification with later covariates or dated groups."""
        raise InputError(f"The {self.structure} copula takes no {' or '.join(news)} in an update.")

    def _check_choices(self) -> None:
        """For `__post_init__`."""
        check_choice("The copula", self.structure, self.STRUCTURES)
        if self.family not in self.FAMILIES:
            raise InputError(
                f"The {self.structure} copula has no family {self.family!r}; choose one of "
                f"{listing(self.FAMILIES, 99)}."
            )

    def _method(self, method: str | None) -> str:
        if method is not None and method not in self.METHODS:
            raise InputError(
                f"The {self.structure} copula cannot be fitted by {method!r}; choose one of "
                f"{listing(self.METHODS)}."
            )
        return method or self.METHODS[0]

    def _fit(
        self, uniforms: "pd.DataFrame", settings: Settings, previous: "CopulaFit | None" = None
    ) -> "CopulaFit":
        """Fit checked uniforms. Raises no warning, so threads may call it."""
        from bayesfc.copulas.fitting import fit_copula

        return fit_copula(self, uniforms, settings, previous)

    def fit(
        self,
        uniforms: Any,
        method: str | None = None,
        *,
        seed: int = 0,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        start: "CopulaFit | None" = None,
        progress: bool = True,
    ) -> "CopulaFit":
        """Fit the copula alone, on probability integral transforms (dates by assets).

        The options are those of `Model.fit`.
        """
        settings = Settings(self._method(method), seed, chains, draws, warmup, progress)
        fit = self._fit(as_uniforms(uniforms), settings, start)
        warn_unreliable(fit.problems)
        return fit

    def at(
        self, params: Mapping[str, Any], *, assets: Sequence[str] | int | None = None
    ) -> "CopulaFit":
        """The copula at given parameters, before any day, to `simulate` from or to `score`.

        Each value is one number, or numbers by label. The assets are those of the copula's groups;
        without groups, give their names or their number.
        """
        from bayesfc.copulas.fitting import assume_copula

        return assume_copula(self, params, assets)

    def numpyro_model(self, uniforms: Any, *, seed: int = 0) -> Callable[[], None]:
        """The posterior as a plain NumPyro model of no arguments, given groups and targets."""
        if "nuts" not in self.METHODS:
            raise InputError(f"The {self.structure} copula is not Bayesian; use its `fit`.")
        days = Days.from_uniforms(as_uniforms(uniforms))
        layout = self._learn(days, Settings("nuts", seed), None)
        return self._problem(layout, days).numpyro_model()
