"""Place names in Windows and DOS code pages read as they were typed, or the reader asks."""
# ruff: noqa: RUF001

import random
import struct
import zipfile

import geopandas as gpd
import pandas as pd
import pyreadstat
import pytest
import shapely

from geodata.reading import read_boundaries
from sae_core.problems import InputError
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table

NAMES = {
    "cp1252 cp850 es": "Peñón, Maipú, Talca, Ñuñoa, Cañete, Concepción, Güímar, Ávila, Cúcuta, Ibagué, Lota, Curicó, "
    "Mérida, Jaén, Logroño, Tucumán, Potosí, Huánuco, Cobán, Sololá, Baní, Écija, Quilpué, San Andrés, Arica",
    "cp1252 cp850 cp860 pt": "Conceição, São Paulo, Maceió, Goiânia, Évora, Santarém, Guimarães, Bragança, Niterói, "
    "Jundiaí, Poções, Belém, Viseu, Óbidos, Setúbal, Paranaguá, Rondônia, Araçatuba, Inhambane, Zambézia, Huíla",
    "cp1252 cp850 fr": "Angoulême, Sète, Saint-Étienne, Paris, Châlons, Orléans, L'Haÿ-les-Roses, Nîmes, Besançon, "
    "Évry, Thiès, Bouaké, Ségou, Côte-d'Or, Béziers, Mâcon, Lille, Kédougou, Périgueux, Alençon, Compiègne",
    "cp1250 cp852 pl": "Nowy Sącz, Rzeszów, Płock, Lublin, Łódź, Białystok, Częstochowa, Świdnica, Żywiec, Gdańsk, "
    "Bielsko-Biała, Ostrołęka, Przemyśl, Grudziądz, Radom, Kołobrzeg, Oświęcim, Łomża, Tarnów, Dzierżoniów",
    "cp1254 cp857 tr": "İstanbul, Şanlıurfa, Muğla, Çorum, Ağrı, Eskişehir, Ankara, Kırşehir, Gümüşhane, Iğdır, "
    "Üsküdar, Beşiktaş, Kadıköy, Ödemiş, Ereğli, İnegöl, Konya, Bağcılar, Çeşme, Sarıyer, Akşehir",
    "cp1251 cp866 ru": "Москва, Казань, Тверь, Уфа, Омск, Якутск, Нижний Новгород, Ростов-на-Дону, Челябинск, Орёл, "
    "Пермь, Сочи, Ярославль, Хабаровск, Йошкар-Ола, Элиста, Чита, Тюмень, Брянск, Липецк",
}


@pytest.fixture
def read(tmp_path):
    def read_names(names, page, **options):
        text = "code;name;rate\r\n" + "".join(f"{101 + k};{name};0,2\r\n" for k, name in enumerate(names))
        (tmp_path / "t.csv").write_bytes(text.encode(page))
        return read_table(tmp_path / "t.csv", ReadOptions(**options))

    return read_names


def test_lists_of_names_read_rightly_or_warn(read):
    rng, right = random.Random(5), []
    for key, listed in NAMES.items():
        for page in key.split()[:-1]:
            names = [name for name in listed.split(", ") if name.encode(page, "ignore").decode(page) == name]
            for size in (1, 2, 3, 4, 6, 10, 20):
                chosen = rng.sample(names, size)
                table = read(chosen, page)
                right.append(table.frame["name"].tolist() == chosen)
                assert right[-1] or table.notices[0].level == "warning", chosen
    assert sum(right) >= 0.95 * len(right)


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Angoulême, Sète, Châlons", "cp850"),
        ("Peñón, Talca, Cañete", "cp1252"),
        ("Conceição, Recife, São João", "cp1252"),
        ("Москва, Тверь", "cp866"),
        ("Talca, Arica, L'Haÿ-les-Roses, Lota, Lebu, Buin", "cp1252"),
        ("Talca, Arica, Maipú", "cp850"),
        ("Nowy Sącz, Rzeszów, Płock", "cp1250"),
        ("PRAGA-PÓŁNOC, WOLA, OCHOTA", "cp1250"),
        ("Győr, Pécs, Hódmezővásárhely", "cp1250"),
        ("Plzeň, České Budějovice, Děčín", "cp852"),
        ("Αθήνα, Πάτρα, Λάρισα", "cp1253"),
        ("القاهرة, الجيزة, أسوان", "cp1256"),
        ("เชียงใหม่, ขอนแก่น, ภูเก็ต", "cp874"),
        ("北京市, 广东省, 四川省", "gbk"),
        ("北海道, 青森県, 東京都", "cp932"),
    ],
)
def test_names_are_as_typed(read, names, page):
    assert read(names.split(", "), page).frame["name"].tolist() == names.split(", ")


