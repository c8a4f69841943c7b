"""Which areas' direct estimates are sound enough to enter a model.

References
----------
MDSF and CEPAL (2021), Estimaciones comunales de pobreza, 4.3.
"""

from dataclasses import dataclass

import pandas as pd

from sae_core.language import msg

REASON_TITLES = {
    "n": msg("small sample"),
    "deff": msg("low design effect"),
    "cases": msg("few cases"),
    "df": msg("few degrees of freedom"),
}


@dataclass(frozen=True, kw_only=True)
class InclusionRule:
    """An area with `include_df` degrees of freedom is in. Any other is out if it fails one of the four tests."""

    include_df: int = 14
    exclude_n: int = 50
    exclude_deff: float = 1.0
    exclude_cases: int = 15
    exclude_df: int = 2


@dataclass(frozen=True, eq=False)
class Inclusion:
    rule: InclusionRule
    measures: pd.DataFrame  # n, deff, cases and df, as the rule saw them
    automatic: pd.Series
    failures: pd.DataFrame  # by area, a flag for each test that could be made

    @property
    def included(self) -> pd.Series:
        return ~self.failures.any(axis=1)

    @property
    def reasons(self) -> pd.Series:
        """For each excluded area, the tests that it failed, joined by plus signs."""
        failed = self.failures[~self.included]
        return pd.Series(["+".join(failed.columns[row]) for row in failed.to_numpy()], failed.index, dtype="str")

    @property
    def counts(self) -> dict[str, int]:
        """As in the official table 8: an area counts under every test that it fails."""
        return {
            "automatic": int(self.automatic.sum()),
            **{test: int(count) for test, count in self.failures.sum().items()},
            "included": int(self.included.sum()),
            "excluded": int((~self.included).sum()),
        }


def apply_inclusion(direct: pd.DataFrame, rule: InclusionRule) -> Inclusion:
    """A test whose column is empty throughout is skipped. No usable variance counts as a design effect of 0."""
    direct = direct.reindex(columns=["n", "deff", "cases", "df"]).assign(deff=_official_deff(direct))
    automatic = direct["df"] >= rule.include_df
    tests = {
        "n": direct["n"] < rule.exclude_n,
        "deff": direct["deff"].fillna(0) < rule.exclude_deff,
        "cases": direct["cases"] < rule.exclude_cases,
        "df": direct["df"] <= rule.exclude_df,
    }
    possible = {test: failed & ~automatic for test, failed in tests.items() if direct[test].notna().any()}
    return Inclusion(rule, direct, automatic, pd.DataFrame(possible, index=direct.index, dtype=bool))


def _official_deff(direct: pd.DataFrame) -> pd.Series:
    """Against simple random sampling without replacement (5.5), wherever the weights expand the sample."""
    n, people = direct["n"], direct.reindex(columns=["weight"])["weight"]
    return direct["deff"] * ((people - 1) / (people - n)).where(people > 2 * n, 1.0)
