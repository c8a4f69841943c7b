"""A study's [publish] section: what an atlas shows, and what is said about it."""

from pydantic import Field

from sae_core.study.spec.base import Section

# Amounts in cents must stay exact in a browser and in a spreadsheet.
_LARGEST_FUND = 9e13


class FundSpec(Section):
    """A fund to allocate among the areas from their estimates."""

    amount: float = Field(gt=0, le=_LARGEST_FUND)
    estimator: str | None = None
    leave_out: list[str] = []
    publish: bool = False


class PublishSpec(Section):
    """The [publish] section: an atlas's description, and the results that it shows."""

    name: str = ""
    title: str = ""
    source: str = ""
    survey_year: str | int = ""
    census_year: str | int = ""
    poverty_line: str | float = ""
    currency: str = ""
    notes: str = ""
    estimators: list[str] | None = Field(None, min_length=1)
    indicators: list[str] | None = Field(None, min_length=1)
    fund: FundSpec | None = None