def test_a_doubt_shows_each_reading_and_its_key(read):
    (question,) = read(["Muğla"], "cp857").notices
    assert 'read.encoding = "cp857" (Muğla)' in str(question)
    for known in ("Muğla", "MUGLA"):
        question.answer_from(["Konya", known]).write_into(section := {})
        assert section == {"read": {"encoding": "cp857"}}
    assert question.answer_from(["Konya"]) is None
    assert read(["Muğla"], "cp857", encoding="cp857").notices == ()


@pytest.mark.parametrize("page", ["utf-8", "cp1252", "cp1250"])
def test_old_stata_files_do_not_say_their_encoding(tmp_path, page):
    names = ["Łódź", "Płock", "Nowy Sącz"] if page == "cp1250" else ["Gabu", "Mérina", "Téla"]
    frame = pd.DataFrame({"name": [name.encode(page).decode("latin-1") for name in names]})
    frame.to_stata(tmp_path / "t.dta", version=117, write_index=False, variable_labels={"name": frame["name"][1]})
    table = read_table(tmp_path / "t.dta")
    assert (table.frame["name"].tolist(), table.variable_labels) == (names, {"name": names[1]})
    assert read_table(tmp_path / "t.dta", table.options).frame["name"].tolist() == names


def test_utf8_that_was_read_as_latin1_is_mended(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"name": ["MÃ©rina", "Téla"]}), tmp_path / "t.sav")
    assert read_table(tmp_path / "t.sav").frame["name"].tolist() == ["Mérina", "Téla"]


def dbf(names, page, driver, deleted=()):
    fields = [(b"code", b"C", 4), (b"name", b"C", 20), (b"people", b"N", 8), (b"day", b"D", 8)]
    header = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, len(names), 33 + 32 * len(fields), 41, driver)
    header += b"".join(struct.pack("<11sc4xB15x", *field) for field in fields)
    rows = [
        b"%s0%d%-20s%8s20240131" % (b"*" if k in deleted else b" ", 101 + k, name.encode(page), b"125" if k else b"***")
        for k, name in enumerate(names)
    ]
    return header + b"\r" + b"".join(rows) + b"\x1a"


DBF_CASES = [
    (["Ñuñoa", "Maipú"], "cp850", 0x02),
    (["Muğla", "Konya"], "cp857", 0x6B),
    (["Уфа", "Омск"], "cp866", 0x65),
    (["Łódź", "Płock"], "cp1250", 0x57),
    (["Łódź", "Płock"], "cp852", 0),
    (["Ñuñoa", "Maipú"], "utf-8", 0x03),
]


@pytest.mark.parametrize(("names", "page", "driver"), DBF_CASES)
def test_a_dbf_is_a_table(tmp_path, names, page, driver):
    (tmp_path / "t").write_bytes(dbf([*names, "Gone"], page, driver, deleted=[2]))
    table = read_table(tmp_path / "t")
    assert table.frame.fillna(0).to_numpy().tolist() == [
        ["0101", names[0], 0, "2024-01-31"],
        ["0102", names[1], 125, "2024-01-31"],
    ]


def test_a_faulty_number_in_a_dbf_is_not_lost_in_silence(tmp_path):
    (tmp_path / "t.dbf").write_bytes(dbf(["Lota", "Lebu"], "ascii", 0).replace(b"125", b"1x5"))
    table = read_table(tmp_path / "t.dbf")
    with pytest.raises(InputError, match="row 2: “1x5” is not a number"):
        table.numbers("people")


def test_a_dbf_cut_short_is_refused(tmp_path):
    (tmp_path / "t.dbf").write_bytes(dbf(["Lota", "Lebu"], "ascii", 0)[:-20])
    with pytest.raises(InputError, match="fewer records"):
        read_table(tmp_path / "t.dbf")


@pytest.mark.parametrize(("names", "page", "driver"), DBF_CASES)
def test_a_shapefile_follows_its_code_page_byte(tmp_path, names, page, driver):
    gpd.GeoDataFrame(geometry=[shapely.box(k, 0, k + 1, 1) for k in (0, 1)], crs=4326).to_file(tmp_path / "m.shp")
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.dbf", dbf(names, page, driver))
        for suffix in ("shp", "shx", "prj"):
            archive.write(tmp_path / f"m.{suffix}", f"m.{suffix}")
    assert read_boundaries(tmp_path / "m.zip")["name"].tolist() == names
    assert read_table(tmp_path / "m.zip").frame["name"].tolist() == names
