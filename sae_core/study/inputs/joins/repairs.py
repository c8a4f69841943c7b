"""Finding the study keys that mend a join, and proving them against all the files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

from sae_core.language import Message, msg
from sae_core.problems import InputError
from sae_core.study.inputs.area_codes import resolve_areas
from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.area_files import AreaFile, Keys
from sae_core.study.inputs.joins.evidence import Evidence, Side
from sae_core.study.inputs.joins.findings import Repair, role_title
from sae_core.study.inputs.joins.readings import promising_readings
from sae_core.study.inputs.sources import Sources

Changes = Mapping[str, Keys]

_MOST_TRIED = 8
_MOST_OFFERED = 3


@dataclass(frozen=True, eq=False)
class Matching:
    """A study's files, matched under one reading of each."""

    files: Mapping[str, AreaFile]
    sources: Sources
    resolved: Mapping[str, Mapping[str, str]] | None = None

    @cached_property
    def sides(self) -> dict[str, Side]:
        """By role. The file with the estimates comes first."""
        lists = {role: file.label_list for role, file in self.files.items()}
        resolved = self.resolved or resolve_areas(lists, self.sources)[0]
        roles = sorted((role for role in lists if role != "names"), key=lambda role: role != "survey")
        return {role: Side(self.files[role], resolved[role]) for role in roles}

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Evidence]:
        return {roles: Evidence(*(self.sides[role] for role in roles)) for roles in combinations(self.sides, 2)}

    def pairs_with(self, role: str) -> list[Evidence]:
        """The evidence between one file and each of the others."""
        return [pair for roles, pair in self.pairs.items() if role in roles]

    def changed(self, changes: Changes) -> "Matching":
        """The matching under other study keys, by role."""
        files = {role: file.changed(changes[role]) if role in changes else file for role, file in self.files.items()}
        return Matching(files, self.sources)

    @property
    def score(self) -> float:
        """How well the files meet: by the areas that they share, and by what confirms those."""
        return sum(
            pair.coverage * (1 + 0.2 * pair.names_agree + 0.1 * pair.populations_agree)
            + 0.1 * len(pair.shared) / len(pair.first.areas.union(pair.second.areas))
            for pair in self.pairs.values()
            if not pair.is_contradicted
        )


def repairs_for(matching: Matching, roles: tuple[str, str], *, margin: float = 0.1) -> list[Repair]:
    """The changes to either of two files that raise the score by more than `margin`, the best first."""
    proven: list[tuple[float, Repair]] = []
    seen = [_row_pairs(matching, roles)]
    for changes in _candidates(matching, roles):
        with suppress(InputError):  # names that several areas share
            after = matching.changed(changes)
            needed = [both for both in matching.pairs if both == roles or _is_joined(matching, *both)]
            is_better = all(_is_joined(after, *both) for both in needed) and after.score > matching.score + margin
            is_better = is_better and not _hides_the_evidence(matching.pairs[roles], after.pairs[roles])
            if is_better and (rows := _row_pairs(after, roles)) not in seen:
                seen.append(rows)
                proven.append((after.score, described(matching, after, changes, roles)))
    proven.sort(key=lambda each: -round(each[0], 2))
    return [repair for _, repair in proven[:_MOST_OFFERED]]


def _hides_the_evidence(before: Evidence, after: Evidence) -> bool:
    """Merging areas ends a clash of names by losing the names, which mends nothing."""
    merges = len(after.first.areas) + len(after.second.areas) < len(before.first.areas) + len(before.second.areas)
    is_confirmed = after.names_agree or after.populations_agree or bool(after.regions and after.regions.agree)
    return before.is_contradicted and merges and not is_confirmed


def _row_pairs(matching: Matching, roles: tuple[str, str]) -> set[tuple[object, ...]]:
    """Each shared area, as its first row in both files. A census has only tallies, so there it is its people."""
    firsts = []
    for side in (matching.sides[role] for role in roles):
        if side.file.role == "census" and side.people is not None:
            firsts.append(side.people.round().to_dict())
            continue
        areas = side.file.labels.drop_duplicates().dropna().astype("str").map(side.area_of).drop_duplicates()
        firsts.append(dict(zip(areas, areas.index, strict=True)))
    return {tuple(rows.get(area) for rows in firsts) for area in matching.pairs[roles].shared}


def _candidates(matching: Matching, roles: tuple[str, str]) -> Iterator[Changes]:
    """Boundaries are changed first, and the areas table last, since results are spelt as it is.

    The files that already meet the changed one follow it, each in its own way.
    """
    for role in sorted(roles, key=lambda role: (role != "map", role == "areas", role == "survey")):
        other = matching.files[roles[roles[0] == role]]
        followers = {
            side.file.role: keys
            for pair in matching.pairs_with(role)
            for side in (pair.first, pair.second)
            if side.file.role not in roles and pair.coverage > 0.8 and not pair.is_contradicted
            if not _is_joined(matching, side.file.role, other.role)
            if (keys := next(promising_readings(side.file, other), None))
        }
        for keys in islice(promising_readings(matching.files[role], other), _MOST_TRIED):
            yield {role: keys, **followers}


def _is_joined(matching: Matching, one: str, other: str) -> bool:
    pair = matching.pairs.get((one, other)) or matching.pairs[other, one]
    return pair.coverage >= 0.8 and not pair.is_contradicted


def described(before: Matching, after: Matching, changes: Changes, roles: Sequence[str]) -> Repair:
    """Word a change and its outcome, and keep only the keys that it alters."""
    role = next(iter(changes))
    keys = {
        each: {
            key: value
            for key, value in own.items()
            if value != getattr(before.files[each].spec, key) or (key == "area" and each == "map")
        }
        for each, own in changes.items()
    }
    pair = next((pair for both, pair in after.pairs.items() if set(both) == set(roles)), None)
    side = after.sides[role]
    if pair is None:
        outcome = msg("That makes {count} areas.", count=len(side.areas))
    else:
        total = min(len(pair.first.areas), len(pair.second.areas))
        outcome = msg("Then {count} of {total} areas match.", count=len(pair.shared), total=total)
        if pair.names_agree or pair.populations_agree:
            text = msg("Their names agree.") if pair.names_agree else msg("Their populations agree.")
            outcome = Message("{first} {second}", {"first": outcome, "second": text})
    if others := [role_title(each) for each in changes if each != role]:
        outcome = msg("{text} These change with it: {tables}.", text=outcome, tables=others)
    return Repair(keys, _action(side, pair), outcome)


def _action(side: Side, pair: Evidence | None) -> Message:
    file = side.file
    labels = [label for label, area in side.area_of.items() if pair is None or area in pair.shared]
    label = (labels or list(side.area_of))[0]
    values = {"table": role_title(file.role), "column": " + ".join(file.columns), "old": label}
    if file.spec.area_labels:
        return msg(
            "{table}: use the labels of “{column}”, so {old} is {new}", **values, new=file.label_list.rewritten[label]
        )
    if file.spec.area_mask:
        return msg("{table}: in “{column}”, read {old} as {new}", **values, new=file.label_list.rewritten[label])
    if side.name_column is not None:
        name = side.names[side.name_column].get(side.area_of[label])
        values["old"] = f"{label} = {name}" if name else label
    if file.is_map and headings.names_row_numbers(file.columns[0]):
        return msg("{table}: match on “{column}”, which looks like a row number ({old})", **values)
    return msg("{table}: match on “{column}” ({old})", **values)
