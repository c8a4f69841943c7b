"""A table written in any dialect reads back as the same table."""

import csv
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sae_core.problems import InputError
from sae_core.tables import delimited
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from sae_core.tables.table import AmbiguousNumber

NAMES = ["Ñuñoa", "Viña del Mar", "O'Higgins", "Coruña, A", "Peñalolén", 'El "Tabo"', "Río Negro; Sur", "Arica"]

DIALECTS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"]),
        "delimiter": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "missing": st.sampled_from(["", "NA", ".", "..", "-", "s/i", "No aplica"]),
        "titles": st.sampled_from([[], [["Pobreza por comuna"], []], [["Cuadro 3"], ["Tasas, en 2017"]]]),
        "notes": st.sampled_from([[], [[], ["Fuente: elaboración propia"]], [["(1) Cifras provisionales"]]]),
        "header": st.sampled_from([str, str.upper, " {} ".format]),
        "percent": st.booleans(),
        "padded_rows": st.booleans(),
        "blank_row": st.booleans(),
        "packing": st.sampled_from(["", "gz", "xz", "zip"]),
        "fast": st.booleans(),
    }
)


def random_table(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(4, 40)
    wage = rng.lognormal(11, 2, rows).round(2) * rng.choice([1, 1, -1], rows)
    wage[rng.integers(0, rows)] = np.nan
    return pd.DataFrame(
        {
            "code": [f"{code:05}" for code in rng.choice(20_000, rows, replace=False)],
            "name": rng.choice(NAMES, rows),
            "people": rng.integers(100, 900_000, rows),
            "rate": rng.random(rows).round(4),
            "wage": wage,
        }
    )


def written(table, dialect):
    def number(value, decimals):
        marks = str.maketrans(dict(zip(".,", dialect["marks"], strict=True)))
        return dialect["missing"] if np.isnan(value) else f"{value:,.{decimals}f}".translate(marks)

    def rate(value):
        return number(100 * value, 2) + "%" if dialect["percent"] else number(value, 4)

    body = [
        [row.code, row.name, number(row.people, 0), rate(row.rate), number(row.wage, 2)] for row in table.itertuples()
    ]
    body[2:2] = [[]] if dialect["blank_row"] else []
    rows = [*dialect["titles"], [dialect["header"](name) for name in table], *body, *dialect["notes"]]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=dialect["delimiter"], lineterminator=dialect["newline"], quoting=dialect["quoting"]
    )
    writer.writerows(row + [""] * (5 - len(row)) * dialect["padded_rows"] for row in rows)
    data = text.getvalue().encode(dialect["encoding"])
    if dialect["packing"] == "zip":
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr("table.csv", data)
        return packed.getvalue()
    return {"": bytes, "gz": gzip.compress, "xz": lzma.compress}[dialect["packing"]](data)


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 10_000), DIALECTS)
@pytest.mark.thorough
def test_any_dialect_reads_back(tmp_path, monkeypatch, seed, dialect):
    monkeypatch.setattr(delimited, "_SMALL_BYTES", 0 if dialect["fast"] else 10**9)
    table, path = random_table(seed), tmp_path / "table.csv"
    path.write_bytes(written(table, dialect))
    found = read_table(path)
    for column in ("code", "name"):
        assert found.spellings(column).tolist() == table[column].tolist()
    for column in ("people", "rate", "wage"):
        np.testing.assert_allclose(found.numbers(column).values, table[column], rtol=1e-12)
    pd.testing.assert_frame_equal(read_table(path, found.options).frame, found.frame)


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(tmp_path / "t.csv", ReadOptions(**options))

    return read_text


@pytest.mark.parametrize(
    ("text", "decimal", "value"), [("17.586", ".", 17.586), ("17.586", ",", 17586), ("17,586", ".", 17586)]
)
def test_a_number_that_could_be_two_is_a_question(read, text, decimal, value):
    content = f"code;income\n1;{text}\n2;950\n"
    with pytest.raises(AmbiguousNumber, match=f"t.csv, column “income”, row 2: “{text}”"):
        read(content).numbers("income")
    assert read(content, decimal=decimal).numbers("income").values.tolist() == [value, 950]


