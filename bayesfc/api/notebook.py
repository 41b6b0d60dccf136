"""Results as HTML tables, for a notebook. All text is escaped."""

from collections.abc import Iterable
from html import escape

import pandas as pd

MOST_ROWS = 60


def html_view(
    result: object, problems: Iterable[str], caption: str, table: pd.DataFrame | None = None
) -> str:
    """The result's one-line description, why it cannot be trusted if so, and a table."""
    parts = [f"<p><strong>{escape(repr(result)[1:-1])}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {escape(problem)}</p>" for problem in problems]
    parts.append(f"<p>{escape(caption)}</p>")
    if table is not None:
        parts.append(table.to_html(max_rows=MOST_ROWS, float_format="{:.4g}".format, na_rep="–"))
    # These classes stop a notebook from reading a ticker's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
