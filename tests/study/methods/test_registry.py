from sae_core.study.methods import METHODS


def test_every_option_that_names_the_studys_own_data_is_declared_for_the_lab():
    naming = {"forced", "own_covariates", "heteroscedasticity", "leave_out", "shift"}
    for method in METHODS.values():
        assert naming & set(method.options.model_fields) <= set(method.data_options), method.name


def test_no_two_methods_share_a_place_in_the_recommendation():
    ranks = [method.census_rank for method in METHODS.values() if method.census_rank is not None]
    assert len(ranks) == len(set(ranks)) > 1
