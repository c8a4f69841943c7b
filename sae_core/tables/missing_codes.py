"""Numbers that stand for no value: 99999, -666666666, or a code labelled "Don't know"."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import Message, msg
from sae_core.tables.labels import plain_words
from sae_core.tables.numbers import number_text
from sae_core.tables.questions import Answer, Question

_LONG_CODES = frozenset(
    {10.0**digits - short for digits in range(4, 16) for short in (1, 2, 3, 4)}
    | {float("9" * digits + decimals) for digits in range(3, 13) for decimals in (".9", ".99", ".98")}
    | {float(digit * digits) for digit in "78" for digits in range(5, 13)}
    | {-float(digit * digits) for digit in "23456789" for digits in range(4, 13)}
    | {-999.0, -999.9, -9999.9, -9998.0, -99998.0, -999.99, -9999.99}
    # What map software writes for a cell with no data: the ends of its integers and of single precision.
    | {-32768.0, -32767.0, -2147483648.0, -2147483647.0, 9.96921e36}
    | {-3.4e38, -3.40282e38, -3.402823e38, -3.4028235e38, -3.40282346639e38, -3.4028234663852886e38}
)
_SHORT_CODES = frozenset({77.0, 88.0, 96.0, 97.0, 98.0, 99.0, 777.0, 888.0, 996.0, 997.0, 998.0, 999.0, 8888.0})
_SHORT_CODES |= {*map(float, range(-9, 0)), -77.0, -88.0, -97.0, -98.0, -99.0, -888.0, -998.0}
_LAST_OF_WIDTH = {98.0: 97.0, 99.0: 97.0, 998.0: 997.0, 999.0: 997.0}  # each with a neighbour that is seldom a code
_GAP = 2  # a code stands at least this many times as far from zero as any real value
_FEWEST_VALUES = 5
_HEAP_ROWS, _HEAP_SHARE = 5, 0.002
# In lower case without accents. A label may join several, as in "No sabe / No responde".
_NO_ANSWER = (
    r"(don ?t|do not|does ?n ?o?t) (know|remember)|dk|refus\w*|no (answer|response|data|information)"
    r"|non ?response|missing( value)?"
    r"|not (stated|known|reported|available|specified|ascertained|answered)|unknown|inconsistent"
    r"|no (sabe|responde|contesta|recuerda|informa|consta|especificado|declarado|informado|disponible)|n ?s|n ?c|n ?r"
    r"|sin (datos?|informacion|respuesta|especificar)|ignorad[oa]|desconocid[oa]|perdido"
    r"|nao (sabe|respondeu|responde|informado|declarado)|sem (declaracao|informacao|resposta)|recus\w*"
    r"|ne sait pas|nsp|non (declare|renseigne|reponse)|sans reponse|manquant|inconnu"
    r"|weiss nicht|keine angabe|verweigert|non (sa|risponde)|nie wiem|brak (danych|odpowiedzi)|odmowa( odpowiedzi)?"
    r"|bilmiyor(um)?|cevap yok|tidak tahu|не зна\w+|нет ответа|отказ( от ответа)?|затрудн\w+ ответить"
)
_NOT_APPLICABLE = (
    r"not applicable|inapplicable|n ?a|niu|not in universe|no (aplica|aplicable|procede|corresponde)"
    r"|nao (aplicavel|se aplica)|sans objet|non concerne|trifft nicht zu|nie dotyczy"
)
_MEANS_MISSING = re.compile(rf"(\d+ )?(({_NO_ANSWER}|{_NOT_APPLICABLE})( (or|o|ou))?( |$))+")
_MEANS_NOT_APPLICABLE = re.compile(rf"(\d+ )?(({_NOT_APPLICABLE})( |$))+")
_ASIDE = re.compile(r"\([^()]*\)")  # as in "No sabe (no leer)"
_OPEN_ENDED = re.compile(r"\d|\b(more|over|above|top\w*|less|under|mas|mais|menos|plus|moins|mehr)\b")


@dataclass(frozen=True)
class Tally:
    """How often each suspect number occurs in a column, and the range and count of the others."""

    counts: Mapping[float, int]
    lowest: float
    highest: float
    others: int

    @classmethod
    def of(cls, values: Floats, labels: Mapping[str, str], repeats: Floats | None = None) -> "Tally":
        """`repeats` has the number of rows that each value stands for."""
        is_suspect = pd.Series(values).isin(suspects(labels)).to_numpy()
        is_other = ~is_suspect & ~np.isnan(values)
        rows = np.ones(len(values), dtype=int) if repeats is None else repeats
        rest, counts = values[is_other], pd.Series(rows[is_suspect]).groupby(values[is_suspect]).sum()
        lowest, highest = (rest.min(), rest.max()) if rest.size else (np.nan, np.nan)
        return cls(
            dict(zip(counts.index.tolist(), counts.tolist(), strict=True)), lowest, highest, int(rows[is_other].sum())
        )


@dataclass(frozen=True)
class MissingCodes:
    """The numbers that are read as missing, and those that stay numbers but may be codes."""

    certain: tuple[float, ...] = ()
    doubtful: tuple[float, ...] = ()


def suspects(labels: Mapping[str, str]) -> list[float]:
    """The numbers that could be codes for no value, in a column with these value labels."""
    return sorted(_LONG_CODES | _SHORT_CODES | _labelled_missing(labels))


def _labelled_missing(labels: Mapping[str, str]) -> set[float]:
    """A zero that is "not applicable" is left alone: somebody with no job earns nothing."""
    return {
        float(code)
        for code, label in labels.items()
        if re.fullmatch(r"-?\d+(\.\d+)?", code)
        and _MEANS_MISSING.fullmatch(words := plain_words(_ASIDE.sub("", label)) or plain_words(label))
        and not (float(code) == 0 and _MEANS_NOT_APPLICABLE.fullmatch(words))
    }


def missing_codes(tally: Tally, labels: Mapping[str, str]) -> MissingCodes:
    """Judge each suspect number by its label, and by how far it stands from the column's other values."""
    certain, doubtful, declared = [], [], _labelled_missing(labels)
    reach = max(abs(tally.lowest), abs(tally.highest))
    is_measured = tally.others >= _FEWEST_VALUES and tally.lowest < tally.highest
    # A small scale that runs through zero has every one of these.
    is_signed = reach < 100 and sum(-10 < code < 0 for code in tally.counts) > 3
    is_signed = is_signed or (reach < 10 and {-1.0, -2.0} <= tally.counts.keys())
    for code, count in tally.counts.items():
        label = labels.get(number_text(code))
        far = abs(code) > _GAP * reach
        apart = is_measured and (far or (code < 0 <= tally.lowest and not is_signed))
        # As 99 among ages or hours: it ends the range, and has far more rows than the numbers just below.
        is_last = (
            code in _LAST_OF_WIDTH and code > tally.highest and count > 5 * tally.counts.get(_LAST_OF_WIDTH[code], 0)
        )
        is_many = count >= max(_HEAP_ROWS, _HEAP_SHARE * tally.others)
        heaped = is_measured and is_many and (is_last or abs(code) > 9_990)
        if code in declared or (code < -1e8 and not reach > 1e8):
            certain.append(code)
        elif label is not None and (_OPEN_ENDED.search(plain_words(label)) or number_text(tally.highest) in labels):
            continue  # a top code, or one class among others
        elif apart and code in _LONG_CODES and (far or code < -999):
            certain.append(code)
        elif apart or heaped or (is_measured and label is not None):  # a label, in any language, is a sign of a code
            doubtful.append(code)
    return MissingCodes(tuple(certain), tuple(doubtful))


