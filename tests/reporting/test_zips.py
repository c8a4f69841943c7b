"""What may be handed over, and what may not, never share a zip."""

import io
import zipfile
from dataclasses import replace

import pandas as pd

from sae_core.reporting import zips
from sae_core.reporting.atlas import export, report
from tests.reporting.published import published, shared, shared_file


def unpacked(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_the_handover_has_the_published_files_and_every_levels_map(monkeypatch):
    _, publication, folder = shared()
    monkeypatch.setattr(export, "map_image", lambda atlas, layers, kind: layers[0].level.encode())
    monkeypatch.setattr(report, "report_html", lambda publication: b"")
    found = unpacked(zips.publication_zip(publication))
    maps = {name: content for name, content in found.items() if name.startswith("maps/")}
    written = {file.name for file in folder.iterdir() if file.name.startswith("a")}
    assert {name.split("/")[-1] for name in found} == {"README.txt", *written}
    assert {(name.split("/")[1], content.decode()) for name, content in maps.items()} == {
        (level, level) for level in ("area", "province", "region")
    }
    assert found["a.csv"] == shared_file("a.csv")
    assert all(f"{name}: " in found["README.txt"].decode() for name in found.keys() - {"README.txt", *maps})
    assert not zips.has_further_maps(publication.atlas)

    monkeypatch.setattr(zips, "_MOST_MAPPED", 1)
    assert b"the first 1 of 3 maps" in unpacked(zips.publication_zip(publication))["README.txt"]
    assert zips.has_further_maps(publication.atlas)


def test_the_results_have_the_suppressed_values_under_a_warning_and_no_microdata():
    found = unpacked(zips.results_zip(shared()[1].run))
    assert set(found) == {
        *("NOT-FOR-PUBLICATION.txt", "study.toml", "estimates.xlsx", "estimates.csv"),
        *("models.json", "diagnostics.csv", "map.html", "fund.csv"),
    }
    suppressed = pd.read_csv(io.BytesIO(found["estimates.csv"])).query("quality == 'suppress'")
    assert suppressed["estimate"].count() == len(suppressed) > 0
    assert not any(b"secret-" in content for content in found.values())


def test_a_fund_that_cannot_be_shared_out_costs_no_other_result(small):
    small.only("direct").values["publish"] = {"fund": {"amount": 100}}
    found = unpacked(zips.results_zip(small.run()))
    assert b"fund.csv is left out" in found["NOT-FOR-PUBLICATION.txt"]
    assert "estimates.csv" in found


def test_a_published_fund_that_gives_estimates_away_is_said_to(small):
    small.only("fh").values |= {
        "quality": {"caution_cv": 0.01, "suppress_cv": 0.01, "rare_se": 0.0},
        "publish": {"fund": {"amount": 100, "publish": True}},
    }
    atlas = published(small).atlas
    assert zips.what_the_fund_reveals(atlas)
    assert not zips.what_the_fund_reveals(replace(atlas, content=atlas.content.model_copy(update={"fund": None})))
