"""The three estimators with their MSEs on Chile's real files: python -m benchmarks.chile"""

import sys

import pandas as pd

from benchmarks.timing import median_seconds
from tests.shared import FOLDER, real_file
from tests.study.test_real_data import CLASSES, COVARIATES, chile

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
