"""R's results and real data, which live outside the repository."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("SAE_ATLAS_SHARED", ROOT.parent / "shared")).resolve()


def shared_file(name):
    if not FOLDER.is_dir():
        pytest.skip("the reference data is absent; set SAE_ATLAS_SHARED to its folder")
    return FOLDER / name


def real_file(name):
    return shared_file(f"realdata/{name}")


def reference_data(name):
    return pd.read_csv(shared_file(f"reference/data/{name}"))


class Case:
    """One of R's results, with the tolerance that comes with it."""

    def __init__(self, name):
        document = json.loads(shared_file(f"reference/expected/{name}.json").read_text(encoding="utf-8"))
        self.results, self.tolerance = document["results"], document["tolerance"]

    def __getitem__(self, key):
        return self.results[key]

    def close(self, actual, expected):
        rtol = self.tolerance.get("rtol") or self.tolerance["model_rtol"]
        np.testing.assert_allclose(
            np.asarray(actual, float), np.asarray(expected, float), rtol, self.tolerance.get("atol", 0)
        )

    def within_monte_carlo(self, actual, expected, their_se, our_se=0.0):
        """One value in 200 may miss, since their standard errors rest on few batches."""
        distance = np.abs(np.asarray(actual, float) - np.asarray(expected, float))
        misses = ~(distance <= self.tolerance["mc_sigmas"] * np.hypot(their_se, our_se))
        assert misses.sum() <= misses.size // 200


def by_area(columns):
    return pd.DataFrame(columns).set_index("area")
