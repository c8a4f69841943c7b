"""Speed on Chile's real files, and the preset beside the ministry's 2017 rates: python -m benchmarks.chile"""

import statistics
import sys
import time

import pandas as pd

from benchmarks.timing import median_seconds
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from sae_core.study.schema import parse_study
from tests.shared import FOLDER, real_file
from tests.study.test_real_data import CLASSES, COVARIATES, chile, chile_values, official_rates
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


def combined_seconds() -> float:
    """Time the combined estimator on files that are read afresh, with its own choice and checks of covariates."""
    study = parse_study(chile_values({"method": "combined"}))
    data = load_data(study.data, Sources(real_file("chile_casen2017")))
    start = time.perf_counter()
    run(study, data)
    return time.perf_counter() - start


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
    combined = statistics.median(combined_seconds() for _ in range(3))
    print(f"pandas reads the survey: {baseline:.2f} s")
    print(f"three estimators, from files to estimates: {ours:.1f} s, or {ours / baseline:.0f} times that")
    print(f"combined, once the files are read: {combined:.1f} s, or {combined / baseline:.0f} times that")
    print(closeness().round(4).to_string())
