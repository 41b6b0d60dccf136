"""`bayesfc inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesfc.cli import common
from bayesfc.cli.console import Console, bullets, number, table
from bayesfc.cli.options import DropUnusable, Files, ReadingFlags, Until, check_output

MOST_ASSETS_SHOWN = 50


def inspect(
    files: Files,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the clean returns as CSV."),
    ] = None,
    until: Until = None,
    drop_unusable: DropUnusable = False,
    *,
    reading: ReadingFlags,
    console: Console,
) -> None:
    """Say what is read from a file, and how."""
    from bayesfc.data.files import write_csv
    from bayesfc.data.histories import describe_columns, find_splits, unusable

    check_output(output, *files)
    data = reading.read(files, until=until, drop_unusable=drop_unusable)
    if output is not None:
        write_csv(data, output)
        console.status(f"Wrote {output}")

    columns, spec = describe_columns(data), ".4f" if data.attrs["kind"] == "uniform" else ".2%"
    rows = [
        (
            name,
            first or "-",
            last or "-",
            f"{count:,}",
            f"{gaps:,}",
            *(number(x, spec) for x in rest),
        )
        for name, first, last, count, gaps, *rest in columns.head(MOST_ASSETS_SHOWN).itertuples()
    ]
    splits = find_splits(data) if data.attrs["kind"] != "uniform" else []
    hidden = len(columns) - len(rows)
    header = ("Asset", "First", "Last", "Values", "Missing", "Std. dev.", "Lowest", "Highest")
    console.result(
        {
            "assets": data.columns,
            **common.span(data),
            **{key: data.attrs[key] for key in ("kind", "frequency", "notes")},
            "columns": columns,
            "unusable": unusable(data),
            "splits": [dict(zip(("asset", "date", "return"), s, strict=True)) for s in splits],
        },
        f"Assets: {data.shape[1]:,}\nHistory: {common.span_text(data, data)}\n"
        f"Kind: {data.attrs['kind']}",
        table(header, rows, left=3),
        f"--json gives the other {hidden:,} assets." if hidden else "",
        bullets("Notes:", data.attrs["notes"]),
    )
