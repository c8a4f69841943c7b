"""Areas of one file that share a name or a number, and lie in different regions."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.area_files import AreaFile
from sae_core.study.inputs.joins.findings import Doubt, Repair, role_title
from sae_core.study.inputs.joins.readings import AS_WRITTEN
from sae_core.study.inputs.joins.repairs import Matching, described
from sae_core.tables.codes import area_spellings
from sae_core.tables.names import bare_name
from sae_core.tables.table import Table


def homonym_doubts(matching: Matching) -> Iterator[Doubt]:
    """Doubt each file in which one label stands for areas of several regions."""
    for role, side in matching.sides.items():
        file = side.file
        if len(file.columns) > 1 or file.spec.area_confirmed:
            continue
        for region in _region_columns(file):
            pairs = label_pairs(file.table, region, file.columns[0])
            shared = shared_labels(pairs, nested=headings.names_larger_areas(region) and "reg" not in region.lower())
            if file.is_map:
                used = {area for pair in matching.pairs_with(role) for area in pair.shared}
                shared = [label for label in shared if side.area_of.get(label) in used]
            if not shared:
                continue
            regions = pairs.groupby("label")["region"].agg(lambda names: ", ".join(names.head(3)))
            reason = msg(
                "{table}: some values of “{column}” ({count}) occur in more than one “{region}”, and would be taken "
                "for one area: {areas}.",
                table=role_title(role),
                column=file.columns[0],
                count=len(shared),
                region=region,
                areas=[f"{label} ({regions[label]})" for label in shared],
            )
            repairs = _with_regions(matching, file, region)
            # People may be filed under regions that cut across areas, and an area may change region between periods.
            stops = not (file.has_records or getattr(file.spec, "period", None))
            yield Doubt(code="areas_merged", reason=reason, stops=stops, repairs=repairs, role=role)
            break


def shared_labels(pairs: pd.DataFrame, *, nested: bool = False) -> list[str]:
    """Of distinct pairs of a `region` and a `label`, the labels that stand for several areas.

    Those are numbers that start again in each region, or a few repeated names. Many repeated names mean that the
    regions cut across the areas, unless they are known to be `nested`, as districts are in states.
    """
    labels = pairs["label"]
    repeated = list(labels[labels.duplicated()].unique())
    if not repeated:
        return []
    if not labels.str.isdigit().all():
        return repeated if nested or len(repeated) <= max(1, labels.nunique() / 4) else []
    starts = labels.astype(float).groupby(pairs["region"]).min()
    return repeated if (starts == starts.min()).mean() > 0.7 else []


def label_pairs(table: Table, region: str, column: str) -> pd.DataFrame:
    """The distinct pairs of a `region` and a `label` in two columns."""
    pairs = pd.DataFrame({"region": area_spellings(table, region), "label": area_spellings(table, column)})
    return pairs.drop_duplicates().dropna().astype("str")


def _region_columns(file: AreaFile) -> list[str]:
    """The columns of fewer and larger areas than the file's own."""
    table, own = file.table, file.table.find(file.columns[0])
    columns = [each for each in table.columns if headings.names_larger_areas(each)]
    columns += filter(None, [file.region])
    if file.is_map:
        columns += [each for each in file.text_columns if headings.names_names(each)]
    if file.is_coded:
        return [each for each in columns if each != own and _is_above(each, file.columns[0])]
    return [each for each in columns if each != own and 1 < table.sample[each].nunique() <= len(file.codes)]


def _is_above(region: str, column: str) -> bool:
    is_province = "prov" in column.lower() and "prov" not in region.lower()
    return headings.names_larger_areas(region) and (is_province or not headings.names_larger_areas(column))


def _with_regions(matching: Matching, file: AreaFile, region: str) -> list[Repair]:
    """Put the region before the area, in every file that goes by the same labels and has the regions too."""
    regions = set(map(bare_name, area_spellings(file.table, region).cat.categories))
    changes = {file.role: {**AS_WRITTEN, "area": [region, *file.columns]}}
    for role, other in matching.files.items():
        if role not in (file.role, "names") and len(other.columns) == 1 and other.keys & file.keys:
            for column in dict.fromkeys(filter(None, (other.table.find(region), other.region, *other.text_columns))):
                own = set(map(bare_name, area_spellings(other.table, column).cat.categories))
                if column not in other.columns and len(own & regions) > len(own) / 2:
                    changes[role] = {**AS_WRITTEN, "area": [column, *other.columns]}
                    break
    with suppress(InputError):
        after = matching.changed(changes)
        if all(pair.coverage >= 0.8 * matching.pairs[roles].coverage for roles, pair in after.pairs.items()):
            other_role = next((role for role in after.sides if role != file.role), file.role)
            return [described(matching, after, changes, (file.role, other_role))]
    return []
