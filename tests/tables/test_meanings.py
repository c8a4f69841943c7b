"""Values that stand for no value, or for something other than they seem."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlsxwriter
from numpy.testing import assert_array_equal
from pyarrow import parquet

from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from sae_core.tables.steps import Condition, Preparation, apply_steps, kept_rows

NAN = np.nan
USUAL = [12, 7, 15, 9, 11, 14]


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "t.csv", ReadOptions(**options))

    return read_text


def column_of(values, notes=""):
    return "area;x\n" + "".join(f"{101 + k};{value}\n" for k, value in enumerate(values)) + notes


def answered(read, text, answer):
    answer.write_into(section := {})
    table = read(text, **section.pop("read", {}))
    return apply_steps(table, Preparation(**section)).numbers("x")


@pytest.mark.parametrize(
    ("code", "is_missing"),
    [(-666666666, True), (99999, True), (9998, True), (-9999, True), (999999.99, True), (99, False), (-9, False)],
)
def test_a_code_far_from_the_values_is_missing_or_a_question(read, code, is_missing):
    text = column_of([*USUAL, code])
    found = read(text).numbers("x")
    assert_array_equal(found.values, [*USUAL, NAN if is_missing else code])
    (question,) = found.notices
    assert f"{code} (rows 8: area 107)" in str(question)
    assert f'missing."x" = [{code}]' in str(question)
    for answer, value in zip(question.answers, [NAN, code][:: 1 if is_missing else -1], strict=True):
        settled = answered(read, text, answer)
        assert_array_equal(settled.values, [*USUAL, value])
        assert settled.notices == ()


@pytest.mark.parametrize(
    "values",
    [[20, 35, 50, 64, 80, 99], [800, 4000, 12000, 7000, 650, 9999], [-3, 2, 5, -6, 4, -9], [-2, -1, 0, 1, 2] * 4],
)
def test_nines_among_their_like_are_numbers(read, values):
    found = read(column_of(values)).numbers("x")
    assert (found.values.tolist(), found.notices) == (values, ())


def test_a_heap_of_nines_inside_the_range_is_a_question(read):
    found = read(column_of([*range(1000, 500_000, 5000), *[99999] * 8])).numbers("x")
    assert [notice.code for notice in found.notices] == ["possible_missing_code"]


@pytest.mark.parametrize("code", [-32768, -3.4028235e38, 9999999999999])
def test_the_ends_of_a_number_type_are_missing(read, code):
    assert_array_equal(read(column_of([*USUAL, code])).numbers("x").values, [*USUAL, NAN])


@pytest.mark.parametrize(
    ("values", "code"), [(range(85), 99), (range(98), 99), (range(21), 88), (range(0, 50_000, 500), 9999), (USUAL, -2)]
)
def test_a_heap_among_ages_hours_or_incomes_is_a_question(read, values, code):
    (question,) = read(column_of([*values, *[code] * 8])).numbers("x").notices
    assert f'missing."x" = [{code}]' in str(question)


def test_ages_that_run_on_to_99_are_numbers(read):
    assert read(column_of([*range(100)] * 8)).numbers("x").notices == ()


def test_a_labelled_code_among_amounts_is_a_question_in_any_language(tmp_path):
    frame = pd.DataFrame({"x": [*USUAL, 9998, 20_000]})
    pyreadstat.write_dta(frame, tmp_path / "t", variable_value_labels={"x": {9998: "Sijui"}})
    assert "9998 “Sijui”" in str(read_table(tmp_path / "t").numbers("x").notices[0])


def test_a_part_of_a_table_is_judged_with_the_whole(read):
    table = read(column_of([*USUAL, 9999, 8000, 12000]))
    assert table.with_frame(table.frame.head(7)).numbers("x").values[-1] == 9999


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    ("code", "label", "is_missing"),
    [
        (999998, "Don't know", True),
        (8, "No sabe / No responde", True),
        (8, "No aplica (menor de 5 años)", True),
        (-2, "Não se aplica", True),
        (99999, "Haijulikani", True),
        (99999, "99,999 or more", False),
        (0, "No income", False),
        (0, "Not applicable", False),
        (8, "No sabe leer", False),
    ],
)
def test_labels_say_which_codes_are_missing(tmp_path, write, code, label, is_missing):
    write(pd.DataFrame({"x": [*USUAL, code]}), tmp_path / "t", variable_value_labels={"x": {code: label}})
    table = read_table(tmp_path / "t")
    assert_array_equal(table.numbers("x").values, [*USUAL, NAN if is_missing else code])
    assert [f"{code} “{label}”" in str(notice) for notice in table.numbers("x").notices] == [True] * is_missing
    assert table.categories("x").iloc[-1] == str(code)


@pytest.mark.parametrize(("attribute", "codes"), [("na_values", [7.0, 9.0]), ("na_range", [6.5, 9.0])])
def test_what_r_declares_missing_is_missing(tmp_path, attribute, codes):
    parsed = rdata.conversion.convert_python_to_r_data(pd.DataFrame({"x": np.array(USUAL, dtype=float)}))
    converter = rdata.conversion.ConverterFromPythonToR()
    parsed.object.value[0].attributes = converter.convert_to_r_attributes({attribute: np.array(codes)})
    parsed.object.value[0].info.attributes = True
    rdata.unparser.unparse_file(tmp_path / "t.rds", parsed)
    assert_array_equal(read_table(tmp_path / "t.rds").numbers("x").values, [12, NAN, 15, NAN, 11, 14])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["26.0", "(43.0)", "81.5", "9.0", "60.0"], 43),
        (["26%", "(43%)", "81%", "9%", "60%"], 0.43),
        (["-2600", "(4300)", "8100"], 4300),
        (["$26.50", "($43.00)", "$81.10"], -43),
        (["1.5", "(2.2)", "3.1", "0.7"], -2.2),
        (["2600", "(4300)", "8100", "900"], -4300),
    ],
)
def test_brackets_mark_a_small_sample_or_a_loss(read, texts, expected):
    found = read(column_of(texts)).numbers("x")
    assert found.values[1] == expected
    settled = [answered(read, column_of(texts), answer) for answer in found.notices[0].answers]
    assert [(each.values[1], each.notices) for each in settled] == [(expected, ()), (-expected, ())]


@pytest.mark.parametrize(
    "notes",
    [
        'Fonte: inventada\n\nNotas\n""\nLegenda\nSímbolo;Significado\n-;Nenhum caso.\n0;Arredondado.\n..;Sem dado.\n',
        "\nNote: - represents zero\n",
        "\nFuente: simulada\n(-) Cantidad igual a cero\n",
    ],
)
def test_a_legend_is_left_out_and_may_define_the_dash(read, notes):
    table = read(column_of([*USUAL, "-", ".."], notes))
    assert_array_equal(table.numbers("x").values, [*USUAL, 0, NAN])
    assert table.options.dash == "zero"
    assert np.isnan(read(column_of([*USUAL, "-"], notes), dash="missing").numbers("x").values[-1])


def test_dashes_among_counts_without_a_zero_are_a_question(read):
    text = column_of([*USUAL, "-"], "\nNote: - not available\n")
    found = read(text).numbers("x")
    assert_array_equal([answered(read, text, each).values[-1] for each in found.notices[0].answers], [NAN, 0])
    assert read(column_of([*USUAL, 0, "-"])).numbers("x").notices == ()


def test_flags_are_reported_and_eurostats_keys_come_apart(read):
    rows = ["PC,ZZ1\t7.8 e\t1.5 b", "PC,ZZ2\t9.0 \t: ", "PC,ZZ3\t: c\t2.0 ", "PC,ZZ4\t2.5*\t3.5", "PC,ZZ5\t1.5 bu\t4.0"]
    table = read("\n".join(["unit,geo\\time\t2021 \t2020 (p)", *rows]))
    assert table.columns == ["unit", "geo", "2021", "2020 (p)"]
    assert table.spellings("unit,geo\\time").tolist() == [f"ZZ{k}" for k in range(1, 6)]
    assert_array_equal(table.numbers("2021").values, [7.8, 9, NAN, 2.5, 1.5])
    assert "(3) have a flag, and are read without it: 7.8 e, 2.5*, 1.5 bu" in str(table.numbers("2021").notices[0])


@pytest.mark.parametrize(
    ("write", "display", "stored", "shown"),
    [
        (pyreadstat.write_dta, "%tq", [256, 257], ["2024q1", "2024q2"]),
        (pyreadstat.write_dta, "%tm", [768, 779], ["2024m1", "2024m12"]),
        (pyreadstat.write_dta, "%th", [128, -1], ["2024h1", "1959h2"]),
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", [23376, 99999999], ["2024-01-01", "99999999"]),
        (pyreadstat.write_dta, "%tc", [1000, 86_400_000], ["1960-01-01 00:00:01", "1960-01-02 00:00:00"]),
        (pyreadstat.write_sav, "DATE11", [86_400, 1e15], ["1582-10-15", "1000000000000000"]),
    ],
)
def test_dates_and_periods_read_as_their_program_shows_them(tmp_path, write, display, stored, shown):
    write(pd.DataFrame({"when": np.array(stored, dtype=float)}), tmp_path / "t", variable_format={"when": display})
    table = read_table(tmp_path / "t")
    assert table.spellings("when").tolist() == shown
    for condition in ({"values": [shown[0]]}, {"values": [stored[0]]}, {"min": stored[0], "max": stored[0]}):
        assert kept_rows(table, [Condition(column="when", **condition)])[0].tolist() == [True, False]


@pytest.mark.parametrize("write", [pd.DataFrame.to_stata, pd.DataFrame.to_parquet])
def test_single_precision_reads_as_it_was_typed(tmp_path, write):
    write(pd.DataFrame({"x": np.array([1.1, 0.3, NAN, 123456792], dtype="float32")}), tmp_path / "t")
    table = read_table(tmp_path / "t")
    assert_array_equal(table.numbers("x").values, [1.1, 0.3, NAN, 123456792])
    assert kept_rows(table, [Condition(column="x", values=[1.1])])[0].tolist() == [True, False, False, False]


def test_odd_columns_of_parquet_do_not_stop_the_file(tmp_path):
    columns = {
        "day": pa.array([1, 99999999], pa.date32()),
        "name": pa.array([b"Lota", "Maipú".encode("cp1252")]).view(pa.string()),
        "shape": pa.array([b"\x01", b"\xff"], pa.large_binary()),
    }
    parquet.write_table(pa.table(columns), tmp_path / "t")
    table = read_table(tmp_path / "t")
    assert (table.frame["day"][1], table.frame["name"].tolist()) == ("1970-01-02", ["Lota", "Maipú"])


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        for name, value in (("draft", 1), ("final", 2)):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["area", "x"])
            sheet.write_row(1, 0, [101, value])
        sheet.activate()
        book.get_worksheet_by_name("draft").hide()
    assert read_table(tmp_path / "t.xlsx").numbers("x").values == [2]
    assert read_table(tmp_path / "t.xlsx", ReadOptions(sheet="draft")).numbers("x").values == [1]


@pytest.mark.parametrize("cell", ["3|0", "a;b", "x\ty", "POLYGON" + " 1.5" * 50_000, "Calle 1\nPiso 2, 3, B"], ids=len)
def test_valid_csv_is_read_whatever_its_cells_hold(read, cell):
    frame = pd.DataFrame({"area": ["1", "2", "3"], "x": ["8.5", "6.25", "7.5"], "other": cell})
    assert read(frame.to_csv(index=False)).frame.to_numpy().tolist() == frame.to_numpy().tolist()


def test_a_row_of_units_without_words_is_no_data(read):
    assert read("area,x,y\n,-,-\n101,1,2\n102,3,4\n").frame.to_numpy().tolist() == [
        ["101", "1", "2"],
        ["102", "3", "4"],
    ]
