"""Things that must stay in step, and what users were promised."""

import json
import re
import tomllib
from string import Formatter

import pandas as pd
import pytest
from packaging.requirements import Requirement

import geodata
import sae_core
from sae_core.language import current_language, format_number, format_percent, msg
from sae_core.study.methods import METHODS
from sae_core.study.spec import publication, sections
from sae_core.survey.indicators import INDICATORS
from tests.shared import ROOT
from tools import messages, reference

FROZEN = ROOT / "tests" / "frozen"
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """The file and the anchor of each link that stays inside the repository."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            file, _, anchor = target.partition("#")
            yield (page.parent / file if file else page).resolve(), anchor


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def untranslated(catalogue):
    """The messages with no translation, or with one that has other {fields}."""

    def fields(text):
        return {name for _, name, _, _ in Formatter().parse(text) if name}

    return [text for text, translated in catalogue.items() if not translated or fields(text) != fields(translated)]


def test_requirements_pin_exactly_the_projects_dependencies():
    wanted = [
        Requirement(line)
        for line in tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    ]
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    assert list(pins) == [requirement.name for requirement in wanted]
    assert all(pins[requirement.name] in requirement.specifier for requirement in wanted)


def test_every_message_is_translated_with_the_same_fields():
    spanish = messages.translations()
    assert set(spanish) == set(messages.source_messages()), "run python -m tools.messages"
    assert untranslated(spanish) == []


@pytest.mark.parametrize("language", ["pt", "fr"])
def test_every_message_that_readers_meet_is_translated(language):
    known = messages.translations(language)
    assert untranslated({text: known.get(text) for text in messages.reader_messages()}) == []
    assert set(known) == set(messages.reader_messages()), "run python -m tools.messages"


def test_a_message_that_readers_do_not_meet_stays_in_english():
    current_language.set("fr")
    assert str(msg("Number of poor")) == "Nombre de pauvres"
    assert str(msg("Did you mean “{name}”?", name="x")) == "Did you mean “x”?"


def test_a_message_follows_the_language_in_which_it_is_shown():
    message = msg("{count} areas", count=8131)
    assert str(message) == "8,131 areas"
    current_language.set("es")
    assert (str(message), format_percent(0.1071), format_number(1234.5, 5)) == ("8.131 áreas", "10,7%", "1.234,5")


def test_the_study_reference_has_every_key():
    page = reference.PAGE.read_text("utf-8")
    assert reference.estimator_tables() in page, "run python -m tools.reference"
    models = [
        model for module in (sections, publication) for model in vars(module).values() if hasattr(model, "model_fields")
    ]
    assert [
        key for model in models for key in model.model_fields if f"`{key}`" not in page and f"`[{key}]`" not in page
    ] == []
    assert all(f"`{name}`" in page for name in METHODS)
    assert all(f"`{name}`" in (ROOT / "docs" / "methods" / "survey.md").read_text("utf-8") for name in INDICATORS)


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_every_link_in_the_manual_resolves(page):
    assert [
        (file, anchor) for file, anchor in links(page) if not file.exists() or (anchor and anchor not in anchors(file))
    ] == []


def test_the_readme_leads_to_every_page_of_the_manual():
    readme, *pages = MANUAL
    assert {page.resolve() for page in pages} <= {file for file, _ in links(readme)}


def test_the_public_api_is_what_the_docs_list():
    page = (ROOT / "docs" / "command-line-and-api.md").read_text("utf-8")
    for package in (sae_core, geodata):
        assert set(re.findall(rf"`{package.__name__}\.(\w+)", page)) == set(package.__all__)
        assert all(getattr(package, name) for name in package.__all__)


@pytest.mark.parametrize("folder", sorted(FROZEN.glob("format-*")), ids=lambda folder: folder.name)
def test_work_saved_in_every_format_still_gives_its_numbers(folder, tmp_path):
    sae_core.run_study(folder / "study-with-microdata.zip").save(tmp_path)
    for name in ("estimates.csv", "diagnostics.csv"):
        frozen = pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[frozen.columns], frozen, rtol=1e-6)
    for now, frozen in zip(
        *(json.loads((place / "models.json").read_bytes())["models"] for place in (tmp_path, folder)), strict=True
    ):
        assert set(frozen) <= set(now)
        assert now["sigma2_u"] == pytest.approx(frozen["sigma2_u"])
