"""Judging every join of a study: believe it, warn, or stop and offer a repair."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.evidence import Evidence, NameEvidence, Side
from sae_core.study.inputs.joins.findings import Doubt, DoubtfulJoin, Joins, role_title
from sae_core.study.inputs.joins.homonyms import homonym_doubts
from sae_core.study.inputs.joins.repairs import Matching, repairs_for

_BY_CODE = msg("They are matched by code alone.")
_SAMPLE_ROWS = 6
_FULL_MATCH = 0.9  # of the shorter list


def review_joins(matching: Matching) -> Joins:
    """Weigh the evidence for each pair of files. A doubt that stops the study is raised."""
    doubts: list[Doubt] = []
    for doubt in _doubts(matching):
        if doubt.stops:
            raise DoubtfulJoin(doubt)
        # A file that fails against two others is mended once.
        is_offered = any(each.repairs and set(each.roles) & set(doubt.roles) for each in doubts)
        doubts.append(replace(doubt, repairs=[]) if is_offered else doubt)
    if not matching.pairs:
        return Joins(doubts=doubts)
    first, *others = matching.sides
    everywhere = matching.pairs[first, others[0]].shared
    for role in others[1:]:
        everywhere = everywhere[everywhere.isin(matching.sides[role].areas)]
    summary = msg(
        "{count} of the {total} areas of “{table}” are in every file. {grounds}",
        count=len(everywhere),
        total=len(matching.sides[first].areas),
        table=role_title(first),
        grounds=(_grounds(list(matching.pairs.values())) or _BY_CODE) if len(everywhere) else "",
    )
    # What confirms one file says nothing of another.
    unproven = [role_title(role) for role in matching.sides if _grounds(matching.pairs_with(role)) is None]
    if len(everywhere) and 0 < len(unproven) < len(matching.sides):
        summary = msg("{text} Matched by code alone: {tables}.", text=summary, tables=unproven)
    lines = [
        msg(
            "{table}, by “{column}”: has {count} of the {total} areas of “{first}”. {grounds}",
            table=role_title(role),
            column=" + ".join(matching.files[role].columns),
            count=len(matching.pairs[first, role].shared),
            total=len(matching.sides[first].areas),
            first=role_title(first),
            grounds=(_grounds(matching.pairs_with(role)) or _BY_CODE)
            if len(matching.pairs[first, role].shared)
            else "",
        )
        for role in others
    ]
    return Joins(lines, doubts, _sample(list(matching.sides.values()), everywhere), summary)


def _doubts(matching: Matching) -> Iterator[Doubt]:
    of_pairs = []
    for roles, pair in matching.pairs.items():
        if doubt := _doubt(matching, roles, pair):
            of_pairs.append(doubt)
            yield doubt
    if not (mendable := [doubt for doubt in of_pairs if doubt.repairs]):
        yield from homonym_doubts(matching)
    elif any(doubt.stops and doubt.role != "map" for doubt in homonym_doubts(matching)):
        # The table would be refused for its repeated areas before the repair could be offered.
        yield replace(mendable[0], stops=True)


def _doubt(matching: Matching, roles: tuple[str, str], pair: Evidence) -> Doubt | None:
    sides = [pair.first, pair.second]
    titles = {"first": role_title(roles[0]), "second": role_title(roles[1])}
    if pair.shared.empty:
        reason = msg(
            "No area matches between “{first}” ({first_codes}) and “{second}” ({second_codes}). "
            "Check the area column of both.",
            first_codes=list(pair.first.areas[:3]),
            second_codes=list(pair.second.areas[:3]),
            **titles,
        )
        return Doubt(code="nothing_matches", reason=reason, repairs=repairs_for(matching, roles), roles=roles)
    if any(side.file.spec.area_confirmed for side in sides):
        return None
    if pair.is_contradicted:
        code, reason, areas = _contradiction(pair, titles)
        repairs = repairs_for(matching, roles)
        return Doubt(code=code, reason=reason, stops=True, repairs=repairs, role=roles[1], sample=_sample(sides, areas))
    if pair.names_agree and pair.names and len(pair.names.crossed):
        reason = _crossed_names(pair.names, titles)
        return Doubt(code="names_disagree", reason=reason, level="warning", role=roles[1])
    for code, reason, warns, margin in _suspicions(matching, pair, titles):
        if (repairs := repairs_for(matching, roles, margin=margin)) or warns:
            return Doubt(
                code=code,
                reason=reason,
                level="serious" if repairs else "warning",
                stops=bool(repairs),
                repairs=repairs,
                role=roles[1],
                sample=_sample(sides, pair.shared),
            )
    return None


def _contradiction(pair: Evidence, titles: dict[str, Message]) -> tuple[str, Message, pd.Index]:
    if pair.names and pair.names.contradict:
        return "names_disagree", _crossed_names(pair.names, titles), pair.names.crossed
    if pair.regions and pair.regions_contradict:
        text = msg(
            "“{first}” and “{second}” put the same codes ({count}) in different regions: {areas}.",
            count=len(pair.regions.crossed),
            areas=_side_by_side(pair.regions.pairs.loc[pair.regions.crossed]),
            **titles,
        )
        return "regions_disagree", text, pair.regions.crossed
    return "populations_disagree", _unlike_populations(pair, titles), pair.shared


def _suspicions(
    matching: Matching, pair: Evidence, titles: dict[str, Message]
) -> Iterator[tuple[str, Message, bool, float]]:
    """What is odd, but stops a study only if another reading of the files does better.

    Each has its code, its reason, whether it is worth a warning alone, and how much better a repair must be.
    """
    sides = (pair.first, pair.second)
    shorter, longer = sorted(len(side.areas) for side in sides)
    counts = {"count": len(pair.shared), "total": shorter, **titles}
    codes = {"first_codes": pair.first.file.codes[:3], "second_codes": pair.second.file.codes[:3]}
    if pair.names_agree:
        return
    if pair.widths_differ and len(pair.shared) < _FULL_MATCH * longer:
        text = msg(
            "“{first}” ({first_codes}) and “{second}” ({second_codes}) have codes of different widths, so those that "
            "are equal ({count}) may be different areas.",
            **counts,
            **codes,
        )
        if pair.coverage < _FULL_MATCH:
            yield "widths_differ", text, not pair.populations_agree, 0.1
        elif all(any(code.startswith("0") for code in side.file.codes) for side in sides):
            yield "widths_differ", text, False, -0.01
    elif pair.coverage < 0.5:
        text = msg(
            "Only {count} of {total} areas match between “{first}” ({first_codes}) and “{second}” ({second_codes}).",
            **counts,
            **codes,
        )
        yield "few_match", text, False, 0.3
    for side in sides:
        labelled = side.file.label_list.labelled
        recoded = [(old, new) for old, new in labelled.items() if new.isdigit() and new.lstrip("0") != old.lstrip("0")]
        if recoded and not side.file.spec.area_labels:
            text = msg(
                "{table}: the area codes are labelled with other codes: {areas}.",
                table=role_title(side.file.role),
                areas=[f"{old} = {new}" for old, new in recoded],
            )
            yield "labels_are_codes", text, False, -0.01
    if (names := pair.names) and len(names.alike) < 0.3 * len(names.pairs) and _comparable(names):
        text = msg(
            "“{first}” and “{second}” have unlike names for the same codes: {areas}.",
            areas=_side_by_side(names.pairs.drop(names.alike)),
            **titles,
        )
        yield "names_differ", text, True, 0.1
    if pair.correlation < 0.3:
        yield "populations_disagree", _unlike_populations(pair, titles), True, 0.05
    boundaries, with_map = pair.second.file, matching.pairs_with("map")
    if pair in with_map[:1] and not any(each.names_agree or each.populations_agree for each in with_map):
        field = boundaries.columns[0]
        if boundaries.is_coded and _counts_rows(field, boundaries.codes):
            text = msg(
                "{file}: “{field}” looks like a count of the rows, and no names or populations show that it holds "
                "the area codes. Check the areas' names on the map.",
                file=boundaries.table.name,
                field=field,
            )
            yield "row_number_field", text, headings.names_row_numbers(field), -0.05 if boundaries.is_guessed else 0.1


def _counts_rows(field: str, codes: Sequence[str]) -> bool:
    """A heading such as id may be a code's too, so its values must also run on without a gap."""
    numbers = sorted({int(code) for code in codes if code.isdecimal()})
    is_run = bool(numbers) and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return headings.names_row_numbers(field) or (is_run and headings.names_serial_numbers(field))


