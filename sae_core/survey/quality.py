"""The rule that says whether an estimate can be published."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from sae_core.language import N_, msg
from sae_core.problems import InputError
from sae_core.survey.direct import direct_intervals
from sae_core.survey.indicators import Indicator

QUALITY_TITLES = {"publish": msg("Reliable"), "caution": msg("Use with caution"), "suppress": msg("Suppressed")}
RATE_RULE_TITLES = {"width": msg("Width of the interval"), "cv": msg("CV")}
# What each measure of a direct estimate's sample is called in the tables.
SAMPLE_MEASURES = ["n", "households", "df", "n_eff", "cases", "log_cv"]
# A rate's interval may span the rate and this much, and is suppressed beyond twice the rate and the second.
RELIABLE_ALLOWANCE, SHOWN_ALLOWANCE = 0.02, 0.10

_CV_KEYS = frozenset({"caution_cv", "suppress_cv", "rare_se", "caution_log_cv"})
_WIDTH_IN_ERRORS = 3.92  # of a normal 95% interval


class QualityRule(BaseModel):
    """The limits of `[quality]`. Rates are judged by their interval's width or their CV, and the rest by their CV."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    rates: Literal["auto", "width", "cv"] = Field(
        "auto",
        title=N_("Judge rates by"),
        description=N_("Automatic: by the width of their interval, unless you set a limit of the CV."),
    )
    caution_width: float = Field(0.25, gt=0, le=0.3, title=N_("Rates: caution above this width"))
    suppress_width: float = Field(0.40, gt=0, le=1, title=N_("Rates: suppress above this width"))
    caution_cv: float = Field(0.20, gt=0, le=10, title=N_("Caution above this CV"))
    suppress_cv: float = Field(0.30, gt=0, le=10, title=N_("Suppress above this CV"))
    rare_se: float = Field(0.02, ge=0, le=1, title=N_("Never suppress a rate with a standard error below"))
    min_households: int = Field(5, ge=0, title=N_("Confidentiality: fewest households behind a figure"))
    min_df: int = Field(8, ge=0, title=N_("Direct estimates: degrees of freedom needed to be reliable"))
    min_n: int = Field(10, ge=0, title=N_("Direct estimates: suppress with fewer households than"))
    caution_n: int = Field(0, ge=0, title=N_("Direct estimates: rows needed to be reliable"))
    caution_n_eff: float = Field(0.0, ge=0, title=N_("Direct estimates: effective size needed to be reliable"))
    caution_cases: int = Field(0, ge=0, title=N_("Direct rates: cases needed to be reliable"))
    caution_log_cv: float = Field(0.0, ge=0, le=10, title=N_("Direct rates: caution above this log-CV (0: no limit)"))

    @model_validator(mode="after")
    def _settled(self) -> "QualityRule":
        for limit in ("cv", "width"):
            if getattr(self, f"caution_{limit}") > getattr(self, f"suppress_{limit}"):
                text = msg(
                    "[quality] {first} is above {second}. Lower the first or raise the second.",
                    first=f"caution_{limit}",
                    second=f"suppress_{limit}",
                )
                raise InputError(text)
        if self.rates == "auto":
            given = self.model_fields_set
            by_cv = given & _CV_KEYS and not given & {"caution_width", "suppress_width"}
            # Not marked as set, so a saved study holds only the keys that it was given.
            object.__setattr__(self, "rates", "cv" if by_cv else "width")
        return self

    @property
    def idle_keys(self) -> set[str]:
        """The limits that are not set, and belong to the other way of judging rates."""
        idle = {"caution_width", "suppress_width"} if self.rates == "cv" else {"rare_se", "caution_log_cv"}
        return idle - self.model_fields_set

    def judges_by_width(self, indicator: Indicator) -> bool:
        """Whether the indicator is a rate, or the count that goes with one, and such are judged by their interval."""
        return self.rates == "width" and (indicator.is_rate or is_count(indicator))

    def width_limits(self, rate: pd.Series) -> tuple[pd.Series, pd.Series]:
        """The widest interval of a reliable rate, and of a published one. A rate and its complement fare alike."""
        smaller = np.minimum(rate, 1 - rate).clip(lower=0)
        return (
            (smaller + RELIABLE_ALLOWANCE).clip(upper=self.caution_width),
            (2 * smaller + SHOWN_ALLOWANCE).clip(upper=self.suppress_width),
        )

    def error_verdicts(self, table: pd.DataFrame, indicator: Indicator) -> pd.Series:
        """Judge the size of the error alone, from `estimate`, `mse`, `lower` and `upper`.

        A count is judged as a rate of its `people`, and by its CV where those are not known.
        """
        no_mse = table["mse"].isna()
        # An estimate of 0 has no finite CV, which is as bad as a large one.
        cv = coefficient_of_variation(table["estimate"], table["mse"]).fillna(np.inf)
        rare = indicator.is_rate & (np.sqrt(table["mse"]) < self.rare_se)
        by_cv = _verdicts(~no_mse & (cv > self.suppress_cv) & ~rare, cv > self.caution_cv)
        if not self.judges_by_width(indicator):
            return by_cv
        people = table["people"] if indicator.is_total else pd.Series(1.0, table.index)
        width = interval_width(table) / people
        reliable, shown = self.width_limits(table["estimate"] / people)
        return _verdicts(~no_mse & (width > shown), no_mse | (width > reliable)).where(people > 0, by_cv)

    def shortfalls(self, sample: pd.DataFrame) -> pd.DataFrame:
        """For each threshold in force on a direct estimate's sample, which areas miss it."""
        least = {"df": self.min_df, "n": self.caution_n, "n_eff": self.caution_n_eff, "cases": self.caution_cases}
        missed = {column: sample[column] < limit for column, limit in least.items() if limit}
        if self.caution_log_cv:
            missed["log_cv"] = sample["log_cv"] > self.caution_log_cv
        return pd.DataFrame(missed, index=sample.index, dtype=bool)

    def sample_verdicts(self, sample: pd.DataFrame) -> pd.Series:
        """Judge the sample alone, from `SAMPLE_MEASURES`. Where households are not known, rows stand for them."""
        few = sample["households"].fillna(sample["n"]) < max(self.min_n, self.min_households)
        return _verdicts(few, self.shortfalls(sample).any(axis=1))

    def verdicts(self, table: pd.DataFrame, indicator: Indicator) -> pd.Series:
        """Judge each row's error and, where its `source` is direct, its sample."""
        of_sample = self.sample_verdicts(table.reindex(columns=SAMPLE_MEASURES)).mask(table["mse"].isna(), "suppress")
        return worst(self.error_verdicts(table, indicator), of_sample.where(table["source"] == "direct", "publish"))

    def direct_verdicts(self, direct: pd.DataFrame, indicator: Indicator) -> pd.Series:
        """Judge direct estimates, given as `estimate` and `variance` with whatever measures of quality they have."""
        return self.verdicts(as_estimates(direct, indicator), indicator)


