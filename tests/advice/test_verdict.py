"""The verdict on a run, and the advice as a whole: following it ends it."""

from dataclasses import replace

import numpy as np
import pytest

from pages.session.remedies import apply_remedy, undo
from sae_core.advice import Advice, Remedy, advice_lines, advise
from sae_core.advice.consistency import consistent
from sae_core.advice.recommendation import lead_estimator
from sae_core.advice.registry import findings
from sae_core.advice.verdict import run_verdict
from sae_core.language import Message
from sae_core.problems import Notice
from sae_core.reporting.atlas.publishing import chosen
from sae_core.study.inputs.variables.matches import variable_matches
from tests.advice import test_advice as cases
from tests.advice.test_advice import COMBINED, EB, FH, assert_consistent, ran, workspace_of
from tests.shared import real_file
from tests.small_study import SmallStudy, run_values
from tests.study.real_studies import MONTEVIDEO


def verdict_of(finished):
    return run_verdict(finished, advise(finished), finished.data.indicators[0].name)


def beside(study, *blocks, publish=None):
    study.values["estimator"] += blocks
    study.values |= {"publish": {"estimators": [publish]}} if publish else {}
    return study


def failing(finished, *names):
    fault = Notice("not_converged", Message("It failed."), "serious")
    results = [
        replace(each, output=replace(each.output, notices=[fault])) if each.name in names else each
        for each in finished.estimators
    ]
    return replace(finished, estimators=results)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    study = SmallStudy(tmp_path_factory.mktemp("three"))
    study.values["estimator"] = [{"name": "direct", "method": "direct"}, FH, COMBINED]
    return study.run()


def test_the_verdict_sets_the_aggregate_beside_the_surveys_own_figure(three):
    verdict, survey = verdict_of(three), three.data.survey
    assert (verdict.is_ready, verdict.result.name, verdict.fixes, verdict.implausible) == (True, "combined", [], [])
    rate = np.average(survey.target < 700, weights=survey.design.weights)
    assert f"Adds up to {verdict.result.tables['poverty_rate']['estimate'].mean():.1%}" in str(verdict.why[1])
    assert f"the survey says {rate:.1%}" in str(verdict.why[1])


@pytest.mark.parametrize(("reliable", "ending"), [(16, "”"), (15, "with caution")])
def test_with_under_half_the_areas_reliable_the_verdict_asks_for_caution(three, reliable, ending):
    result = three.estimators[-1]
    table = result.tables["poverty_rate"].assign(quality=["publish"] * reliable + ["caution"] * (32 - reliable))
    verdict = replace(verdict_of(three), result=replace(result, levels={"area": {"poverty_rate": table}}))
    assert str(verdict.headline).endswith(ending)


def test_a_sound_model_takes_the_place_of_a_faulty_one_everywhere(three):
    finished = failing(three, "combined")
    verdict = verdict_of(finished)
    assert (verdict.is_ready, verdict.result.name, chosen(finished)[0]) == (True, "fh", ["fh"])
    assert "takes the place of “Combined”" in advice_lines(finished.study, finished.data, finished)[0]
    verdict = verdict_of(failing(three, "combined", "fh"))
    assert (verdict.is_ready, verdict.result.name) == (False, "combined")
    assert ([fix.rule for fix in verdict.fixes], verdict.faults) == (["not_converged"], [])


def test_any_serious_fault_in_the_analysts_choice_offers_the_advisers(three):
    settings = three.study.settings
    pinned = settings.model_copy(update={"publish": settings.publish.model_copy(update={"estimators": ["fh"]})})
    (advice,) = advise(failing(replace(three, study=replace(three.study, settings=pinned)), "fh"))
    assert (advice.rule, advice.remedy.publish) == ("not_converged", "combined")


def test_a_serious_fault_in_the_data_or_a_want_of_errors_forbids_publishing(three, tmp_path):
    fault = Notice("implausible_line", Message("Odd."), "serious")
    verdict = verdict_of(replace(three, data_notices=[fault]))
    assert (verdict.is_ready, verdict.faults) == (False, [fault])
    verdict = verdict_of(beside(cases.small(tmp_path, EB), publish="eb").run())
    assert (verdict.is_ready, [fix.rule for fix in verdict.fixes]) == (False, ["few_replicates"])


@pytest.mark.parametrize(
    "build", [cases.weights_that_follow_income, cases.alike_within_psus, cases.regions_with_their_own_level, cases.ell]
)
def test_the_combined_estimator_stands_in_for_other_replacements_and_ends_their_advice(tmp_path, build):
    work = workspace_of(build(tmp_path))
    assert {each.remedy.method for each in findings(ran(work), "eb") if each.remedy} > {"combined"}
    (advice,) = advise(work.run)
    assert advice.remedy.method == "combined"
    apply_remedy(work, advice.remedy, advice.estimator)
    assert (lead_estimator(ran(work)), advise(work.run)) == ("combined", [])
    assert findings(work.run, "eb"), "the other model keeps its faults, and they are nobody's business"