def _comparable(names: NameEvidence) -> bool:
    """Names in two scripts, or that are mere numbers such as "Area 7", say nothing by differing."""
    texts = ["".join(names.pairs[side]) for side in names.pairs]
    in_latin = {sum(letter < "\u0250" for letter in text) > len(text) / 2 for text in texts}
    numbered = (names.pairs[side].str.contains(r"\d$").mean() > 0.5 for side in names.pairs)
    return len(in_latin) == 1 and not any(numbered)


def _crossed_names(names: NameEvidence, titles: dict[str, Message]) -> Message:
    return msg(
        "“{first}” and “{second}” give the same codes ({count}) to different areas: {areas}.",
        count=len(names.crossed),
        areas=_side_by_side(names.pairs.loc[names.crossed]),
        **titles,
    )


def _unlike_populations(pair: Evidence, titles: dict[str, Message]) -> Message:
    assert pair.populations is not None
    gaps = np.log(pair.populations["first"] / pair.populations["second"])
    worst = pair.populations.loc[(gaps - gaps.median()).abs().nlargest(3).index]
    return msg(
        "The areas that are large in “{first}” are not the large ones in “{second}”, so the codes may mean different "
        "areas: {areas}.",
        areas=_side_by_side(worst.round().astype(int)),
        **titles,
    )


def _side_by_side(pairs: pd.DataFrame) -> list[Message]:
    return [
        Message("{area} ({one} / {other})", {"area": area, "one": one, "other": other})
        for area, one, other in pairs.itertuples()
    ]


def _grounds(pairs: Sequence[Evidence]) -> Message | None:
    """What confirms these joins, beyond their codes."""
    pairs = [pair for pair in pairs if len(pair.shared)]
    by_names = any(pair.names_agree for pair in pairs)
    if any(pair.populations_agree for pair in pairs):
        return msg("Their names and populations agree.") if by_names else msg("Their populations agree.")
    if by_names:
        return msg("Their names agree.")
    if any(not any(map(str.isdigit, side.file.codes[0])) for pair in pairs for side in (pair.first, pair.second)):
        return msg("They are matched by name.")
    if any(pair.regions and pair.regions.agree for pair in pairs):
        return msg("Their regions agree.")
    return None


def _sample(sides: Sequence[Side], areas: pd.Index) -> pd.DataFrame:
    """A few of the areas, from first to last, with each file's label and name. The columns are roles."""
    chosen = areas[np.unique(np.linspace(0, len(areas) - 1, min(len(areas), _SAMPLE_ROWS)).astype(int))]
    columns = {}
    for side in sides:
        labels = {area: label for label, area in reversed(list(side.area_of.items()))}
        names = {} if side.name_column is None else side.names[side.name_column]
        columns[side.file.role] = [
            labels[area] if names.get(area, "") in labels[area] else f"{labels[area]} {names[area]}" for area in chosen
        ]
    return pd.DataFrame(columns, index=chosen)
