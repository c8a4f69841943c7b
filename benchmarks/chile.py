"""Speed on Chile's real files, and the preset beside the ministry's 2017 rates: python -m benchmarks.chile"""

import sys

import pandas as pd

from benchmarks.timing import median_seconds
from tests.shared import FOLDER, real_file
from tests.study.test_real_data import CLASSES, COVARIATES, chile, official_rates
from tests.study.test_real_pipeline import chile_preset

SEVEN = {"covariates": COVARIATES, "selection": "none"}
VARIANTS = {
    "preset": {},
    "every area": {"inclusion": "all"},
    "seven covariates": SEVEN,
    "seven covariates, every area": {**SEVEN, "inclusion": "all"},
}


def closeness() -> pd.DataFrame:
    official, found = official_rates(), {}
    finished = chile_preset(*({"name": name, "method": "fay_herriot", **keys} for name, keys in VARIANTS.items()))
    for result in finished.estimators:
        table = result.tables["poverty_rate"]
        theirs = official.reindex(table.index).astype(float)
        found[result.name] = {
            "comunas": theirs.count(),
            "included": (table["source"] == "model").sum(),
            "pearson": table["estimate"].corr(theirs),
            "spearman": table["estimate"].corr(theirs, method="spearman"),
            "national": result.levels["national"]["poverty_rate"]["estimate"].iloc[0],
            "national_by_ministry": (theirs * finished.data.population).sum()
            / finished.data.population[theirs.dropna().index].sum(),
            "mean_absolute_difference": (table["estimate"] - theirs).abs().mean(),
            "median_cv": table["cv"].median(),
        }
    return pd.DataFrame(found).T


if __name__ == "__main__":
    if not FOLDER.is_dir():
        sys.exit("The real data is absent. Set SAE_ATLAS_SHARED to its folder.")
    estimators = [
        {"method": "direct"},
        {"method": "fay_herriot", "covariates": COVARIATES, "factors": ["region"]},
        {"method": "census_eb", "factors": CLASSES},
    ]
    ours = median_seconds(lambda: chile(*estimators), 3)
    baseline = median_seconds(lambda: pd.read_csv(real_file("chile_casen2017/survey.csv.gz")), 3)
    print(
        f"files to estimates: {ours:.1f} s (target 30); {ours / baseline:.0f} times pandas reading the survey "
        f"({baseline:.2f} s)"
    )
    print(closeness().round(4).to_string())
