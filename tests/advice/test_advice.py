"""Each rule on data built to trigger it, and its remedy carried out."""

import copy
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from pages.session.remedies import apply_remedy, undo
from pages.session.workspace import Workspace
from sae_core.advice import Remedy, advice_lines, advise, recommend
from sae_core.advice.recommendation import lead_estimator
from sae_core.advice.registry import RULES, findings
from sae_core.language import Message
from sae_core.problems import InputError, Notice
from sae_core.study import runner
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study
from tests.shared import real_file
from tests.small_study import SmallStudy
from tests.study import real_studies
from tests.study.between_censuses import with_old_census
from tests.study.labour import FH as LABOUR_FH
from tests.study.labour import LabourStudy

FH = {"name": "fh", "method": "fay_herriot", "covariates": ["wealth"], "mse": "analytical"}
EB = {"name": "eb", "method": "census_eb", "covariates": ["age"], "factors": ["zone"], "replicates": 0}
COMBINED = {"name": "combined", "method": "combined"}
BUILDERS = {}


def triggers(rule, *, remedy=True):
    def register(build):
        BUILDERS[build.__name__] = (rule, remedy, build)
        return build

    return register


def small(folder, block, **options):
    study = SmallStudy(folder)
    study.values["estimator"] = [{**block, **options}]
    return study


def ready_made(folder, estimates, variance=0.01, **options):
    """Sixty areas on a grid, with a covariate from -1 to 1."""
    study, rng = LabourStudy(folder), np.random.default_rng(5)
    x, noise = rng.permutation(np.linspace(-1, 1, 60)), rng.normal(size=(60, 5))
    study.areas = study.areas.assign(x=x, y=estimates(x, noise[:, 0]), twin=x + 0.02 * noise[:, 1])
    study.areas["v"] = variance(study.areas["y"]) if callable(variance) else variance
    study.areas[["a", "b", "c", "d"]] = noise[:, 1:]
    del study.values["survey"], study.values["target"]
    return study.using({**FH, "covariates": ["x"], **options}, areas={"direct": "y", "variance": "v"})


def scale_income(study, logs):
    study.survey["income"] = (study.survey["income"] * np.exp(logs)).round(2)
    return study


def workspace_of(study):
    study.write()
    work = Workspace()
    work.sources = Sources(study.folder)
    work.adopt(parse_study(study.values))
    return work


def ran(work):
    work.run = runner.run(work.study(), work.data())
    return work.run


def assert_consistent(finished):
    """What holds of any run's advice: it is about one estimator, can all be followed, and has not been already."""
    found, study = advise(finished), finished.study
    assert {advice.estimator for advice in found} <= {lead_estimator(finished)}
    remedies = [advice.remedy for advice in found if advice.remedy]
    assert len(remedies) == 1 or not any(remedy.replaces for remedy in remedies)
    keys = [key for remedy in remedies for key in remedy.options]
    assert len(keys) == len(set(keys))
    lead = next(options for options in study.estimators if options.name == lead_estimator(finished))
    for remedy in remedies:
        assert remedy.found_in(study) is None
        assert remedy.publish != lead.name
        assert remedy.replaces or remedy.census or not remedy.holds_in(lead)


def rules_for(finished, name):
    return {advice.rule: advice for advice in findings(finished, name)}


@triggers("poor_transformation")
def lognormal_income_untransformed(folder):
    return small(folder, EB, transformation="none")


@triggers("ell")
def ell(folder):
    return small(folder, EB, method="ell", replicates=20)


@triggers("scale_of_rates")
def logit_of_rates_that_are_often_zero(folder):
    study = small(folder, FH, transformation="logit", smoothing="none")
    study.values["target"]["poverty_line"] = 400
    return study


@triggers("skewed_amounts")
def lognormal_area_means(folder):
    return ready_made(folder, lambda x, e: np.exp(0.2 * x + 0.8 * e), lambda y: (0.05 * y) ** 2)


@triggers("strict_inclusion")
def inclusion_rule_that_few_areas_pass(folder):
    study = small(folder, FH, inclusion="chile", include_df=99, exclude_n=30, exclude_deff=0, exclude_cases=0)
    study.survey = study.survey[(study.survey.index < 480) | (study.survey.index % 40 < 20)]
    return study


