"""The user's half of the copula protocol: a specification that learns a structure and is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine, State, log_densities
from bayesfc.inference.estimate import Estimate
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

    def _coords(self, layout: Layout) -> dict[str, list[str]]:
        """Labels for the dimensions of the parameters."""
        return {"asset": list(layout.assets), "group": list(layout.labels)}

    def _problem(self, layout: Layout, days: Days) -> Problem:
        """The likelihood to estimate, with the user's priors in place."""
        engine = self._engine(layout)
        parameters = with_priors(self._parameters(layout), getattr(self, "priors", None))
        data = (engine, engine.prepare(days))
        return Problem(parameters, log_densities, data, days.count, self._coords(layout))

    def _estimate(
        self, layout: Layout, days: Days, settings: Settings, previous: "CopulaFit | None"
    ) -> tuple[Estimate, State | None]:
        """The estimate and, if filtering cannot find them, the states after the last day.

        States have a leading axis that matches `estimate.sample(PARTICLES)`.
        """
        raise NotImplementedError

    def _extend(self, layout: Layout, history: Days) -> Layout:
        """The layout that serves all days in `history` and the next; for groups that change."""
        return layout

    def fit(self, uniforms: "pd.DataFrame", method: str | None = None) -> "CopulaFit":
        raise NotImplementedError

    def numpyro_model(self, uniforms: "pd.DataFrame") -> Callable[[], None]:
        raise NotImplementedError


def with_priors(parameters: dict[str, Parameter], priors: Any) -> dict[str, Parameter]:
    raise NotImplementedError
