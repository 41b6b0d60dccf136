"""Templates to files. Every value is escaped, and a page loads nothing from elsewhere."""

import base64
import io
import re
from functools import cache
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bayesfc.data.files import PathLike, atomic_path
from bayesfc.data.periods import date_text
from bayesfc.report import formats
from bayesfc.version import __version__

# Matplotlib names clip paths and markers at random.
_RANDOM_ID = re.compile(r'(?:(?<=id=")|(?<=#))(?:[pmh]|image|C\w+_\w+_)[0-9a-f]{10}\b')
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def write_page(template: str, path: PathLike, /, **context: Any) -> None:
    """Render a file of `templates/`, and write it atomically."""
    page = _environment().get_template(template).render(context)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def data_address(figure: Figure) -> str:
    """A figure as the address of an SVG image, the same on every run."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=_NO_METADATA, facecolor="white")
    drawing = re.sub(r"\s*\n\s*", " ", buffer.getvalue())
    drawing = drawing[drawing.index("<svg") :]
    names: dict[str, str] = {}
    drawing = _RANDOM_ID.sub(lambda found: names.setdefault(found[0], f"n{len(names)}"), drawing)
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    names = ("percent", "count", "number", "money", "level", "plural")
    environment.filters.update({name: getattr(formats, name) for name in names})
    environment.filters.update(date=date_text, data_address=data_address)
    environment.globals.update(version=__version__)
    return environment
