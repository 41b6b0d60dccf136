"""Figures in one style, made without pyplot, so that no global state changes."""

import io
import re
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

INK, GREY, RULE = "#1c2430", "#5d6877", "#dfe3e8"
BLUE, RED = "#2b5d8c", "#b3362b"
# Told apart by readers who confuse red and green.
COLOURS = (BLUE, "#d9820b", "#2a9d8f", RED, "#7a5aa6", "#56b4e9", "#8c6d46", GREY)
WIDTH = 7.5  # inches
FONT_SIZE = 9

# Text options under which a user's `$x$` or `a_b` is shown as it is.
literal: dict[str, Any] = {"parse_math": False, "usetex": False}
# Control characters, and those that turn around the text that follows them.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class _ShownFigure(Figure):
    """A notebook shows this as a picture even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100, metadata={"Software": None})
        return picture.getvalue()


def new_figure(height: float = 3.0, width: float = WIDTH) -> Figure:
    """An empty figure; sizes are in inches."""
    return _ShownFigure(figsize=(width, height), layout="constrained", facecolor="white")


def axes(ax: Axes | None = None, height: float = 3.0, width: float = WIDTH) -> tuple[Figure, Axes]:
    """The user's axes as they are, or new ones in our style; and their figure."""
    if ax is not None:
        return ax.figure.figure, ax
    figure = new_figure(height, width)
    return figure, style(figure.add_subplot())


def style(ax: Axes) -> Axes:
    """Light rules and no box, whatever the user's defaults."""
    ax.set_facecolor("white")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(colors=GREY, labelsize=FONT_SIZE, left=False)
    ax.grid(False)
    ax.grid(axis="y", color=RULE, linewidth=0.6)
    ax.set_axisbelow(True)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set(color=GREY, fontsize=FONT_SIZE)
    return ax


def title(ax: Axes, text: str, *, unreliable: bool = False) -> None:
    """A heading, which also says if the figures below it cannot be trusted."""
    text, colour = (f"{text} (unreliable)", RED) if unreliable else (text, INK)
    ax.set_title(printable(text), loc="left", fontsize=FONT_SIZE + 1, color=colour, **literal)


def legend(ax: Axes, handles: list[Any], labels: list[str], **options: Any) -> None:
    """A legend of literal labels."""
    # Matplotlib would drop a label that starts with an underscore.
    box = ax.legend(handles, ["x"] * len(labels), frameon=False, fontsize=FONT_SIZE, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=printable(label), color=INK, **literal)


def percent_axis(axis: Any) -> None:
    """Label fractions as percentages."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{round(100 * x, 8) + 0:g}%".replace("-", "−"))
    )


def date_axis(axis: Any, index: pd.Index) -> None:
    """Short labels for dates; period numbers are left as they are."""
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=11)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))


def shorten(label: object, most: int = 24) -> str:
    """A user's label, cut to fit beside an axis."""
    text = " ".join(printable(str(label)).split())
    return text if len(text) <= most else f"{text[: most - 1]}…"


def printable(text: str) -> str:
    """The text with a replacement mark for each character that could disturb a page."""
    return _UNPRINTABLE.sub("\ufffd", text)
