import numpy as np
import pandas as pd
import pytest

from sae_core.area_level.synthetic import sample_size_weights
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from tests.shared import Case, reference_data


def provinces(delta):
    rows, size = reference_data("incomedata.csv.gz"), reference_data("sizeprov.csv").set_index("prov")["Nd"]
    design, poor = SampleDesign.declare(rows["weight"].to_numpy()), (rows["income"] < 6557.143).to_numpy(float)
    totals = direct_estimates(design, poor, rows["prov"], total=True).loc[size.index]
    weights = sample_size_weights(totals["weight"].to_numpy(), size.to_numpy(float), delta)
    return (totals["estimate"] / size).to_numpy(), weights


@pytest.mark.parametrize("delta", [1, 1.5])
def test_sample_size_dependent_composite(delta):
    case, (direct, weights) = Case("indirect_pssynt_ssd"), provinces(delta)
    theirs = case[f"ssd_delta_{delta}"]
    case.close(weights, theirs["CompWeight"])
    case.close(weights * direct + (1 - weights) * case["pssynt"]["PsSynthetic"], theirs["ssd"])


def test_molinas_printed_composite_weights():
    ours = pd.Series(provinces(1)[1]).describe()[["min", "25%", "50%", "mean", "75%", "max"]]
    np.testing.assert_allclose(ours, [0.4846, 0.8800, 0.9779, 0.9224, 1, 1], rtol=0, atol=5e-5)
