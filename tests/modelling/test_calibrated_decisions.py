"""On data from the model, what an atlas calls a chance comes true that often."""

import numpy as np
import pytest

from benchmarks import decisions


@pytest.mark.thorough
def test_chances_and_intervals_are_calibrated():
    found = decisions.fay_herriot("model_scale", "region", samples=8)
    stated, observed, cases = (found.chances[column] for column in ("stated", "observed", "cases"))
    assert ((observed - stated).abs() <= 3.5 * np.sqrt(stated * (1 - stated) / cases) + 1 / cases).all()
    assert found.coverage.between(0.92, 0.98).all()
