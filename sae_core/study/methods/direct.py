"""The direct estimator, as a study runs it."""

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.study.data import StudyData
from sae_core.study.methods.base import EstimatorOptions, Method, MethodOutput, RunContext
from sae_core.survey.direct import direct_intervals


def _run(data: StudyData, options: EstimatorOptions, context: RunContext) -> MethodOutput:
    tables, notices = {}, []
    for indicator in data.indicators:
        direct = data.direct(indicator)
        lower, upper = direct_intervals(direct, indicator)
        table = direct[["estimate", "df", "deff", "n_eff"]]
        tables[indicator.name] = table.assign(mse=direct["variance"], lower=lower, upper=upper, source="direct")
        if len(unknown := direct.index[direct["variance"].isna()]):
            text = msg(
                "{indicator}: some areas ({count}) have no usable variance, as with a single PSU or no poor "
                "person in the sample: {areas}. Their direct estimates are suppressed.",
                indicator=indicator.title,
                count=len(unknown),
                areas=data.named(unknown),
            )
            notices.append(Notice("no_variance", text, "info"))
    return MethodOutput(tables=tables, settled=options, notices=notices)


DIRECT = Method(
    name="direct",
    short_name="direct",
    title=msg("Direct"),
    summary=msg("Each area's own sample and nothing else. It assumes no model, but small samples make it noisy."),
    options=EstimatorOptions,
    run=_run,
)