def as_estimates(direct: pd.DataFrame, indicator: Indicator) -> pd.DataFrame:
    """Return direct estimates with the columns that a rule looks at."""
    table = direct.reindex(columns=direct.columns.union([*SAMPLE_MEASURES, "weight"]))
    lower, upper = direct_intervals(table, indicator)
    cv = coefficient_of_variation(table["estimate"], table["variance"])
    return table.assign(mse=table["variance"], cv=cv, lower=lower, upper=upper, people=table["weight"], source="direct")


def is_count(indicator: Indicator) -> bool:
    """Whether the indicator is a number of people, which is a rate times the population."""
    return indicator.is_total and (indicator.fgt_order == 0 or bool(indicator.categories) or indicator.counts_cases)


def worst(first: pd.Series, *others: pd.Series) -> pd.Series:
    """Return each row's lowest verdict. A row that one of `others` lacks is not lowered by it."""
    every = np.array([first, *(other.reindex(first.index) for other in others)], dtype=object)
    return _verdicts(pd.Series((every == "suppress").any(axis=0), first.index), (every == "caution").any(axis=0))


def at_best(verdict: str, where: pd.Series) -> pd.Series:
    """Return `verdict` where the condition holds, and `publish` elsewhere."""
    return pd.Series(np.where(where, verdict, "publish"), index=where.index)


def interval_width(table: pd.DataFrame) -> pd.Series:
    """Return the width of the 95% interval, or of the normal one where a row has only an MSE."""
    return (table["upper"] - table["lower"]).fillna(_WIDTH_IN_ERRORS * np.sqrt(table["mse"]))


def coefficient_of_variation(estimate: pd.Series, mse: pd.Series) -> pd.Series:
    """Return the root MSE over the absolute estimate. An estimate of 0 has none."""
    return np.sqrt(mse) / estimate.abs().where(estimate != 0)


def _verdicts(suppress: pd.Series, caution: pd.Series) -> pd.Series:
    return pd.Series(np.select([suppress, caution], ["suppress", "caution"], "publish"), index=suppress.index)
