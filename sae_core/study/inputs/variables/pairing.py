"""Which of the survey's columns may be the same variable as a census column of another name."""

from collections.abc import Iterator

from sae_core.study.inputs.covariates import role_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.variables.vocabulary import is_of_another_person, name_words, sense_of, topic_of
from sae_core.tables.labels import plain_words
from sae_core.tables.table import Table

_MOST_CANDIDATES = 4
_FEW = 12


def unpaired_columns(data: StudyData) -> tuple[list[str], list[str]]:
    """The survey's and the census's columns that have no role, and no namesake in the other file."""
    assert data.survey and data.census
    tables, roles = (data.survey.table.table, data.census.census.sample), role_columns(data)
    free = []
    for table, other, spec, taken in zip(
        tables, tables[::-1], (data.survey.spec, data.census.spec), roles, strict=True
    ):
        sources = [step.column for step in spec.derive if other.find(step.name)]
        used = {table.find(column) for column in (*taken, *sources)}
        others_roles = {other.find(column) for column in roles[table is tables[0]]}
        free.append(
            [column for column in table.columns if column not in used and other.find(column) in {None, *others_roles}]
        )
    return free[0], free[1]


def likely_pairs(data: StudyData) -> Iterator[tuple[str, list[str]]]:
    """Each unpaired census column with the survey's candidates for it, the likeliest first.

    Similar shares are no evidence: among a hundred columns, some always have them.
    """
    assert data.survey and data.census
    survey, census = data.survey.table.table, data.census.census.sample
    mine, theirs = unpaired_columns(data)
    clues = {column: _Clues(survey, column) for column in mine}
    for column in theirs:
        wanted = _Clues(census, column)
        scores = {name: wanted.likeness(each) for name, each in clues.items()}
        if likely := sorted((name for name in scores if scores[name]), key=lambda name: -scores[name]):
            yield column, likely[:_MOST_CANDIDATES]


class _Clues:
    """What a column's name, label and categories say that it is."""

    def __init__(self, table: Table, column: str) -> None:
        label = table.variable_labels.get(column, "")
        self.words, self.label = name_words(column), plain_words(label)
        self.named_topic = topic_of(column)
        self.topic = self.named_topic or (topic_of(label) if len(self.label.split()) <= 7 else None)
        self.of_another = is_of_another_person(f"{column} {label}")
        values = table.sample[column].dropna().unique()
        texts = [*table.value_labels.get(column, {}).values()] or [*map(str, values[: _FEW + 1])]
        senses = {sense_of(text) for text in texts if any(map(str.isalpha, text))} if len(texts) <= _FEW else set()
        self.senses = senses - {"yes", "no", "true", "false", "unknown", "not applicable"}

    def likeness(self, other: "_Clues") -> int:
        if self.of_another != other.of_another:
            return 0
        shorter, longer = sorted((self.words, other.words), key=len)
        # A short tag or a question's number may be added, as in area_ee and p02_sexo.
        extra = [word for word in longer if word not in shorter]
        stem = len(longer) - len(extra) == len(shorter) and len("".join(shorter)) > 2
        stem = stem and all(len(word) <= 3 or not word.isalpha() for word in extra)
        common = self.senses & other.senses
        return (
            4 * (stem or "".join(shorter) == "".join(longer))
            + 3 * (bool(self.label) and self.label == other.label)
            + 2 * (len(common) >= max(2, len(self.senses | other.senses) / 2))
            + (self.topic is not None and self.topic == other.topic)
            * (1 + bool(self.named_topic and other.named_topic))
        )
