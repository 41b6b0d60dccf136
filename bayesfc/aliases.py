"""The kinds of argument that the public functions take, for their signatures."""

from collections.abc import Mapping
from os import PathLike
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

# Dates down the rows. Polars, Arrow and xarray objects count as arrays.
Table: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | ArrayLike
# Numbers by ticker, or a table or a file that holds them.
Weights: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame | str | PathLike[str]
# "auto", a number of clusters, labels by ticker, or a table or a file that holds them.
GroupsOption: TypeAlias = (
    int | str | Mapping[str, str | int] | pd.Series | pd.DataFrame | PathLike[str]
)