def code_questions(
    codes: MissingCodes,
    labels: Mapping[str, str],
    *,
    file: str,
    column: str,
    place: object,
    where: Mapping[float, object],
) -> list[Question]:
    """Say what was done with each kind of code. `where` says where each code that occurs does so."""
    questions, quoted = [], json.dumps(column, ensure_ascii=False)
    for is_certain, kind in ((True, codes.certain), (False, codes.doubtful)):
        if not (present := [code for code in kind if code in where]):
            continue
        texts = [number_text(code) for code in present]
        named = [f"{text} “{labels[text]}”" if text in labels else text for text in texts]
        pairs = zip(named, present, strict=True)
        shown = [Message("{code} ({where})", {"code": name, "where": where[code]}) for name, code in pairs]
        values = [int(code) if code.is_integer() and abs(code) < 1e18 else code for code in present]
        answers = (
            Answer(msg("It means no value"), {"missing": {column: values}}),
            Answer(msg("It is a real number"), {"read": {"literal": [column]}}),
        )
        if is_certain:
            asked = msg("{place}: {codes} is read as a code for no value.", place=place, codes=shown)
        else:
            asked = msg(
                "{place}: {codes} is read as a number, but may be a code for no value.", place=place, codes=shown
            )
        text = msg(
            "{question} If it means no value, write {missing} in the study; if it is a real number, {literal}.",
            question=asked,
            missing=f"missing.{quoted} = [{', '.join(texts)}]",
            literal=f"read.literal = [{quoted}]",
        )
        name = "missing_code" if is_certain else "possible_missing_code"
        questions.append(Question(name, text, file=file, asked=asked, answers=answers[:: 1 if is_certain else -1]))
    return questions
