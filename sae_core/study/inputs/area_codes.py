"""From the labels in each file to one code for each area: through renames, crosswalks, names and spellings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sae_core.language import msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.sources import Sources
from sae_core.study.spec.sections import AreaKeySpec
from sae_core.tables.codes import masked, match_codes
from sae_core.tables.crosswalks import CROSSWALKS, read_crosswalk, translated
from sae_core.tables.labels import category
from sae_core.tables.names import Directory
from sae_core.tables.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class LabelList:
    """One file's distinct labels, with the name and the region that it gives some of them."""

    file: str
    labels: Sequence[str]
    spec: AreaKeySpec
    names: Sequence[tuple[str, str, str | None]] = ()
    value_labels: Mapping[str, str] = field(default_factory=dict)  # of the area column, by code
    is_map: bool = False

    @cached_property
    def labelled(self) -> dict[str, str]:
        """The value label of each label that has one."""
        texts = {label: self.value_labels.get(category(label) or label, "").strip() for label in self.labels}
        return {label: text for label, text in texts.items() if text}

    @cached_property
    def rewritten(self) -> dict[str, str]:
        """Each label after `area_labels` and `area_mask`."""
        texts = {label: label for label in self.labels} | (self.labelled if self.spec.area_labels else {})
        if not (mask := self.spec.area_mask):
            return texts
        coded = [
            label for label, text in texts.items() if label not in self.spec.rename and any(map(str.isdigit, text))
        ]
        codes = {label: masked(texts[label], mask) for label in coded}
        if long := [label for label, code in codes.items() if code is None]:
            text = msg(
                "{file}: {code} is longer than area_mask ({mask}). Lengthen the mask, or remove it.",
                file=self.file,
                code=long[0],
                mask=mask,
            )
            raise InputError(text)
        return texts | {label: str(code) for label, code in codes.items()}


def resolve_areas(lists: Mapping[str, LabelList], sources: Sources) -> tuple[dict[str, dict[str, str]], list[Notice]]:
    """For each list, the area that each label means. Earlier lists decide how an area is spelt."""
    current = {role: _current(label_list, sources) for role, label_list in lists.items()}
    named = [(role, label_list.names) for role, label_list in lists.items()]
    named += [
        (role, [(label, text, None) for label, text in label_list.labelled.items()])
        for role, label_list in lists.items()
        if not label_list.spec.area_labels
    ]
    directories = [
        Directory((current[role][label], name, region) for label, name, region in names if label in current[role])
        for role, names in named
        if names and any(not label[0].isdigit() for other in current.values() for label in other.values())
    ]
    identities = {
        role: _identities(list(current[role].values()), directories, label_list) for role, label_list in lists.items()
    }
    distinct = [dict.fromkeys(of_list.values()) for of_list in identities.values()]
    matches = match_codes(
        distinct, lists=[position for position, role in enumerate(lists) if role not in ("survey", "census")]
    )

    spelt: dict[str, str] = {}
    owners: dict[str, str] = {}
    resolved: dict[str, dict[str, str]] = {}
    notices = []
    for (role, label_list), match in zip(lists.items(), matches, strict=True):
        resolved[role] = {}
        for label, new_label in current[role].items():
            identity = match[identities[role][new_label]]
            if identity not in spelt:
                # A spelling that another area already has would merge the two.
                spelt[identity] = (
                    new_label if owners.setdefault(new_label, identity) == identity else f"{new_label} ({identity})"
                )
            resolved[role][label] = spelt[identity]
        if not label_list.is_map:
            notices += _merge_notices(label_list, resolved[role], current[role])
    return resolved, notices


def _current(label_list: LabelList, sources: Sources) -> dict[str, str]:
    """Each label after the study's own changes. A rename may name it as the file does."""
    changes = _changes(label_list.spec, sources)
    new = translated(dict.fromkeys(label_list.rewritten.values()), changes)
    renamed = label_list.spec.rename
    return {label: changes[label] if label in renamed else new[text] for label, text in label_list.rewritten.items()}


def _changes(spec: AreaKeySpec, sources: Sources) -> dict[str, str]:
    renamed = {old: str(new) for old, new in spec.rename.items()}
    if spec.crosswalk is None or spec.crosswalk in CROSSWALKS:
        return {**CROSSWALKS.get(spec.crosswalk or "", {}), **renamed}
    if "." not in spec.crosswalk:
        remedy = suggestion(spec.crosswalk, CROSSWALKS)
        raise InputError(
            msg("There is no built-in crosswalk called “{name}”. {remedy}", name=spec.crosswalk, remedy=remedy)
        )
    return {**read_crosswalk(sources.table(spec.crosswalk, ReadOptions())), **renamed}


def _identities(labels: Sequence[str], directories: Sequence[Directory], label_list: LabelList) -> dict[str, str]:
    """A name stands for its code in the first list that knows it."""
    identities, homonyms = {}, []
    for label in dict.fromkeys(labels):
        identity = label
        # A name can lead to another list's name, and only that one to a code.
        for directory in directories:
            codes = [] if identity.isdigit() else directory.codes(identity)
            if len(codes) > 1 and not label_list.is_map:
                homonyms.append(f"{label} ({', '.join(codes[:3])})")
                break
            identity = codes[0] if len(codes) == 1 else identity
        identities[label] = identity
    if homonyms:
        raise InputError(
            msg(
                "{file}: some names ({count}) belong to more than one area: {names}. Build the area from the "
                "region and the name together, or use codes.",
                file=label_list.file,
                count=len(homonyms),
                names=homonyms,
            )
        )
    return identities


def _merge_notices(label_list: LabelList, resolved: Mapping[str, str], current: Mapping[str, str]) -> list[Notice]:
    file, spellings = label_list.file, defaultdict[str, list[str]](list)
    for label, area in resolved.items():
        if label_list.rewritten[label] not in spellings[area]:
            spellings[area].append(label_list.rewritten[label])
    notices = []
    if merged := [" = ".join(labels) for labels in spellings.values() if len(labels) > 1]:
        text = msg(
            "{file}: different spellings are read as one area ({count}): {areas}.",
            file=file,
            count=len(merged),
            areas=merged,
        )
        notices.append(Notice("spellings_merged", text, "info"))
    if changed := [f"{old} → {new}" for old, new in current.items() if old != new]:
        text = msg(
            "{file}: some area codes ({count}) were changed: {areas}.", file=file, count=len(changed), areas=changed
        )
        notices.append(Notice("codes_changed", text, "info"))
    return notices
