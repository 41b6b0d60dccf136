"""Self-contained HTML pages."""

from bayesfc.report.risk import write_report

__all__ = ["write_report"]
