"""The rule that says whether an estimate can be published."""

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, model_validator

from sae_core.language import N_, msg
from sae_core.problems import InputError

QUALITY_TITLES = {"publish": msg("Reliable"), "caution": msg("Use with caution"), "suppress": msg("Suppressed")}


class QualityRule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    caution_cv: float = Field(0.20, gt=0, le=10, title=N_("Caution above this CV"))
    suppress_cv: float = Field(0.30, gt=0, le=10, title=N_("Suppress above this CV"))
    rare_se: float = Field(0.02, ge=0, le=1, title=N_("Never suppress a rate with a standard error below"))
    min_df: int = Field(8, ge=0, title=N_("Direct estimates: degrees of freedom needed to be reliable"))
    min_n: int = Field(10, ge=0, title=N_("Direct estimates: suppress with fewer rows than"))
    caution_n: int = Field(0, ge=0, title=N_("Direct estimates: rows needed to be reliable"))
    caution_n_eff: float = Field(0.0, ge=0, title=N_("Direct estimates: effective size needed to be reliable"))
    caution_cases: int = Field(0, ge=0, title=N_("Direct rates: cases needed to be reliable"))
    caution_log_cv: float = Field(0.0, ge=0, le=10, title=N_("Direct rates: caution above this log-CV (0: no limit)"))

    @model_validator(mode="after")
    def _ordered(self) -> "QualityRule":
        if self.caution_cv > self.suppress_cv:
            raise InputError(msg("[quality] caution_cv is above suppress_cv. Lower the first or raise the second."))
        return self

    def shortfalls(self, table: pd.DataFrame) -> pd.DataFrame:
        """For each threshold in force, which direct estimates miss it."""
        least = {"df": self.min_df, "n": self.caution_n, "n_eff": self.caution_n_eff, "cases": self.caution_cases}
        missed = {column: table[column] < limit for column, limit in least.items() if limit}
        if self.caution_log_cv:
            missed["log_cv"] = table["log_cv"] > self.caution_log_cv
        return pd.DataFrame({"cv": table["cv"].fillna(np.inf) > self.caution_cv, **missed})

    def verdicts(self, table: pd.DataFrame, *, is_rate: bool) -> pd.Series:
        """Judge rows that have `mse`, `cv`, `source` and the measures of a direct estimate."""
        direct, no_mse = table["source"] == "direct", table["mse"].isna()
        # An estimate of 0 has no finite CV, which is as bad as a large one.
        cv = table["cv"].fillna(np.inf)
        rare = is_rate & (np.sqrt(table["mse"]) < self.rare_se)
        suppress = (~no_mse & (cv > self.suppress_cv) & ~rare) | (direct & (no_mse | (table["n"] < self.min_n)))
        caution = (cv > self.caution_cv) | (direct & self.shortfalls(table).any(axis=1))
        return pd.Series(np.select([suppress, caution], ["suppress", "caution"], "publish"), index=table.index)

    def direct_verdicts(self, direct: pd.DataFrame, *, is_rate: bool) -> pd.Series:
        """Judge direct estimates, given as `estimate` and `variance` with whatever measures of quality they have."""
        table = direct.reindex(columns=direct.columns.union(["n", "df", "n_eff", "cases", "log_cv"]))
        cv = coefficient_of_variation(table["estimate"], table["variance"])
        return self.verdicts(table.assign(mse=table["variance"], cv=cv, source="direct"), is_rate=is_rate)


def coefficient_of_variation(estimate: pd.Series, mse: pd.Series) -> pd.Series:
    """Return the root MSE over the absolute estimate. An estimate of 0 has none."""
    return np.sqrt(mse) / estimate.abs().where(estimate != 0)
