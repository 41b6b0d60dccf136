"""The link between the objects that users hold and the records that the core works on."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar, overload

Record = TypeVar("Record")


@dataclass(frozen=True, eq=False, repr=False)
class Facade(Generic[Record]):
    """The base of the results in `bayesfc.api`: documented methods over one record."""

    _record: Record


@overload
def record_of(result: Facade[Record]) -> Record: ...
@overload
def record_of(result: object) -> Any: ...
def record_of(result: Any) -> Any:
    """The record behind a user's result. Anything else is returned as it is."""
    return result._record if isinstance(result, Facade) else result