def test_a_columns_own_numbers_outrank_the_rest_of_the_file(read):
    table = read("a;b;c\n1.250;1.250;0,5\n0.5;1.000.000;1,5\n")
    assert (table.numbers("a").values[0], table.numbers("b").values[0]) == (1.25, 1250)


def test_the_first_accent_may_come_very_late(read):
    table = read(("code,name\n" + "1,Arica\n" * 400_000 + "2,Doña Ana\n").encode("cp1252"))
    assert (table.options.encoding, table.frame["name"].iloc[-1]) == ("cp1252", "Doña Ana")


def test_another_alphabet_is_read_with_a_warning(read):
    table = read("code,name\n1,Московская область\n2,Республика Татарстан\n3,Краснодарский край\n".encode("cp1251"))
    assert table.frame["name"][2] == "Московская область"
    assert table.notices[0].level == "warning"


def test_two_header_rows_are_joined(read):
    table = read("Código;Año 2009;;Año 2011;\n;Tasa;Error;Tasa;Error\n1;0,1;0,01;0,2;0,02\n2;0,3;0,03;0,4;0,04\n")
    assert table.columns == ["Código", "Año 2009 Tasa", "Año 2009 Error", "Año 2011 Tasa", "Año 2011 Error"]
    assert table.frame.index.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name,2019,2020\nArica,1,2\nLota,3,4\nTomé,5,6\n", 3),
        ("code,rate\n1,No aplica\n2,0.5\n3,0.25\n4,0.75\n", 4),
        ("name,a,b\nArica,1,2\nLota,3,4\nTomé,,\n", 3),
        ("code,a,b\n1,1,2\n2,3,4\n3,,\n", 3),
        ("code,year,births\n,2019,2020\n2,2019,1990\n3,2019,15\n4,2019,7\n5,2019,9\n", 5),
        ("code,a,b\n1,,\n2,,\n3,1,2\n", 3),
        ('"a","b"\n"1",5,6\n"2",7,8\n', 2),
        ("sep=;\na;b\n1,5;2\n", 1),
        ("a,b\n1,2\na,b\n3,4\n", 2),
    ],
)
def test_no_row_of_data_is_taken_for_a_header_or_a_note(read, text, rows):
    assert len(read(text).frame) == rows


def test_words_short_rows_and_notes_are_reported(read):
    table = read("code,a,b\n1,5,6\n2,No aplica,7\n3,8\n4,#DIV/0!,1\n\nFuente: INE\n")
    assert [notice.code for notice in table.notices] == ["footer_rows", "short_rows"]
    assert "(2): No aplica, #DIV/0!" in str(table.numbers("a").notices[0])


