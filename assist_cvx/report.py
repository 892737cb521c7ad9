"""One self-contained HTML page about a fitted model."""

from assist_cvx.explain.page import write_report

__all__ = ["write_report"]
