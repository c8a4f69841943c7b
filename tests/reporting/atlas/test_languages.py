"""A publication in a language that only readers have."""

import re

from sae_core.language import Message, in_language
from sae_core.reporting.atlas.export import static_page
from sae_core.reporting.atlas.report import report_html
from sae_core.reporting.atlas.tables import atlas_workbook
from tests.reporting.published import shared
from tools import messages


def test_all_that_a_publication_says_is_among_the_readers_messages(monkeypatch):
    publication, said, show = shared()[1], set(), Message.__str__
    monkeypatch.setattr(Message, "__str__", lambda message: said.add(message.template) or show(message))
    report = in_language("pt", lambda: report_html(publication)).decode()
    in_language("pt", lambda: (static_page(publication.atlas, "a"), atlas_workbook(publication.atlas)))
    worded = {text for text in said if re.search("[A-Za-z]", re.sub(r"\{\w+\}", "", text))}
    assert worded - set(messages.reader_messages()) == set()
    assert ('<html lang="pt">' in report, "Relatório metodológico" in report) == (True, True)
