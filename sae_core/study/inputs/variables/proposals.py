"""The recode that would make a survey's column and a census's alike."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from sae_core.arrays import Floats
from sae_core.study.inputs.variables.cuts import likeliest_limits
from sae_core.study.inputs.variables.recodes import Recode
from sae_core.study.inputs.variables.shares import BLANK, Variable
from sae_core.study.inputs.variables.vocabulary import NOT_APPLICABLE

Basis = Literal["codes", "labels", "custom", "areas", "shares", "guess", "top code", "months"]

SMALL = 0.03  # no category with a larger share of the people is merged into another
# Differences between shares, as Cohen's h, which is close to standard deviations.
_PLAUSIBLE = 0.35
_CLOSE = 0.1
# In sums of squares of h: what an equal code is worth, and how much worse another pairing must fit to be ruled out.
_SAME_CODE = 0.07
_RULED_OUT = 0.12
_FEWEST_AREAS = 8
_NEGLIGIBLE = 0.01  # the share of people above a top code that may stay there


@dataclass(frozen=True, eq=False)
class Proposal:
    """A recode of each file, and the evidence that it rests on."""

    survey: Recode
    census: Recode
    basis: Basis

    @property
    def cut(self) -> Recode | None:
        """The recode that cuts a number into classes, if one does."""
        return next((each for each in (self.survey, self.census) if each.limits), None)

    @property
    def is_needed(self) -> bool:
        """Whether it changes a value or a name."""
        names = {each.variable.column.casefold() for each in (self.survey, self.census)}
        return self.survey.is_needed or self.census.is_needed or len(names) > 1

    @property
    def can_swap(self) -> bool:
        """Whether two categories were paired without labels to prove it."""
        return self.basis not in ("codes", "labels") and len(self.survey.variable.answers) == 2 and not self.cut

    def swapped(self) -> "Proposal":
        """The same, with the survey's two categories the other way round."""
        first, second = self.survey.variable.answers.index
        pairs = {**self.survey.pairs, first: self.survey.pairs[second], second: self.survey.pairs[first]}
        return replace(self, survey=replace(self.survey, pairs=pairs))

    def cut_at(self, limits: list[float]) -> "Proposal":
        """The same, with other limits between as many classes."""
        survey, census = (replace(each, limits=limits) if each.limits else each for each in (self.survey, self.census))
        return replace(self, survey=survey, census=census)

    def side_by_side(self) -> pd.DataFrame:
        """Each category afterwards, with each file's sources and its share of those who have a value."""
        sides: dict[str, pd.Series] = {}
        for recode in (self.census, self.survey):
            outcome, role = recode.outcome(), recode.variable.role
            known = outcome["share"].drop(BLANK, errors="ignore")
            outcome.loc[known.index, "share"] = known / known.sum()
            sides |= {role: outcome["share"], f"{role}_sources": outcome["sources"]}
        order = [*(self.cut.classes if self.cut else []), *sides["census"].index, *sides["survey"].index]
        order = sorted(dict.fromkeys(order), key=lambda code: code == BLANK)
        return pd.DataFrame({key: side.reindex(order) for key, side in sides.items()}).fillna(
            {"survey": 0, "census": 0}
        )

    @property
    def gap(self) -> float:
        """The largest difference in a share that would remain."""
        table = self.side_by_side().drop(BLANK, errors="ignore")
        return float(np.abs(_angle(table["survey"]) - _angle(table["census"])).max())


def unchanged(survey: Variable, census: Variable) -> Proposal:
    """Both columns as they are."""
    return Proposal(Recode(survey), Recode(census), "codes")


def propose_for_numbers(survey: Variable, census: Variable) -> Proposal:
    """Keep both as numbers, without their codes for no value."""
    first, second = (Recode(each, dict.fromkeys(each.non_answers, BLANK), is_number=True) for each in (survey, census))
    return Proposal(first, second, "codes")


def propose_years(survey: Variable, census: Variable, means: tuple[float, float]) -> Proposal | None:
    """Turn an age in months into completed years, where one file's mean is about twelve times the other's."""
    if "age" not in (survey.topic, census.topic) or not 0 < 9 * min(means) < max(means) < 16 * min(means):
        return None
    plain = propose_for_numbers(survey, census)
    in_survey = means[0] > means[1]
    return Proposal(
        replace(plain.survey, is_months=in_survey), replace(plain.census, is_months=not in_survey), "months"
    )


