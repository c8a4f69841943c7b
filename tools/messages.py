"""Bring the Spanish catalogue in step with the code, and list what it lacks: python -m tools.messages"""

from pathlib import Path

from babel.messages import Catalog, extract, pofile

ROOT = Path(__file__).resolve().parent.parent
CATALOGUE = ROOT / "sae_core" / "locale" / "es.po"


def source_messages() -> list[str]:
    files = [
        ROOT / "app.py",
        *(file for package in ("pages", "sae_core", "geodata") for file in sorted((ROOT / package).rglob("*.py"))),
    ]
    keywords = dict.fromkeys(("_", "msg", "N_"))
    found = (message for file in files for _, message, _, _ in extract.extract_from_file("python", file, keywords))
    return list(dict.fromkeys(str(message) for message in found))


def translations() -> dict[str, str]:
    with CATALOGUE.open("rb") as stream:
        return {str(message.id): str(message.string) for message in pofile.read_po(stream) if message.id}


def write_catalogue(known: dict[str, str]) -> None:
    catalogue = Catalog(locale="es", fuzzy=False)
    for text in sorted(source_messages()):  # so that moving code moves no entry
        catalogue.add(text, known.get(text, "")).flags.clear()
    with CATALOGUE.open("wb") as stream:
        stream.write(b'msgid ""\nmsgstr ""\n"Language: es\\n"\n"Content-Type: text/plain; charset=utf-8\\n"\n\n')
        pofile.write_po(stream, catalogue, width=120, omit_header=True)


if __name__ == "__main__":
    write_catalogue(translations())
    print("\n".join(text for text, translated in translations().items() if not translated))
