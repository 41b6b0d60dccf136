"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the figure."""

from bayesfc.plot.correlations import correlation, dependence
from bayesfc.plot.losses import contributions, loss_distribution

__all__ = ["contributions", "correlation", "dependence", "loss_distribution"]
