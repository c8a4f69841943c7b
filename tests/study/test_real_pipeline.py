import numpy as np

from tests.shared import real_file
from tests.small_study import notices, run_values
from tests.study import real_studies
from tests.study.official import close, mean_by, table


def chile_preset(*estimators):
    values = {
        "format": 1,
        "preset": "chile",
        "levels": ["region", "national"],
        "survey": {"file": "survey.csv.gz", "area": "dam2", **real_studies.DESIGN},
        "target": {"column": "ingreso", "poverty_line": "lp"},
        "areas": {"file": "covariates_admin2020.csv", "area": "comuna"},
        "census": {"file": "census_cells.csv.gz", "area": "dam2", "count": "n"},
        "map": {"boundaries": "chile-comunas"},
    }
    return run_values(values | ({"estimator": list(estimators)} if estimators else {}), real_file("chile_casen2017"))


def test_the_preset_on_casen_adds_up_and_warns_of_the_inclusion_rule():
    finished = chile_preset()
    data, found = finished.data, table(finished, "fh")
    survey = data.survey.table.table.frame
    weights = data.survey.design.weights
    regions = data.survey.area.map(data.regions.to_dict()).astype("str")
    poor = survey["ingreso"].astype(float) < survey["lp"].astype(float)
    direct = mean_by(poor, poor * 0 + weights, regions)
    close(mean_by(found["estimate"], data.population[found.index], data.regions), direct)
    assert len(found) >= 345
    assert len(direct) == 16
    assert found["estimate"].between(0, 1).all()
    assert set(found["mse_stage"]) == {"after_benchmarking"}
    assert (found["source"][found["excluded"].notna()] == "synthetic").all()
    assert "of the 324 sampled areas" in notices(finished)["most_areas_excluded"]


def test_montevideo_by_sex():
    study = real_studies.MONTEVIDEO_EB
    (eb,) = study["estimator"]
    estimators = [*real_studies.MONTEVIDEO["estimator"], {**eb, "factors": ["anoest"], "transformation": "log_shift"}]
    estimators = [block if block["name"] == "direct" else {**block, "replicates": 20} for block in estimators]
    values = {**study, "target": {**study["target"], "by": "sexo"}, "estimator": estimators}
    finished = run_values(values, real_file("uruguay_montevideo"))
    survey = finished.data.survey.table.table.frame
    assert list(finished.data.groups) == ["1", "2"]
    for sex in finished.data.groups:
        own = survey[survey["sexo"].astype(int) == int(sex)]
        rates = mean_by(own["ingreso"] < own["lp"], own["fep"], own["segm"])
        close(np.sort(table(finished, "direct", group=sex)["estimate"]), np.sort(rates))
        for name in ("fh", "eb"):
            found = table(finished, name, group=sex)
            assert found["mse"].count() > 1040
            assert found["estimate"].between(0, 1).all()
