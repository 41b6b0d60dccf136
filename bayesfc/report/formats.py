"""Numbers as a page shows them. A missing one is a dash."""

import math

MISSING = "–"


def _signed(value: float | None, pattern: str) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return format(value, f"z{pattern}").replace("-", "−")


def percent(value: float | None, digits: int = 2) -> str:
    return _signed(value, f",.{digits}%")


def count(value: float | None) -> str:
    return _signed(value, ",.0f")


def fixed(value: float | None, digits: int) -> str:
    return _signed(value, f",.{digits}f")


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for the very small or large."""
    if not value or not math.isfinite(value):
        return _signed(value, "g")
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 12:
        return _signed(value, f".{digits - 1}e")
    return _signed(value, f",.{max(digits - 1 - magnitude, 0)}f")


def money(value: float | None) -> str:
    """Whole units of any currency, or cents too for a small amount."""
    return fixed(value, 2 if value and abs(value) < 10 else 0)


def level(value: float) -> str:
    return f"{100 * value:.10g}%"


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