@pytest.mark.parametrize(
    "build",
    [cases.weights_that_follow_income, cases.slope_across_the_map, cases.regions_apart, cases.covariates_of_noise],
)
def test_following_the_advice_ends_it_and_never_returns_to_a_step(tmp_path, build):
    study = build(tmp_path)
    work = workspace_of(beside(study, publish=study.values["estimator"][0]["name"]))
    followed = []
    while advice := next((each for each in advise(ran(work)) if each.remedy and each.rule != "few_replicates"), None):
        assert_consistent(work.run)
        assert advice.rule not in followed
        followed.append(advice.rule)
        applied = apply_remedy(work, advice.remedy, advice.estimator)
        assert work.study().settings.publish.estimators == [applied.draft.values["name"]]
    assert followed


def test_a_faulty_choice_is_led_back_to_the_advisers_without_a_new_run(tmp_path):
    work = workspace_of(beside(cases.census_much_older_than_the_survey(tmp_path), COMBINED, publish="eb"))
    verdict = verdict_of(ran(work))
    (fix,) = (each for each in verdict.fixes if each.remedy)
    assert (verdict.is_ready, fix.remedy.publish) == (False, "combined")
    applied = apply_remedy(work, fix.remedy, fix.estimator)
    assert not work.is_stale
    assert verdict_of(work.current_run()).is_ready
    undo(work, applied)
    assert lead_estimator(work.current_run()) == "eb"


def test_matching_the_variables_ends_that_advice(tmp_path):
    work = workspace_of(cases.ages_in_years_and_in_classes(tmp_path))
    assert [each.rule for each in advise(ran(work))] == ["unmatched_variables"]
    for match in variable_matches(work.data()):
        match.confirm(work.draft)
    assert advise(ran(work)) == []


def test_remedies_that_clash_or_already_hold_are_not_offered(three):
    def advice(rule, level="info", **remedy):
        return Advice(title=Message(rule), reference="", rule=rule, level=level, remedy=Remedy(Message(""), **remedy))

    found = [
        advice("done", options={"covariates": ["wealth"]}),
        advice("neighbours", options={"spatial": "sar"}),
        advice("regions", options={"larger_areas": "region"}),
        advice("switch", method="census_eb"),
        advice("select", options={"selection": "bic"}),
    ]
    _direct, fh, combined = three.study.estimators
    assert [each.rule for each in consistent(found, fh, three.study, three)] == ["neighbours", "select"]
    found.insert(0, advice("grave", "warning", method="pseudo_eb"))
    assert [each.rule for each in consistent(found, fh, three.study, three)] == ["grave"]
    assert [each.remedy for each in consistent(found[:1], combined, three.study, three)] == [None]


def test_implausible_areas_are_named_once_each(small):
    small.areas.loc[31, "wealth"] = -12
    small.values["quality"] = {"caution_cv": 10.0, "suppress_cv": 10.0, "rare_se": 1.0}
    finished = small.only("fh").run()
    result = finished.estimators[0]
    table = result.tables["poverty_rate"]
    table.loc["06", "estimate"] = 0.95
    doubted = verdict_of(finished).implausible
    assert [list(each.codes) for each in doubted] == [["06"], ["32"]]
    direct = finished.data.direct(finished.data.indicators[0])["estimate"]["06"]
    assert str(doubted[0].areas[0]) == f"Área 06 (95.0%; sample {direct:.1%})"


def test_a_warning_shows_once_and_by_name_with_codes_for_namesakes_alone(small):
    small.areas.loc[[4, 31], "wealth"] = [-15, 12]
    small.areas.loc[0, "name"] = "Área 05"
    small.values["estimator"] = [FH, {**EB, "covariates": ["age", "wealth"]}]
    (text,) = (str(each) for each in small.run().notices() if each.code == "extrapolated")
    assert text.startswith("Fay-Herriot, Census EB: ")
    assert ": Área 05 (05), Área 32. " in text


def test_montevideo_is_published_from_the_model_that_agrees_with_its_survey():
    finished = run_values(
        {**MONTEVIDEO, "estimator": [COMBINED, {**MONTEVIDEO["estimator"][1], "replicates": 20}]},
        real_file("uruguay_montevideo"),
    )
    verdict = verdict_of(finished)
    assert verdict.is_ready
    assert verdict.result.aggregates["poverty_rate"].model == pytest.approx(0.022, abs=0.004)
