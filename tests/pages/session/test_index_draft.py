import pandas as pd

from pages.session.index_draft import possible_deprivations, set_index, set_weight, stray_values
from sae_core.study.inputs.sources import Sources
from sae_core.tables.options import ReadOptions


def test_weights_stay_with_their_deprivations():
    target = {"deprivations": ["a", "b", "c"]}
    set_weight(target, "b", 3)
    target["deprivations"] = ["b", "c", "d"]
    set_weight(target)
    assert target["deprivation_weights"] == {"b": 3, "c": 1, "d": 5 / 3}
    set_index(target, on=False)
    assert target == {}


def test_columns_of_0_and_1_are_offered_and_their_stray_codes_found(tmp_path):
    columns = {"water": [0, 1, 9, 0, 1], "roof": [0.0, 1, None, 1, 0], "age": [0, 1, 30, 40, 50], "sex": list("mfmff")}
    pd.DataFrame(columns).to_csv(tmp_path / "survey.csv", index=False)
    table = Sources(tmp_path).table("survey.csv", ReadOptions())
    assert possible_deprivations(table) == ["water", "roof"]
    assert [stray_values(table, column) for column in ("water", "roof")] == [["9"], []]
