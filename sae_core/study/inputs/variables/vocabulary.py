"""What the usual names of columns and categories mean, in English, Spanish, Portuguese and French."""

import re

from sae_core.tables.labels import plain_words

NOT_APPLICABLE, UNKNOWN = "not applicable", "unknown"
OPPOSITES = {"male": "female", "female": "male", "urban": "rural", "rural": "urban"}

# The first that matches counts, so "years of study" is schooling and not age.
_TOPICS = {
    "schooling": r"anoest|anosest|aesc|esc|escol\w*|school\w*|yrs?school|educ\w*|edu|estudi?os?|etudes|instruc\w*"
    r"|niveduc",
    "age": r"age|edad|idade",
    "sex": r"sex[oe]?|gender|genero|male|female|hombre|mujer|homem|mulher|homme|femme",
    "zone": r"area|zon[ae]|urban[oa]?|rural|urbrur|milieu",
    "ethnicity": r"etnia|ethni\w+|etnic[oa]|race|raza|raca",
    "marital status": r"ecivil|civil|marital|marst|conyugal",
    "literacy": r"lee|leer|litera\w+|alfabet\w*",
    "disability": r"disab\w+|discap\w*|deficiencia",
    "household size": r"hh ?size|household size|numper|tam(ano)? ?(del )?hogar",
}
_OF_ANOTHER_PERSON = r"jef[ea]|head|chefe?|madre|padre|mother|father|spouse|conyuge"
_SENSES = {
    NOT_APPLICABLE: r"n ?a|niu|(no|not|nao) (se )?a[p]+lica\w*|not in universe|no corresponde|sans objet",
    UNKNOWN: r".*\b(ns ?n[rc]|ignorad[oa]|unknown|missing|no sabe|no responde|sin (dato|respuesta)s?|not stated"
    r"|no answer|don t know|no (especificad|declarad)[oa]|inconnu)\b.*",
    "male": r"males?|m[ae]n|hombres?|varon(es)?|masculin[oa]?|home(m|ns)|hommes?",
    "female": r"females?|wom[ae]n|mujer(es)?|femenin[oa]|feminin[oa]?|mulher(es)?|femmes?",
    "urban": r"((area|zona) )?(urban[oa]?|urbaine?)( area)?",
    "rural": r"((area|zona) )?rurale?( area)?",
    "yes": r"yes|si|sim|oui",
    "no": r"no|nao|non",
}


def name_words(name: str) -> list[str]:
    """The words of a column's name, split at underscores and at capitals."""
    return plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()


def topic_of(text: str) -> str | None:
    """What a column with this name or label is about, if it is one of the usual topics."""
    words = " ".join(name_words(text))
    return next((topic for topic, pattern in _TOPICS.items() if re.search(rf"\b({pattern})\b", words)), None)


def is_of_another_person(text: str) -> bool:
    """Whether the column describes someone else, such as the head of the household."""
    return re.search(rf"\b({_OF_ANOTHER_PERSON})\b", " ".join(name_words(text))) is not None


def sense_of(label: str) -> str:
    """One word for all the ways to say a usual category; for any other, its plain words."""
    words = plain_words(label)
    return next((sense for sense, pattern in _SENSES.items() if re.fullmatch(pattern, words)), words)