def test_repeated_names_cannot_be_mistaken_for_each_other(read):
    table = read("code,rate,rate\n1,0.1,0.2\n")
    assert table.columns == ["code", "rate (1)", "rate (2)"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3: there are 3 cells, but the header has 2"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "row 3: a quotation mark is opened and never closed"),
        ("1,2\n3,4\n", "starts with numbers"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,Ñuñoa\n2,Maipú\n3,".encode() + b"\xe9\n", "row 4: the text is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a table"),
        ("<html><table></table></html>", "web page"),
    ],
)
@pytest.mark.parametrize("fast", [False, True])
def test_what_cannot_be_read_safely_is_refused(read, monkeypatch, fast, content, message):
    monkeypatch.setattr(delimited, "_SMALL_BYTES", 0 if fast else 10**9)
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_a_workbook_skips_its_cover_and_any_sheet_can_be_chosen(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        book.add_worksheet("Cover").write(0, 0, "Poverty by area")
        for name, first in (("2017", 17.586), ("2020", 2)):
            sheet = book.add_worksheet(name)
            for number, row in enumerate([["A title"], [], ["code", "value"], [1, first], [2, "s/i"], [3, "4,5"]]):
                sheet.write_row(number, 1, row)
    table = read_table(tmp_path / "t.xlsx")
    assert (table.options.sheet, table.sheets, table.frame.index[0]) == ("2017", ["Cover", "2017", "2020"], 4)
    np.testing.assert_array_equal(table.numbers("value").values, [17.586, np.nan, 4.5])
    assert read_table(tmp_path / "t.xlsx", ReadOptions(sheet="2020")).numbers("value").values[0] == 2


def test_xml_named_xls(read):
    def row(*cells):
        return (
            "<Row>"
            + "".join(f'<Cell{at}><Data ss:Type="{kind}">{text}</Data></Cell>' for at, kind, text in cells)
            + "</Row>"
        )

    rows = row(*[("", "String", name) for name in "abc"]) + row(
        ("", "String", "Ñ"), (' ss:Index="3"', "Number", "1.250")
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    table = read(
        f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet '
        f'ss:Name="H"><Table>{rows}</Table></Worksheet></Workbook>'
    )
    assert (table.frame["a"][2], table.frame["b"][2], table.numbers("c").values[0]) == ("Ñ", "", 1.25)


def test_open_document(tmp_path):
    cell = "<table:table-cell office:value-type={!r} office:value='0.25'><text:p>{}</text:p></table:table-cell>"
    cells = [cell.format("string", text).replace(" office:value='0.25'", "") for text in ("code", "rate", "01")]
    cells.append(cell.format("float", "0,25"))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    rows = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in (cells[:2], cells[2:]))
    sheet = f'<table:table table:name="H">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{sheet}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    table = read_table(tmp_path / "t.ods")
    assert (table.frame["code"][2], table.numbers("rate").values[0]) == ("01", 0.25)


THOUSANDS = ["850", *(f"{1 + step % 9}.{100 + step}" for step in range(120))]


@pytest.mark.parametrize("stray", [[], ["850.5"]])
def test_thousands_are_not_taken_for_decimals_on_thin_evidence(read, stray):
    content = "latitude;income\n" + "".join(f"-33.45;{text}\n" for text in THOUSANDS + stray)
    with pytest.raises(AmbiguousNumber):
        read(content).numbers("income")


def test_a_column_that_contradicts_the_chosen_mark_is_refused(read):
    with pytest.raises(InputError, match=r"such as “850\.5”"):
        read("a;income\n1;1.586\n2;850.5\n", decimal=",").numbers("income")


def test_a_workbooks_real_numbers_do_not_settle_its_text(tmp_path):
    pd.DataFrame({"weight": 2.5, "income": THOUSANDS[1:]}).to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(AmbiguousNumber):
        read_table(tmp_path / "t.xlsx").numbers("income")


def test_a_bare_number_among_percentages_is_refused(read):
    with pytest.raises(InputError, match=r"row 4: “0\.8” has no percent sign"):
        read("a,b\n1,2.0%\n2,0\n3,0.8\n").numbers("b")


def test_yes_and_no_with_another_answer(read):
    found = read("a,poor\n1,Sí\n2,No\n3,No sabe\n").numbers("poor")
    np.testing.assert_array_equal(found.values, [1, 0, np.nan])
    assert "No sabe" in str(found.notices[0])


def test_dotted_codes_stay_apart(read):
    assert read("psu,a\n1.1,5\n1.10,6\n").categories("psu").nunique() == 2


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        ("code,name,a,b\nE0,Lota,ND,ND\n", ["code", "name", "a", "b"]),
        (",,a,b\nE0,Lota,7,8\n", ["column_1", "column_2", "a", "b"]),
        ("Tabla 1,Pobreza,2017,\nAño,2017,,\ncode,name,a,b\nE0,Lota,7,8\n", ["code", "name", "a", "b"]),
        ("code,name,a,b\n1,2,3,4\nE0,Lota,7,8\n", ["code", "name", "a", "b"]),
        ("code,name,a,b\n(1),(2),(3),(4)\nE0,Lota,7,8\n", ["code", "name", "a", "b"]),
    ],
)
def test_awkward_tops_of_tables(read, top, columns):
    table = read(top + "".join(f"E{row},Tomé,5,6\n" for row in range(1, 6)))
    assert (table.columns, table.frame.iloc[:, 0].tolist()) == (columns, [f"E{row}" for row in range(6)])
