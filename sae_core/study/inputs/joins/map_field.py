"""Choosing the field of the boundaries that holds the areas, where the study does not say."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.area_files import AreaFile
from sae_core.study.inputs.joins.findings import Doubt, DoubtfulJoin
from sae_core.study.inputs.joins.readings import code_columns
from sae_core.study.inputs.joins.repairs import Matching, described, repairs_for
from sae_core.study.inputs.sources import Sources
from sae_core.tables.codes import area_spellings, code_keys, loose_keys
from sae_core.tables.table import Table

_AS_GOOD = 0.9  # a count of the rows matches every small code, where the true field may lack a few
_MOST_RIVALS = 6


def field_matches(fields: Table, known: Collection[str]) -> dict[str, int]:
    """How many of the known codes or names each field has."""
    wanted = [loose for loose, _ in code_keys(known).values()]  # a list, since two names can differ by a hyphen alone
    held = {field: loose_keys(area_spellings(fields, field).cat.categories) for field in fields.columns}
    return {field: sum(key in keys for key in wanted) for field, keys in held.items()}


def with_its_field(boundaries: AreaFile, tables: Mapping[str, AreaFile], sources: Sources) -> AreaFile:
    """Read the boundaries by the field that the evidence supports. Stop if none matches, or if two do, differently."""
    boundaries, counts = replace(boundaries, is_guessed=True), _counts(boundaries, tables)
    if not any(counts.values()):
        raise _no_field(boundaries, tables, sources)
    ranked = sorted(counts, key=lambda field: (headings.names_row_numbers(field), -counts[field]))
    fields = [field for field in ranked if counts[field] >= _AS_GOOD * max(counts.values())][:_MOST_RIVALS]
    if len(fields) == 1:
        return boundaries.changed({"area": fields[0]})
    rivals = {field: Matching({**tables, "map": boundaries.changed({"area": field})}, sources) for field in fields}
    headed = {column.casefold() for table in tables.values() for column in table.columns} - {"id"}

    def support(field: str) -> tuple[bool, ...]:
        pairs = rivals[field].pairs_with("map")
        return (
            not any(pair.is_contradicted for pair in pairs),
            any(pair.names_agree for pair in pairs),
            not rivals[field].files["map"].is_coded
            and not any(map(str.isdigit, "".join(rivals[field].files["map"].codes))),
            any(pair.populations_agree for pair in pairs),
            field.casefold() in headed,
        )

    best, *others = (field for field in fields if support(field) == max(map(support, fields)))
    if not (differing := [field for field in others if _differ(rivals[best], rivals[field])]):
        return rivals[best].files["map"]
    roles = (next(iter(rivals[best].sides)), "map")
    reason = msg(
        "{file}: the fields {fields} match the area codes equally well, but give the areas different shapes. Choose "
        "the one that holds the codes.",
        file=boundaries.table.name,
        fields=[f"“{field}”" for field in (best, *differing)],
    )
    repairs = [described(rivals[best], rivals[each], {"map": {"area": each}}, roles) for each in (best, *differing)]
    raise DoubtfulJoin(Doubt(code="fields_tie", reason=reason, stops=True, repairs=repairs))


def _counts(boundaries: AreaFile, tables: Mapping[str, AreaFile]) -> dict[str, int]:
    """Each field's matches with the tables' codes, or with their names where it has most of those."""
    labels = [label for table in tables.values() for label in table.label_list.rewritten.values()]
    counts = field_matches(boundaries.table, labels)
    if boundaries.spec.area_mask:
        counts = dict.fromkeys(counts, 0)
        for field in counts:
            with suppress(InputError):  # too long for the mask
                counts[field] = len(boundaries.changed({"area": field}).keys & loose_keys(labels))
    for listed in (table.label_list for table in tables.values()):
        if names := {name for _, name, _ in listed.names} or set(listed.labelled.values()):
            for field, count in field_matches(boundaries.table, names).items():
                counts[field] = max(counts[field], count if count > len(names) / 2 else 0)
    return counts


def _differ(one: Matching, other: Matching) -> bool:
    """Whether some shape belongs to one of the tables' areas in the first, and to another in the second."""
    areas = []
    for matching in (one, other):
        side = matching.sides["map"]
        known = [area for pair in matching.pairs_with("map") for area in pair.shared]
        of_rows = side.file.labels.astype("str").map(side.area_of)
        areas.append(of_rows.where(of_rows.isin(known)))
    both = pd.concat(areas, axis="columns").dropna()
    return both.empty or bool((both.iloc[:, 0] != both.iloc[:, 1]).any())


def _no_field(boundaries: AreaFile, tables: Mapping[str, AreaFile], sources: Sources) -> InputError:
    fields = boundaries.table
    usable = [field for field in code_columns(boundaries) if fields.frame[field].nunique() > 1]
    first = tables.get("survey") or next(iter(tables.values()))
    reason = msg(
        "{file}: no field matches the area codes ({codes}). Choose the field that holds them, or boundaries of the "
        "same level as the areas. The first shape has: {values}.",
        file=fields.name,
        codes=first.codes[:3],
        values=[f"{field} = {fields.frame[field].iloc[0]}" for field in usable or fields.columns],
    )
    if not usable:
        return InputError(reason)
    matching = Matching({**tables, "map": boundaries.changed({"area": usable[0]})}, sources)
    repairs = repairs_for(matching, (first.role, "map"))
    return DoubtfulJoin(Doubt(code="nothing_matches", reason=reason, stops=True, repairs=repairs))
