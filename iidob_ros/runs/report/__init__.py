"""One self-contained HTML page that explains a simulation, a run or a replay."""

from iidob_ros.runs.report.page import write_report

__all__ = ["write_report"]
