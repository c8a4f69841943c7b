"""Bring the catalogues in step with the code, and list what they lack: python -m tools.messages"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from babel.messages import Catalog, extract, pofile

from sae_core.language import LANGUAGES, READER_LANGUAGES

ROOT = Path(__file__).resolve().parent.parent
_MARKERS = ("_", "msg", "N_")

# Where the words of an atlas, its report and its tables come from, with the notices that they quote.
_READ_BY_READERS = (
    "geodata/built_in.py",
    "pages/atlas.py",
    "sae_core/diagnostics/*.py",
    "sae_core/language.py",
    "sae_core/post_estimation/changes.py",
    "sae_core/post_estimation/fund.py",
    "sae_core/post_estimation/populations.py",
    "sae_core/reporting/atlas/*.py",
    "sae_core/reporting/diagnostic_charts.py",
    "sae_core/reporting/figures.py",
    "sae_core/reporting/model_choice.py",
    "sae_core/reporting/steps/*.py",
    "sae_core/reporting/views/combined.py",
    "sae_core/reporting/zips.py",
    "sae_core/study/**/*.py",
    "sae_core/survey/*.py",
    "sae_core/tables/table.py",
)
# Among those, what only the analyst is told: how files were matched, and how to write a study.
_FOR_THE_ANALYST = (
    "sae_core/study/bundle.py",
    "sae_core/study/inputs/joins/*.py",
    "sae_core/study/inputs/variables/*.py",
    "sae_core/study/schema.py",
    "sae_core/study/spec/validation.py",
)


def source_messages() -> list[str]:
    files = [
        ROOT / "app.py",
        *(file for package in ("pages", "sae_core", "geodata") for file in sorted((ROOT / package).rglob("*.py"))),
    ]
    keywords = dict.fromkeys(_MARKERS)
    found = (message for file in files for _, message, _, _ in extract.extract_from_file("python", file, keywords))
    return list(dict.fromkeys(str(message) for message in found))


@cache
def reader_messages() -> list[str]:
    """List the messages that a reader of a publication can meet."""
    wanted, unwanted = (
        {file for pattern in patterns for file in ROOT.glob(pattern)}
        for patterns in (_READ_BY_READERS, _FOR_THE_ANALYST)
    )
    trees = (ast.parse(file.read_text("utf-8")) for file in sorted(wanted - unwanted))
    return list(dict.fromkeys(message for tree in trees for message in _published_messages(tree)))


def _published_messages(node: ast.AST) -> Iterator[str]:
    """Yield the messages under a node, but for errors, which stop a publication, and for the words of forms."""
    match node:
        case ast.Raise() | ast.Call(func=ast.Name("InputError") | ast.Attribute(attr="refuse")):
            return
        case ast.Assign(targets=[ast.Name("problem")]):
            return
        case ast.FunctionDef(name) | ast.keyword(arg=str(name)) if name.endswith("obstacle"):
            return
        case ast.Call(func=ast.Name("Method" | "member")):
            children: list[ast.AST] = [*node.args, *(each for each in node.keywords if each.arg != "summary")]
        case ast.Call(func=ast.Name("Field"), args=[ast.Constant(str())]):  # the report lists a model's choices
            children = [each for each in node.keywords if each.arg == "title"]
        case ast.Call(func=ast.Name("Field")):
            return
        case ast.If(body=[*_, ast.Raise()]) | ast.For(body=[*_, ast.Raise()]):
            children = [*node.orelse]
        case ast.Call(func=ast.Name(marker), args=[ast.Constant(str(message)), *_]) if marker in _MARKERS:
            yield message
            children = [*node.keywords]
        case _:
            children = list(ast.iter_child_nodes(node))
    for child in children:
        yield from _published_messages(child)


def _catalogue_file(language: str) -> Path:
    return ROOT / "sae_core" / "locale" / f"{language}.po"


def translations(language: str = "es") -> dict[str, str]:
    with _catalogue_file(language).open("rb") as stream:
        return {str(message.id): str(message.string) for message in pofile.read_po(stream) if message.id}


def write_catalogue(known: dict[str, str], language: str = "es") -> None:
    catalogue = Catalog(locale=language, fuzzy=False)
    # Sorted, so that moving code moves no entry.
    for text in sorted(source_messages() if language in LANGUAGES else reader_messages()):
        catalogue.add(text, known.get(text, "")).flags.clear()
    header = f'msgid ""\nmsgstr ""\n"Language: {language}\\n"\n"Content-Type: text/plain; charset=utf-8\\n"\n\n'
    with _catalogue_file(language).open("wb") as stream:
        stream.write(header.encode())
        pofile.write_po(stream, catalogue, width=120, omit_header=True)


if __name__ == "__main__":
    for code in (code for code in READER_LANGUAGES if code != "en"):
        write_catalogue(translations(code), code)
        for text in (text for text, translated in translations(code).items() if not translated):
            print(f"{code}: {text}")
