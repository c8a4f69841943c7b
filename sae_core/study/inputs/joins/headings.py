"""What a column's heading says about its part in a join."""

import re

from sae_core.tables.labels import plain_words

_LARGER = (
    r"dam1?|adm ?1|reg(ion|iao)?|state(fp)?|estado|ent(idad)?|uf|dep(ar)?to|dpto|departa?mento?|department|ccdd|"
    r"c?prov(ince|incia)?|governorate|oblast|division|ccaa"
)
_SMALLER = (
    r"dam\d|adm ?\d|c?mun\w*|mupio|mpio|comm?un[ae]|dist\w*|county\w*|canton|parroquia|parish|ward|upazila|kab\w*|"
    r"ccpp|ccdi|ubigeo|fips|geo ?id|cvegeo|segm|domain|dominio|ibge|pcode"
)
_AFFIXES = r"(?:(?:cod\w*?|cve|cut|id|co|nom\w*?|name) ?)?(?:{})(?: ?(?:code|cod|id|ee|name|num|no))?"
_PERSONS = re.compile(r".*(pers|hogar|house|hhid|\bhh\b|indiv|member|miembro|folio|vivienda|orden|\bpid\b|\bline).*")
_ROW_NUMBERS = re.compile(r"(ogc |ogr )?[fgo]id( ?\d)?|object ?id( ?\d)?|cartodb id|row( ?(id|number))?|index|cat")
_PEOPLE = re.compile(r"(tot(al)? ?)?(pop(ulation|ulacao)?|pob(lacion)?|habitantes|people)( ?tot(al)?)?( ?\d+)?")


def names_larger_areas(column: str) -> bool:
    """Whether the heading is that of states, regions or provinces."""
    return bool(re.fullmatch(_AFFIXES.format(_LARGER), plain_words(column)))


def names_areas(column: str) -> bool:
    """Whether the heading is that of areas of any level."""
    return bool(re.fullmatch(_AFFIXES.format(f"{_LARGER}|{_SMALLER}"), plain_words(column)))


def names_persons(column: str) -> bool:
    """Whether the heading is that of an identifier of persons or households."""
    return bool(_PERSONS.fullmatch(plain_words(column)))


def names_row_numbers(column: str) -> bool:
    """Whether the heading is one that mapping programs give to their own count of the rows."""
    return bool(_ROW_NUMBERS.fullmatch(plain_words(column)))


def names_serial_numbers(column: str) -> bool:
    """Whether the heading is one that could be a row number's as well as a code's, such as id or GADM's ID_1."""
    return names_row_numbers(column) or bool(re.fullmatch(r"id( ?\d)?|no|num|serial", plain_words(column)))


def names_population(column: str) -> bool:
    """Whether the heading is that of a population."""
    return bool(_PEOPLE.fullmatch(plain_words(column)))


def names_names(column: str) -> bool:
    """Whether the heading is that of names."""
    return bool(re.search("name|nom", column, re.IGNORECASE))