def propose_top_code(survey: Variable, census: Variable, *, are_amounts: bool) -> Proposal | None:
    """Where one file's count stops at "5 or more", stop the other's there too."""
    full, capped = sorted((survey, census), key=lambda each: -float(each.answers.index[-1]))
    own, other = (
        each.answers.set_axis(each.answers.index.astype(float)) / each.answers.sum() for each in (full, capped)
    )
    top = other.index[-1]
    tail, at_top = own[own.index > top], own.get(top, 0.0)
    is_count = len(other) > 2 and top - 1 in other.index and not (own.index % 1).to_numpy().any()
    if not is_count or len(tail) < 3 or tail.iloc[:3].mean() > 1.5 * max(at_top, own.get(top - 1, 0.0)):
        return None
    # A sample may simply lack the census's rarest values, and then nobody is heaped at its last.
    is_rare = not are_amounts and full is census and tail.sum() < SMALL
    is_heaped = tail.sum() > _NEGLIGIBLE and other[top] > at_top + tail.sum() / 2
    if not (is_rare or is_heaped):
        return None
    joined = dict.fromkeys(full.answers.index[-len(tail) :], capped.answers.index[-1])
    recodes = [
        Recode(each, dict.fromkeys(each.non_answers, BLANK) | (joined if each is full else {}))
        for each in (survey, census)
    ]
    proposal = Proposal(recodes[0], recodes[1], "top code")
    lacks_category = not are_amounts and not own.index[own.index < top].isin(other.index).all()
    return proposal if proposal.gap < _PLAUSIBLE and not lacks_category else None


def propose_classes(number: Variable, classed: Variable) -> Proposal | None:
    """Cut the number into the other file's classes: by their labels, their codes or their shares."""
    if classed.starts is None and not classed.is_numeric:
        return None  # words have no known order
    classes = list((classed.answers if classed.starts is None else classed.starts).index)
    shares, topic = classed.answers[classes], number.topic or classed.topic
    absent = number.shares[list(number.non_answers)].sum()
    partner = _partner(absent, classed)
    theirs = {}
    for code, sense in classed.non_answers.items():
        if code == partner:
            theirs[code] = code or NOT_APPLICABLE
        elif sense == NOT_APPLICABLE and topic == "schooling" and (code != BLANK or classed.shares[code] > SMALL):
            theirs[code] = classes[0]  # small children are not asked in one file, and have no schooling in the other
            shares[classes[0]] += classed.shares[code]
        else:
            theirs[code] = _small_or_blank(classed, code, classed.answers)
    target = BLANK if partner is None else theirs[partner]
    if partner is None and absent > SMALL and topic == "schooling" and NOT_APPLICABLE in number.non_answers.values():
        target, lowest = classes[0], number.answers.copy()
        lowest.iloc[0] += absent
        counted = replace(number, shares=lowest)
    else:
        counted = number

    def proposal(limits: list[float], basis: Basis) -> Proposal:
        recodes = Recode(number, dict.fromkeys(number.non_answers, target), limits, classes), Recode(classed, theirs)
        return Proposal(*(recodes if number.role == "survey" else recodes[::-1]), basis)

    if classed.starts is not None:
        by_labels = proposal(classed.starts.tolist()[1:], "labels")
        return by_labels if by_labels.gap < 2 * _PLAUSIBLE else None  # else the ranges are in another unit
    if (by_codes := proposal([float(code) for code in classes[1:]], "codes")).gap < 1.5 * _CLOSE:
        return by_codes
    by_shares = proposal(likeliest_limits(counted, shares.to_numpy(), topic), "shares")
    return by_shares if by_shares.gap < _PLAUSIBLE else None


