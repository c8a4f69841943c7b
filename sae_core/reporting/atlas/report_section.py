"""What a section of the methodological report can hold."""

from dataclasses import dataclass, field

from sae_core.problems import Notice
from sae_core.reporting.figures import Chart
from sae_core.reporting.steps.step import Listing

MOST_MAPS = 12


@dataclass(kw_only=True)
class ReportSection:
    """A section's heading, with its text, tables, charts and maps."""

    title: str
    depth: int = 2
    paragraphs: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    tables: list[Listing] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    maps: list[tuple[str, bytes]] = field(default_factory=list)
    entries: list[str] = field(default_factory=list)
    listing: str = ""
