"""Self-contained HTML pages, drawn from manifests and Parquet files alone."""

from surveil.output.report.run_page import write_report

__all__ = ["write_report"]