@triggers("misses_the_survey")
def census_much_older_than_the_survey(folder):
    study = small(folder, EB)
    study.census["age"] += 60
    return study


@triggers("outdated_census")
def census_more_rural_and_younger_than_the_survey(folder):
    return with_old_census(small(folder, EB))


@triggers("unlike_census")
def covariate_coded_otherwise_in_the_census(folder):
    study = small(folder, EB, covariates=["age", "rooms"])
    study.survey["rooms"], study.census["rooms"] = study.survey.index % 20, study.census.index % 20 + 4
    return study


@triggers("unmatched_variables", remedy=False)
def ages_in_years_and_in_classes(folder):
    study = small(folder, COMBINED)
    study.census["age"] = np.digitize(study.census["age"], [30, 45, 65]) + 1
    return study


@triggers("incomplete_data", remedy=False)
def area_without_its_covariate(folder):
    study = small(folder, FH)
    study.areas.loc[4, "wealth"] = np.nan
    return study


@triggers("household_size", remedy=False)
def census_without_sizes(folder):
    study = small(folder, EB)
    study.survey["members"], study.values["survey"]["size"] = 1 + study.survey.index % 3, "members"
    return study


@triggers("only_area_covariates")
def unit_context_model(folder):
    return small(folder, EB, covariates=["wealth"], factors=[])


@triggers("weights_follow_the_target")
def weights_that_rise_with_income(folder):
    return weights_that_follow_income(folder)


@triggers("weights_follow_the_target")
def pseudo_eb_with_a_sixth_sampled_informatively(folder):
    study = weights_that_follow_income(folder)
    study.values["estimator"][0]["method"], study.values["census"]["excludes_sample"] = "pseudo_eb", True
    return study


@triggers("outlying_areas")
def some_areas_far_more_unequal(folder):
    study = small(folder, EB)
    return scale_income(study, (study.survey.index < 280) * np.random.default_rng(3).normal(0, 0.8, 1200))


@triggers("informative_design")
def weights_that_follow_income(folder):
    study = small(folder, EB)
    study.survey["weight"] *= (study.survey["income"] / 1000) ** 0.3
    return study


@triggers("clustered_sample")
def alike_within_psus(folder):
    study = small(folder, EB)
    return scale_income(study, np.random.default_rng(1).normal(0, 0.4, 300)[study.survey["psu"]])


@triggers("raw_variances")
def unsmoothed_variances_from_four_psus(folder):
    study = small(folder, FH, smoothing="none")
    study.survey["psu"] = study.survey.index // 10
    return study


@triggers("zero_variance")
def no_area_effects(folder):
    return ready_made(folder, lambda x, e: 5 + x + 0.05 * e, variance_method="reml")


@triggers("influential_area")
def slip_of_the_pen(folder):
    return ready_made(folder, lambda x, e: 5 + x + 0.2 * e - 3 * (x == 1))


@triggers("separate_categories")
def categories_one_by_one(folder):
    return LabourStudy(folder).using({**LABOUR_FH, "replicates": 0})


@triggers("large_benchmark")
def region_that_the_model_misses(folder):
    study = ready_made(folder, lambda x, e: 1 + 0.1 * x + 0.1 * e + 0.9 * (np.arange(60) < 12), 1.0, mse="auto")
    study.values["estimator"][0] |= {"benchmark": "region", "replicates": 20}
    return study


