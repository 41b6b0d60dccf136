"""Writing files so that a failure leaves the old one whole, and a spreadsheet runs nothing."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesfc.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

# A spreadsheet takes a cell that starts like this for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_unfinished: set[Path] = set()


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written. Call it before long work; it changes nothing."""
    target = _target(path)
    _create_beside(target, path).unlink()
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffixes, which replaces `path` if all goes well."""
    target = _target(path)
    temporary = _create_beside(target, path)
    _unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def discard_unfinished() -> None:
    """Remove the temporary files of writes under way, for a process that is about to end."""
    for temporary in list(_unfinished):
        temporary.unlink(missing_ok=True)


def write_csv(table: "pd.DataFrame | pd.Series", path: PathLike, *, index: bool = True) -> None:
    """Write a table atomically, with text that looks like a formula escaped."""
    frame = table.to_frame() if table.ndim == 1 else table
    safe = frame.rename(index=escape_formula, columns=escape_formula)
    safe = safe.rename_axis(index=[escape_formula(name) for name in frame.index.names])
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].map(escape_formula))
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=index, lineterminator="\n")


def escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _target(path: PathLike) -> Path:
    """The file that a write would replace, with links followed so that they survive."""
    try:
        target = Path(path).expanduser().resolve()
        if target.is_dir():
            reason = "it is a folder"
        elif target.exists() and not target.is_file():
            reason = "it is not a regular file"
        elif not target.parent.is_dir():
            reason = f"the folder '{Path(path).parent}' does not exist"
        elif target.exists() and not os.access(target, os.W_OK):
            reason = "it is read-only"
        else:
            return target
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error)
    raise _unwritable(path, reason)


def _create_beside(target: Path, path: PathLike) -> Path:
    temporary = target.with_name(f".{secrets.token_hex(6)}-{target.name[-60:]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from None
    return temporary


def _unwritable(path: PathLike, reason: str) -> InputError:
    return InputError(f"Cannot write '{path}': {reason}. Choose another output path.")
