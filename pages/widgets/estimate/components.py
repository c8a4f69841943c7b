"""The options of a model with several components, which name indicators and categories."""

from collections.abc import Mapping

from pydantic.fields import FieldInfo

from pages.widgets.shared import inputs
from pages.widgets.shared.text import paragraph, plain
from sae_core.language import _
from sae_core.study.inputs.data import StudyData
from sae_core.study.spec.categories import category_title, share_of

Columns = Mapping[str, list[str]]


def option_titles(data: StudyData) -> dict[str, dict[str, object]]:
    """Give the titles of each option's choices."""
    categories = list(data.survey.measured.categories) if data.survey else []
    indicators = [*map(share_of, categories), *map(data.per_person, data.indicators)]
    titles: dict[str, object] = {each.name: each.title for each in indicators}
    reference: dict[str, object] = {name: category_title(name) for name in categories}
    return {"components": titles, "own_covariates": titles, "reference": reference, "leave_out": data.names.to_dict()}


def modelled_components(values: inputs.Values, columns: Columns, data: StudyData) -> list[str]:
    """List the components that can have covariates of their own."""
    offered = columns["own_covariates"]
    if categories := columns.get("reference"):
        reference = share_of(values.get("reference") or categories[-1]).name
        return [name for name in offered if name != reference]
    if values.get("components") or not (data.survey and data.survey.measured.categories):
        return values.get("components") or offered
    shares = [share_of(name).name for name in data.survey.measured.categories]
    return [name for name in offered if name in shares][: len(shares) - 1]


def own_covariates(field: FieldInfo, values: inputs.Values, name: str, columns: Columns, data: StudyData) -> None:
    """Ask for each component's own covariates.

    What is no longer a component stays in view while it has covariates, which the check asks to remove.
    """
    given, titles = values.get("own_covariates", {}), option_titles(data)["own_covariates"]
    if not (columns["covariates"] or any(given.values())):
        return
    paragraph(_(str(field.title)), "strong")
    about, own = _(str(field.description)), dict(given)
    for component in dict.fromkeys([*modelled_components(values, columns, data), *filter(given.get, given)]):
        label = plain(titles.get(component, component))
        own[component] = inputs.multiselect(
            label, own, component, columns["covariates"], name=f"{name}-own", help=about
        )
    values.pop("own_covariates", None)
    if kept := {component: chosen for component, chosen in own.items() if chosen}:
        values["own_covariates"] = kept