def propose_categories(survey: Variable, census: Variable) -> Proposal | None:
    """Give the survey the census's codes; None if some large category would have no counterpart."""
    if nested := _nested_ranges(survey, census):
        return nested
    pairs, basis = _paired_answers(survey, census)
    theirs = {code: code for code in pairs.values()}
    is_recoded = any(old != new for old, new in pairs.items())
    for code in sorted(survey.non_answers, key=lambda code: -survey.shares[code]):
        same = code if code != BLANK and code in census.non_answers else None
        partner = _partner(survey.shares[code], census) if same is None else same
        if partner is not None and partner not in theirs:
            pairs[code] = theirs[partner] = partner or NOT_APPLICABLE
    for variable, mapping, other, others in ((census, theirs, survey, pairs), (survey, pairs, census, theirs)):
        for code in variable.shares.index.difference(list(mapping)):
            share = variable.shares[code]
            if share > SMALL and code not in variable.non_answers:
                return None
            own = variable.shares.groupby(mapping).sum().drop(BLANK, errors="ignore")
            if own.empty:
                return None
            unasked = share > SMALL and variable.non_answers[code] == NOT_APPLICABLE
            if unasked and (home := _counted_in(share, own, other.shares.groupby(others).sum())):
                mapping[code] = home
            elif variable is census:
                mapping[code] = _small_or_blank(census, code, own)
            else:
                mapping[code] = BLANK if is_recoded or share > SMALL else code
    proposal = Proposal(Recode(survey, pairs), Recode(census, theirs), basis)
    return proposal if basis in ("codes", "labels") or proposal.gap < _PLAUSIBLE else None


def _angle(shares: pd.Series | float) -> Floats:
    return 2 * np.arcsin(np.sqrt(np.clip(np.asarray(shares, dtype=float), 0, 1)))


def _partner(share: float, other: Variable) -> str | None:
    """The other file's code for no value that about as many people have, if they are many."""
    near = [code for code in other.non_answers if share > SMALL and 0.6 < other.shares[code] / share < 1 / 0.6]
    return min(near, key=lambda code: abs(other.shares[code] - share), default=None)


def _counted_in(share: float, own: pd.Series, other: pd.Series) -> str | None:
    """The category in which the other file counts the people whom this one did not ask, if the shares show it."""
    other = other.reindex(own.index, fill_value=0.0)
    home = str((other - own).idxmax())
    joined, apart = ((each / each.sum() - other).abs().sum() for each in (own + share * (own.index == home), own))
    return home if joined < apart / 2 else None


def _small_or_blank(variable: Variable, code: str, shares: pd.Series) -> str:
    """A census's small category joins the commonest, so that its people keep a prediction. A large one never does."""
    joins = variable.role == "census" and code != BLANK and variable.shares[code] <= SMALL
    lacking = variable.shares[[each for each in variable.shares.index if each not in shares.index]]
    return str(shares.idxmax()) if joins and lacking[lacking <= SMALL].sum() <= 2 * SMALL else BLANK


def _nested_ranges(survey: Variable, census: Variable) -> Proposal | None:
    """Where both are labelled with ranges, and each of one file's lies within one of the other's."""
    for fine, coarse in ((survey, census), (census, survey)):
        if fine.starts is None or coarse.starts is None or not coarse.starts.iloc[1:].isin(fine.starts).all():
            continue
        if len(fine.starts) > len(coarse.starts):
            within = coarse.starts.index[np.digitize(fine.starts, coarse.starts.iloc[1:])]
            pairs = dict(zip(fine.starts.index, within, strict=True)) | dict.fromkeys(fine.non_answers, BLANK)
            recodes = Recode(fine, pairs), Recode(coarse, dict.fromkeys(coarse.non_answers, BLANK))
            return Proposal(*(recodes if fine is survey else recodes[::-1]), "labels")
    return None


def _meanings(variable: Variable, other: Variable) -> dict[str, str]:
    """Each code that has a meaning of its own in the file."""
    if variable.starts is not None and other.starts is not None:
        return {code: str(start if start > variable.starts.min() else 0) for code, start in variable.starts.items()}
    if set(other.senses.values()) == {"yes", "no"} and not variable.senses and [*variable.answers.index] == ["0", "1"]:
        return {"1": "yes", "0": "no"}
    senses = list(variable.senses.values())
    return {code: sense for code, sense in variable.senses.items() if senses.count(sense) == 1}


