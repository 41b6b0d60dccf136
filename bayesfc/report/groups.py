"""Names for groups. An estimated group has only a number, so its members name it."""

import pandas as pd


def group_names(groups: pd.Series, held: pd.Series, most: int = 3) -> dict[str, str]:
    """By label: the label itself, or for a number the members in which most is held."""
    order = held.abs().sort_values(ascending=False, kind="stable").index
    names = {}
    for label, members in pd.Series(order, groups[order]).groupby(level=0, sort=False):
        more = f" +{len(members) - most}" if len(members) > most else ""
        names[label] = ", ".join(members[:most]) + more if str(label).isdigit() else str(label)
    return names
