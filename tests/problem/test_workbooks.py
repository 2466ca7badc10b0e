"""Workbooks as spreadsheets and libraries save them, and the tables of other fitting programs."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from scaleda import read_bounds
from scaleda.problem.sheets.reading import read_frame

pytestmark = pytest.mark.filterwarnings("error")


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in (["name", "lower", "upper", "start", "note"], ["a", 0, 1, 0.5], *rows):
        book.active.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def saved_and_read(book, stored=None):
        """`stored` replaces the empty value that openpyxl gives a formula."""
        book.save(content := io.BytesIO())
        with zipfile.ZipFile(content) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
            for name in source.namelist():
                xml = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
                target.writestr(name, xml.replace(b"<v />", b"<v>%s</v>" % stored) if stored else xml)
        return read_bounds(tmp_path / "b.xlsx")

    return saved_and_read


@pytest.mark.parametrize(
    ("row", "stored", "words"),
    [
        (["b", "#REF!", "#REF!", 10], None, "line 3, b: its lower is the error #REF!"),
        (["b", 0, 1, "#DIV/0!"], None, "its start is the error #DIV/0!"),
        (["#N/A", 0, 1], None, "its name is the error #N/A"),
        (["b", "=D3*0.8", "=D3*1.2", 10], None, "its lower is a formula that was never computed"),
        (["b", "=C2", "=C2+1"], b"0", "never computed"),
    ],
)
def test_a_cell_with_no_value_is_refused(read, row, stored, words):
    with pytest.raises(ValueError, match=words):
        read(workbook(row), stored)


def test_a_computed_formula_is_read_and_an_error_in_a_note_does_no_harm(read):
    assert read(workbook(["b", 0, "=2+5", 1, "#REF!"]), b"7").ub.tolist() == [1, 7]


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD2", "B900000"])
def test_a_far_cell_is_named_only_beside_the_variables(read, cell):
    book = workbook()
    book.create_sheet("notes")[cell] = 1
    assert read(book).names == ["a"]
    book.active[cell] = 1
    with pytest.warns(UserWarning, match=f"far from the table of variables, and are ignored: {cell}"):
        assert read(book).names == ["a"]


@pytest.mark.parametrize("heading", [[["name", "lower", "upper"]], []])
def test_a_visible_worksheet_goes_first(read, heading):
    book = workbook()
    shown = book.create_sheet("current")
    for row in (*heading, ["new", 0, 2]):
        shown.append(row)
    book.active, book.worksheets[0].sheet_state = 1, "hidden"
    with pytest.warns(UserWarning, match="from the worksheet current"):
        assert read(book).names == ["new"]


def test_a_row_of_units_is_skipped(read):
    book = workbook()
    book.active.insert_rows(2)
    book.active["B2"] = book.active["C2"] = "[mm]"
    assert read(book).names == ["a"]


def test_a_data_frames_options_stay_the_objects_that_they_are():
    options = [[None, "a|b", 2], ["mild steel"]]
    variables = read_frame(pd.DataFrame({"name": ["kind", "metal"], "choices": options, "start": ["a|b", None]}))
    assert list(variables.choices.values()) == options and variables.x0[0] == 1


PEST = "hk log factor 1 0.1 10 g 1.0 0.0 1\nsy fixed factor 0 0.1 0.3 g 1.0 0.0 1\n"


@pytest.mark.parametrize(
    "text",
    [
        "parameterId,parameterName,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        "hk,$k_h$,log10,0.1,10,1,1\nsy,yield,log10,0.1,0.3,0,0".replace(",", "\t"),
        "Parameter ID,Parameter Scale,Lower Bound,Upper Bound,Nominal Value,estimate\n"
        "hk,log10,0.1,10,1,1.0\nsy,log10,0.1,0.3,0,0.0",
        "PARNME PARTRANS PARCHGLIM PARVAL1 PARLBND PARUBND PARGP SCALE OFFSET DERCOM\n" + PEST,
        "pcf\n* control data\n2 1 1 0 1\n* parameter data\n" + PEST + "* observation groups\nheads\n",
    ],
    ids=["petab", "petab from a spreadsheet", "pest", "control file"],
)
def test_the_tables_of_other_programs(tmp_path, text):
    (path := tmp_path / "table").write_text(text)
    variables = read_bounds(path)
    assert (variables.names, variables.log.tolist(), variables.x0.tolist()) == (["hk", "sy"], [True, False], [1, 0])
    assert (variables.lb.tolist(), variables.ub.tolist()) == ([0.1, 0], [10, 0])


def test_what_pest_would_do_otherwise_is_not_passed_over(tmp_path):
    (path := tmp_path / "case.pst").write_text("pcf\n* parameter data\n" + PEST.replace("1.0 0.0", "-1.0 0.0"))
    with pytest.warns(UserWarning, match="scale is not applied"):
        read_bounds(path)
    path.write_text("pcf\n* parameter data\n" + PEST.replace("fixed", "tied") + "sy hk\n")
    with pytest.raises(ValueError, match="line 4, sy: it is tied"):
        read_bounds(path)


def test_damage_to_any_part_of_a_workbook_is_a_plain_error(tmp_path):
    workbook().save(path := tmp_path / "b.xlsx")
    whole, messages = path.read_bytes(), []
    for at in range(4, len(whole), 23):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        try:
            assert read_bounds(path).ub.tolist() == [1]
        except ValueError as error:
            messages.append(str(error))
    assert messages and all("damaged" in message or "limit" in message for message in messages)


@pytest.mark.parametrize(
    "text",
    [
        "# Site model\n\n  PCF\n*  Parameter Data  # two of them\n" + PEST,
        "pcf\n++ies_num_reals(9)\n* parameter data\n++forecasts(a, b)\n" + PEST + "* prior information\n++x(1)\n",
        "pcf\n* parameter data\n" + PEST.replace(" ", "\u00a0", 9).replace("1\n", "1 # checked\n"),
        'pcf version=2\n* parameter data external\n# rocks\n"my tables\\a.csv"\nb.dat sep=w\n* model input\nc.tpl c\n',
    ],
    ids=["comments", "options", "odd spaces", "external tables"],
)
def test_control_files_as_they_are_written(tmp_path, text):
    (tmp_path / "my tables").mkdir()
    (tmp_path / "my tables/a.csv").write_text("parnme,partrans,parval1,parlbnd,parubnd\nhk,log,1,0.1,10\n")
    (tmp_path / "b.dat").write_text("parubnd parlbnd parval1 partrans parnme\n0.3 0.1 0 fixed sy\n")
    (path := tmp_path / "site.pst").write_text(text, "utf-8")
    variables = read_bounds(path)
    assert (variables.names, variables.lb.tolist(), variables.ub.tolist()) == (["hk", "sy"], [0.1, 0], [10, 0])


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("", "lists nothing under"),
        ("* parameter data external\ngone.csv\n", "cannot read the table of parameters .*gone.csv"),
        ("* parameter data external\na.csv\na.csv\n", "already has hk"),
        ("* parameter data external\na.csv\n* prior information external\npi.csv\n", "prior information is not"),
    ],
)
def test_what_is_amiss_in_a_control_file_is_named(tmp_path, rest, words):
    (tmp_path / "a.csv").write_text("parnme,partrans,parval1,parlbnd,parubnd\nhk,log,1,0.1,10\n")
    (path := tmp_path / "site.pst").write_text("pcf version=2\n" + rest)
    with pytest.raises((ValueError, OSError, UserWarning), match=words):
        read_bounds(path)


def petab(**changes):
    columns = {"parameterId": ["on", "off"], "parameterName": ["k+", "k-"], "parameterScale": ["log10", "lin"]}
    columns |= {"lowerBound": [0.5, 1], "upperBound": [8, 1], "nominalValue": [2, 7], "estimate": [1, 0]}
    return pd.DataFrame(columns | changes)


def pest(**changes):
    columns = {"parnme": ["on", "off"], "partrans": ["log", "fixed"], "parval1": [2, 7]}
    return pd.DataFrame(columns | {"parlbnd": [0.5, 1], "parubnd": [8, 9]} | changes)


@pytest.mark.parametrize(
    "frame", [petab().set_index("parameterId"), pest().set_index("parnme"), pest().set_index("parnme", drop=False)]
)
def test_the_frames_of_other_programs_have_their_names_in_the_index(frame):
    variables = read_frame(frame)
    assert (variables.names, variables.ub.tolist(), variables.log.tolist()) == (["on", "off"], [8, 7], [True, False])


@pytest.mark.parametrize("table", [petab, pest])
def test_a_modellers_own_columns_have_no_role_in_a_standard_table(table):
    with pytest.warns(UserWarning, match="ignored: 'kind', 'step', 'max'"):
        variables = read_frame(table(kind=["rate", "volume"], step=[1, 2], max=[3, 3]))
    assert variables.ub.tolist() == [8, 7] and variables.step is None


def test_a_nominal_value_is_a_start_only_within_the_bounds(tmp_path):
    with pytest.warns(UserWarning, match="not used as starts: on"):
        variables = read_frame(petab(nominalValue=[99, 7]))
    assert pd.isna(variables.x0[0]) and variables.lb.tolist() == [0.5, 7]
    gaps = petab(nominalValue=[None, 7], lowerBound=[0.5, None], upperBound=[8, None])
    gaps.to_csv(path := tmp_path / "table.tsv", sep="\t", index=False, na_rep="NA")
    assert read_bounds(path).ub.tolist() == [8, 7]
    with pytest.raises(ValueError, match="on: no lower bound"):
        read_frame(petab(lowerBound=None, upperBound=None))


def test_headings_of_a_frame_that_are_not_understood_are_named():
    with pytest.warns(UserWarning, match="'a', 'b' are not understood, so each row is read as a variable"):
        assert read_frame(pd.DataFrame({"a": [0, 1], "b": [2, 3]})).ub.tolist() == [2, 3]