def _paired_answers(survey: Variable, census: Variable) -> tuple[dict[str, str], Basis]:
    """Pair categories one to one: by their words, then by equal codes, custom or shares."""
    mine, theirs = _meanings(survey, census), {sense: code for code, sense in _meanings(census, survey).items()}
    pairs = {code: theirs[sense] for code, sense in mine.items() if sense in theirs}
    left, right = survey.answers / survey.answers.sum(), census.answers / census.answers.sum()
    left, right = left.drop(list(pairs)), right.drop(list(pairs.values()))
    if left.empty or right.empty or (survey.starts is not None and census.starts is not None):
        return pairs, "labels"
    same = {code: code for code in left.index if code in right.index}
    rest = pd.concat([left.drop(list(same)), right.drop(list(same))])
    codes_agree = bool(same) and bool((rest <= SMALL).all())
    if codes_agree and (survey.is_recoded or census.is_recoded):
        return pairs | same, "codes"
    if not pairs and (customary := _by_custom(survey, census)):
        return customary, "codes" if customary == same else "custom"
    inferred, basis = _by_shares(survey, census, left, right)
    gap = np.abs(_angle(left[list(inferred)]) - _angle(right[list(inferred.values())])).max()
    if codes_agree:
        # Equal codes are overruled only by the areas, or where they are far off and another order fits closely.
        far = np.abs(_angle(left[list(same)]) - _angle(right[list(same)])).max() > _PLAUSIBLE
        # The share that has some good, such as internet, can go from a third to two thirds in a few years.
        far = far and (len(same) > 2 or bool(survey.topic or census.topic))
        if inferred == same or not (survey.is_numeric and (basis == "areas" or (far and gap < _CLOSE))):
            return pairs | same, "codes"
    elif (left > SMALL).sum() > len(right) or (right > SMALL).sum() > len(left):
        return pairs | same, "codes"
    elif pairs and not (survey.is_numeric or census.is_numeric) and (len(left) + len(right) > 2 or gap > _CLOSE):
        return pairs, "labels"  # two different words are two categories, unless they are the last and fit closely
    return pairs | inferred, basis


def _by_shares(survey: Variable, census: Variable, left: pd.Series, right: pd.Series) -> tuple[dict[str, str], Basis]:
    """Pair the categories that have the nearest shares, and that are common in the same areas."""
    squares = (_angle(left)[:, None] - _angle(right)[None, :]) ** 2
    together = _correlations(survey, census, left.index, right.index)
    is_same = left.index.to_numpy()[:, None] == right.index.to_numpy()[None, :]
    are_numbers = len(left) == len(right) > 2 and survey.is_numeric and census.is_numeric
    if are_numbers and np.ptp(left.index.to_numpy(float) - right.index.to_numpy(float)) == 0:
        is_same = np.eye(len(left), dtype=bool)  # such as 0, 1, 2 against 1, 2, 3
    rows, columns = linear_sum_assignment(squares - together - _SAME_CODE * is_same)
    large = left.to_numpy()[rows] > SMALL
    chosen = (squares - together)[np.ix_(rows, columns)]
    exchanged = chosen + chosen.T - np.diag(chosen)[:, None] - np.diag(chosen)[None, :]
    pairs = dict(zip(left.index[rows], right.index[columns], strict=True))
    if (exchanged[np.outer(large, large) & ~np.eye(len(rows), dtype=bool)] < _RULED_OUT).any():
        return pairs, "guess"
    return pairs, "areas" if large.any() and (together[rows, columns][large] > 0).all() else "shares"


def _correlations(survey: Variable, census: Variable, left: pd.Index, right: pd.Index) -> Floats:
    """How each two categories' shares go together over the areas; 0 where chance could explain it."""
    areas = survey.by_area.index.intersection(census.by_area.index)
    if len(areas) < _FEWEST_AREAS:
        return np.zeros((len(left), len(right)))
    shares = np.column_stack([survey.by_area.loc[areas, left], census.by_area.loc[areas, right]])
    with np.errstate(all="ignore"):
        found = np.corrcoef(shares, rowvar=False)[: len(left), len(left) :]
    return np.where(np.abs(found) > np.tanh(3 / np.sqrt(len(areas) - 3)), found, 0.0)


def _by_custom(survey: Variable, census: Variable) -> dict[str, str]:
    """Shares cannot tell the sexes apart, but where the codes start at 1, that is nearly always men."""
    sides = []
    for variable in (survey, census):
        codes = list(variable.answers.index)
        customary = dict(zip(codes, ("male", "female"), strict=True)) if codes in (["1", "2"], ["1", "6"]) else {}
        sides.append({sense: code for code, sense in (variable.senses or customary).items()})
    if "sex" not in (survey.topic, census.topic) and not (survey.senses or census.senses):
        return {}
    agree = set(sides[0]) == set(sides[1]) == {"male", "female"}
    return {sides[0][sense]: sides[1][sense] for sense in sides[0]} if agree else {}
