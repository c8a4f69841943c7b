"""What is said about each match, on the Data page and by `check`."""

import copy
import json
import re
from collections.abc import Iterator, Sequence

from sae_core.language import NO_VALUE, Message, Percent, _, format_number, format_percent, msg
from sae_core.problems import Notice
from sae_core.study.inputs.variables.matches import Match
from sae_core.study.inputs.variables.proposals import SMALL
from sae_core.study.inputs.variables.recodes import Recode
from sae_core.study.inputs.variables.shares import BLANK
from sae_core.study.spec.sections import DataSpec

VERDICTS = {
    "alike": msg("Alike"),
    "accepted": msg("Differs a little, and is accepted"),
    "proposed": msg("Left out until you confirm"),
    "drifted": msg("Left out until you confirm"),
    "differs": msg("Differs, and is left out"),
}
_BASES = {
    "codes": msg("The codes are paired with their equals."),
    "labels": msg("The categories are paired by their labels."),
    "custom": msg("Code 1 is taken to mean men, as is customary. Check that in the codebook."),
    "areas": msg("The categories are paired by their shares, which rise and fall in the same areas."),
    "shares": msg("The categories are paired by their shares. Check them in the codebook."),
    "guess": msg("The shares are too close to tell which category is which. Look it up in the codebook first."),
}
_OF_NUMBERS = {
    "top code": msg("One file's last value is taken to mean “or more”, and the other file's higher values join it."),
    "months": msg("One file seems to have the age in months, which is turned into completed years."),
}
_CUTS = {
    "codes": msg("The number is cut into classes, whose codes are taken as their lower limits."),
    "labels": msg("The number is cut into the classes that the labels name."),
    "shares": msg("The number is cut at the customary limits that fit the shares best. Check them in the codebook."),
}
_STEP_KEYS = ("missing", "derive", "recode", "accept_differences")
_MOST_SOURCES = 4
_VISIBLE = 0.0005  # fewer missing values would show as 0.0%


def pair_title(match: Match) -> str:
    """The variable's name, or both where they differ."""
    return " ↔ ".join(dict.fromkeys([match.survey.column, match.census.column]))


def explanation(match: Match) -> list[Message]:
    """What the proposal rests on, or why the pair is left out."""
    proposal = match.proposal
    if match.state == "proposed":
        grounds = _OF_NUMBERS | (_CUTS if proposal.cut else _BASES if match.is_factor else {})
        said = [grounds[proposal.basis]] if proposal.basis in grounds else []
        if not said and match.survey.column != match.census.column:
            said = [msg("The two columns seem to hold the same number.")]
        for recode in (proposal.survey, proposal.census):
            if codes := [code for code, new in recode.changes.items() if code and new == BLANK]:
                said.append(msg("These codes become missing values: {codes}.", codes=codes))
        return said if proposal.basis == "top code" else said + _merges(proposal.census)
    if match.is_usable:
        return []
    if match.lacking:
        said = [msg("In one file, {share} of the people have no value.", share=Percent(match.lacking))]
    elif match.state == "drifted":
        said = [msg("The coding agrees, but the figures differ a little, as when the census is some years older.")]
    else:
        said = [msg("The two files do not record this alike. Recode it under Prepare, or do without it.")]
    if match.state == "drifted":
        said.append(msg("Using it makes the model stronger, but can shift all its estimates. Benchmark them."))
    return said


def _merges(census: Recode) -> list[Message]:
    """Say which of the census's codes join another category, and on what grounds."""
    variable, said = census.variable, []
    for code, new in census.changes.items():
        if new in variable.answers and (code in variable.non_answers or variable.shares[code] <= SMALL):
            names = {
                "code": variable.title(code) or _("(missing)"),
                "share": Percent(variable.shares[code]),
                "new": new,
            }
            said.append(
                msg("The census's {code} ({share}) is taken to mean “not applicable”, and joins {new}.", **names)
                if variable.shares[code] > SMALL
                else msg("The census's {code} ({share}) is not in the survey, and joins {new}.", **names)
            )
    return said


def side_by_side(match: Match) -> list[tuple[str, str, str, str]]:
    """Rows of the survey's category and weighted share, then the census's. A number has one row, of its means."""
    if match.means:
        return [(_("Mean"), format_number(match.means[0]), _("Mean"), format_number(match.means[1]))]
    survey, census = match.survey, match.census
    if match.state == "differs" and (survey.is_finer_than(census) or census.is_finer_than(survey)):
        return [(_listed([*survey.answers.index]), NO_VALUE, _listed([*census.answers.index]), NO_VALUE)]
    return [
        (
            _listed(row.survey_sources),
            format_percent(row.survey),
            _listed(row.census_sources),
            format_percent(row.census),
        )
        for row in match.proposal.side_by_side().itertuples()
        if row.Index != BLANK or max(row.survey, row.census) >= _VISIBLE
    ]


def variable_notices(matches: Sequence[Match]) -> list[Notice]:
    """Name the variables that the suggested models leave out."""
    if not (left_out := [pair_title(match) for match in matches if not match.is_usable]):
        return []
    text = msg(
        "Some variables are not yet alike in the survey and the census, so suggested models leave them out: {columns}.",
        columns=left_out,
    )
    return [Notice("variables_unmatched", text)]


def variable_lines(matches: Sequence[Match], spec: DataSpec) -> Iterator[str]:
    """Every pair side by side, and then the study keys that confirm the proposals."""
    for match in matches:
        yield " ".join(map(str, [f"{pair_title(match)}: {VERDICTS[match.state]}.", *explanation(match)]))
        for first, first_share, second, second_share in side_by_side(match):
            yield "  " + _(
                "{first}: {survey} in the weighted survey; {second}: {census} in the census",
                first=first,
                survey=first_share,
                second=second,
                census=second_share,
            )
    if keys := study_keys(matches, spec):
        yield _("To confirm the proposals, put these keys in the study, in place of any of the same name:")
        yield keys


def study_keys(matches: Sequence[Match], spec: DataSpec) -> str:
    """The keys that the proposals change, as TOML, with the steps that they already hold."""
    if not (spec.survey and spec.census):
        return ""
    before = {
        role: section.model_dump(include=set(_STEP_KEYS), exclude_defaults=True)
        for role, section in (("survey", spec.survey), ("census", spec.census))
    }
    after, lines = copy.deepcopy(before), []
    for match in matches:
        match.confirm(after)
    for role, section in after.items():
        changed = [f"{key} = {_toml(section[key])}" for key in _STEP_KEYS if section.get(key) != before[role].get(key)]
        lines += [f"[{role}]", *changed] if changed else []
    return "\n".join(lines)


def _toml(value: object) -> str:
    """A value written inline, which tomli-w cannot be asked for."""
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else _toml(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list):
        if value and isinstance(value[0], dict):
            return "[\n" + "".join(f"  {_toml(each)},\n" for each in value) + "]"
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _listed(sources: object) -> str:
    if not isinstance(sources, list):
        return NO_VALUE
    shown = [source or _("(missing)") for source in sources]
    return ", ".join(shown if len(shown) <= _MOST_SOURCES else [*shown[:2], "…", shown[-1]])