@triggers("effects_of_larger_areas")
def regions_with_their_own_level(folder):
    study = small(folder, EB)
    study.areas["region"] = [f"R{k // 4}" for k in range(32)]
    study.values["areas"]["region"], study.values["levels"] = "region", ["region"]
    return scale_income(study, 0.3 * (-1) ** (study.survey.index // 160))


@triggers("recommended_estimator")
def direct_alone(folder):
    study = ready_made(folder, lambda x, e: 1 + 0.5 * x + 0.3 * e, 0.04)
    return study.using({"name": "direct", "method": "direct"})


@triggers("ordered_quantile")
def gap_under_the_ordered_quantile(folder):
    study = small(folder, EB, transformation="ordered_quantile")
    study.values["target"]["indicators"] = ["poverty_gap"]
    return study


@triggers("other_poverty_lines", remedy=False)
def incomes_of_another_shape_below_the_line(folder):
    study = small(folder, EB, transformation="log")
    study.values["target"]["poverty_line"] = 1100
    income = study.survey["income"]
    study.survey["income"] = income.mask(income.between(400, 560), income + 160)
    return study


@triggers("uneven_errors", remedy=False)
def towns_that_vary_more(folder):
    study = small(folder, EB)
    noise = np.random.default_rng(2).normal(0, 0.8, 1200)
    return scale_income(study, (study.survey["zone"] == "urban") * noise)


@triggers("separate_periods")
def lasting_area_effects(folder):
    block = {**LABOUR_FH, "replicates": 0}
    return LabourStudy(folder, periods=3).using(block, target={"indicators": ["share_inactive"], "ratios": {}})


@triggers("neighbours_alike")
def slope_across_the_map(folder):
    return ready_made(folder, lambda x, e: 5 + x + 0.1 * e + 0.1 * (np.arange(60) % 10), mse="jackknife")


@triggers("larger_areas_alike")
def regions_apart(folder):
    study = ready_made(folder, lambda x, e: 5 + x + 0.1 * e + 0.5 * (np.arange(60) % 6 % 2))
    study.areas["part"], study.values["areas"]["region"] = np.arange(60) % 6, "part"
    return study


@triggers("collinear_covariate")
def twin_covariates(folder):
    return ready_made(folder, lambda x, e: 5 + x + 0.2 * e, covariates=["x", "twin"])


@triggers("collinear_covariate")
def twin_covariates_of_people(folder):
    study = small(folder, EB, covariates=["age", "born"])
    for table in (study.survey, study.census):
        table["born"] = 2020 - table["age"] - np.random.default_rng(0).integers(0, 2, len(table))
    return study


@triggers("idle_covariates")
def covariates_of_noise(folder):
    return ready_made(folder, lambda x, e: 5 + x + 0.2 * e, covariates=["x", "a", "b", "c", "d", "noise"])


@triggers("large_sampling_fraction")
def a_sixth_of_each_area_sampled(folder):
    study = small(folder, EB)
    study.values["census"]["excludes_sample"] = True
    return study


@triggers("few_replicates")
def draft_bootstrap(folder):
    return small(folder, FH, mse="bootstrap", replicates=30)


@triggers("few_replicates")
def few_simulated_samples(folder):
    return small(folder, EB, method="fast_eb", draws=10, units=10)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_rule_fires_and_its_remedy_ends_it(tmp_path, name):
    rule, has_remedy, build = BUILDERS[name]
    work = workspace_of(build(tmp_path))
    before = ran(work)
    advice = rules_for(before, before.study.estimators[0].name)[rule]
    assert advice.reasons
    assert (advice.remedy is not None) == has_remedy
    assert_consistent(before)
    if advice.remedy:
        applied = apply_remedy(work, advice.remedy, advice.estimator)
        again = rules_for(ran(work), applied.draft.values["name"]).get(rule)
        assert again is None or again.title != advice.title
        assert_consistent(work.run)
        undo(work, applied)
        assert (work.study(), work.run) == (before.study, before)


def test_every_rule_has_a_case():
    assert {rule for rule, _, _ in BUILDERS.values()} | {"not_converged"} == {rule.__name__ for rule in RULES}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    study = SmallStudy(tmp_path_factory.mktemp("clean"))
    study.values["estimator"] = [FH, {**EB, "replicates": 200}, COMBINED]
    return study.run()


def test_a_clean_study_gets_a_verdict_and_nothing_to_fix(clean):
    assert advise(clean) == findings(clean, "fh") == findings(clean, "eb") == []
    first, last = advice_lines(clean.study, clean.data, clean)
    assert first.startswith("Publish the estimates of “Combined”")
    assert last == "Nothing to fix."


def test_pseudo_eb_with_weights_that_do_not_matter_gets_no_other_method(tmp_path):
    study = small(tmp_path, EB, method="pseudo_eb")
    study.values["census"]["excludes_sample"] = True
    assert set(rules_for(study.run(), "eb")) <= {"few_replicates", "recommended_estimator"}


def test_clean_area_level_data_trigger_nothing(tmp_path):
    assert advise(ready_made(tmp_path, lambda x, e: 5 + x + 0.2 * e).run()) == []


def test_a_fit_that_failed_comes_first(clean):
    result = clean.estimators[0]
    found = [Notice(code, Message(code)) for code in ("few_areas", "not_converged")]
    failed = replace(result, output=replace(result.output, notices=found))
    assert [each.rule for each in findings(replace(clean, estimators=[failed]), "fh")] == [
        "not_converged",
        "idle_covariates",
    ]


def test_the_influential_area_is_the_one_with_the_slip(tmp_path):
    study = slip_of_the_pen(tmp_path)
    finished, code = study.run(), study.areas.set_index("code")["x"].idxmax()
    assert rules_for(finished, "fh")["influential_area"].remedy.options == {"leave_out": [code]}
    printed = next(line for line in advice_lines(finished.study, finished.data, finished) if "Set: " in line)
    assert tomllib.loads(printed.removeprefix("  Set: ")) == {"leave_out": [code]}


def test_advice_is_given_once_over_groups_and_periods_and_says_where(tmp_path):
    study = lasting_area_effects(tmp_path)
    study.survey["sex"], study.values["target"]["by"] = np.array(["f", "m"])[study.survey.index % 2], "sex"
    finished = study.run()
    odd = finished.estimators[1]
    finished.estimators[1] = replace(odd, output=replace(odd.output, notices=[Notice("not_converged", odd.title)]))
    found = findings(finished, finished.estimators[-1].name)
    assert len(finished.estimators) == 6
    assert len({each.rule for each in found}) == len(found)
    assert (found[0].rule, found[0].where) == ("not_converged", (odd.data.part_title,))
    assert (found[-1].rule, found[-1].where) == ("few_replicates", ())


def test_a_remedy_that_cannot_run_changes_nothing(tmp_path):
    work = workspace_of(small(tmp_path, FH))
    before = work.study()
    with pytest.raises(InputError, match="neighbours"):
        apply_remedy(work, Remedy(before.settings.title, {"spatial": "sar"}), "fh")
    assert work.study() == before


def test_the_rules_that_need_no_fit_speak_before_a_run(tmp_path):
    work = workspace_of(ell(tmp_path))
    assert '  Add an estimator with: method = "combined"' in advice_lines(work.study(), work.data())
    work.draft["publish"] = {"estimators": ["eb"]}
    assert '  Add an estimator with: method = "census_eb"' in advice_lines(work.study(), work.data())


def yes_or_no(folder):
    study = small(folder, FH)
    study.survey["poor"], study.values["target"] = (study.survey["income"] < 700) * 1, {"column": "poor"}
    return study


def survey_alone(folder):
    study = small(folder, FH)
    del study.values["areas"], study.values["census"]
    return study


@pytest.mark.parametrize(
    ("build", "method", "reason"),
    [
        (slip_of_the_pen, "direct", "precise enough in all 60 areas"),
        (direct_alone, "combined", "borrows from the areas' covariates"),
        (census_much_older_than_the_survey, "combined", "uses the census"),
        (yes_or_no, "combined", "uses the census"),
        (categories_one_by_one, "compositional", "add up"),
        (lasting_area_effects, "fay_herriot", "join the periods"),
        (survey_alone, "direct", "add an areas table"),
    ],
)
def test_the_recommendation_follows_the_data(tmp_path, build, method, reason):
    work = workspace_of(build(tmp_path))
    found = recommend(work.data(), work.study().settings.quality)
    assert found.method == method
    assert method in found.possible
    assert reason in str(found.reason)


def test_montevideos_older_census_leads_to_a_model_that_agrees_with_the_survey():
    values = copy.deepcopy(real_studies.MONTEVIDEO_EB)
    values["estimator"][0]["replicates"] = 0
    work = Workspace()
    work.sources = Sources(real_file("uruguay_montevideo"))
    work.adopt(parse_study({**values, "publish": {"estimators": ["eb"]}}))
    first, *others = advise(ran(work))
    assert not any(each.remedy and each.remedy.method for each in others)
    apply_remedy(work, first.remedy, "eb").draft.values["replicates"] = 0
    work.estimators[0].enabled = False
    assert first.rule == "misses_the_survey"
    assert first.remedy.method == "fay_herriot"
    assert [result.aggregates["poverty_rate"].agrees for result in ran(work).estimators] == [True]
