import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scaleda import minimize, read_bounds
from scaleda.problem.sheets.reading import BYTE_LIMIT

NAMES = ["span", "pitch", "rigidité"]
TABLE = [[0.25, 4.5, 1.5], [-30, 30, 0], [1e-7, 2500.5, 0.125]]
CLEAN = "name,lower,upper,start\nspan,0.25,4.5,1.5\npitch,-30,30,0\nrigidité,1e-7,2500.5,0.125\n"


def read(tmp_path, content):
    (tmp_path / "bounds.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_bounds(tmp_path / "bounds.csv")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        *(CLEAN.replace(",", gap) for gap in ("\t", ";", " | ", "   ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("2500", "2.500"),
        CLEAN.replace("2500.5", '"2,500.5"'),
        CLEAN.replace("2500.5", "2\u202f500.5").replace("-30", "−30").replace("1e-7", "1.0D-07"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.split("\n", 1)[1],
        "Variable name  Lower bound  Upper bound (SI)  Start value\n" + CLEAN.split("\n", 1)[1].replace(",", " "),
        f"```\n\x1b[1m{CLEAN}\x1b[0m```\n",
        "# " + CLEAN.replace(",", " ") + "# the end\n",
        "Wing, second draft\n,,\n" + CLEAN.replace("name,lower,upper,start", "PARAMETER,Lower Bound,upper_bound,x0"),
        "No,Max (SI),Part,Min,Initial value,Unit\n"
        "1,4.5,span,.25,1.5,m\n2,+30,pitch,-30,0,deg\n3,2500.5,rigidité,1E-07,0.125,\n",
    ],
)
def test_every_saved_form_reads_alike(tmp_path, content):
    variables = read(tmp_path, content)
    assert variables.names == NAMES
    assert np.column_stack([variables.lb, variables.ub, variables.x0]).tolist() == TABLE


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,0,1\nb,2,1", "line 3, b: lower exceeds upper"),
        ("a,0,", "line 2, a: no upper bound; write inf"),
        ('a,"1,000","2,500"', "line 2, a: 1,000 is ambiguous.*one or a thousand"),
        ("a,0,1,500,7", "5 cells for 4 columns"),
        ("a,0,1,000", "1,000 may be one number or two"),
        ("a,0,1\na,0,2", "already used on line 2"),
        ("a,0,1,7", "start 7 is outside"),
        ("a,0,nan", "'nan' is not a number"),
        ("a,0,5 mm", "'5 mm' is not a number"),
        ("a,0,10²", "not a number"),
        ("a,0,1e999", "too large"),
        ("a,0.1,1\nb,0.2,3\nTotal,0.3,4", "line 4, Total: it holds the sums"),
        ("", "no variables"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, rows, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, f"name,lower,upper,start\n{rows}\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name;lower;upper\na;0,5;1.200\n", "ambiguous"),
        ("name,min,low,max\na,0,1,2\n", "two columns"),
        ("name,lower,upper,type\na,0,1,complex\n", "unknown type"),
        ("1,0,5\n2,0,7\n", "add a heading"),
        ("Koko,ala,ylä\na,0,1\n", "line 1 is neither"),
        ("name lower hard upper start\na 0 1 0.5\n", "4 cells for 5 columns"),
        ("ширина,0,1\n".encode("cp1251"), "save it as UTF-8"),
        ("é,0,1\n".encode() + "à,0,1\n".encode("cp1252"), "save it as UTF-8"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(BYTE_LIMIT + 1)
    with pytest.raises(ValueError, match="limit of 512 MB"):
        read_bounds(tmp_path / "huge.csv")


def test_names_types_and_starts_reach_the_run(tmp_path):
    variables = read(tmp_path, "name,lower,upper,start,type\nribs,1,9,,Integer\nload,0,inf,4,real\n")
    result = minimize(lambda x: ((x - 2.3) ** 2).sum(), variables, max_evals=1)
    assert result.x.tolist() == [5, 4] and "ribs = 5, load = 4" in repr(result)
    assert variables.integrality.tolist() == [True, False]


def test_the_sample_files_beside_the_checkout(data):
    folder = data.parent / "inputs"
    clean = read_bounds(folder / "clean.csv")
    for path in {*folder.glob("*.csv"), *folder.glob("*.txt")}:
        if path.name.startswith("refuse"):
            with pytest.raises(ValueError, match=r"line \d"):
                read_bounds(path)
        else:
            np.testing.assert_equal(vars(read_bounds(path)), vars(clean))


@given(st.lists(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2), min_size=1))
def test_numbers_read_back_exactly(tmp_path_factory, pairs):
    pairs = [sorted(pair) for pair in pairs]
    text = "".join(f"v{number},{low!r},{high!r}\n" for number, (low, high) in enumerate(pairs))
    variables = read(tmp_path_factory.mktemp("bounds"), text)
    assert np.column_stack([variables.lb, variables.ub]).tolist() == pairs


DESIGN = [
    ["Name", "Min", "Max", "Baseline", "Type", "Step", "Scale", "Fixed", "Choices", "Unit"],
    ["gauge", 0.5, 3, 1.25, "discrete", 0.25, "", "", "", "mm"],
    ["rate", 1e-06, 10, "", "", "", "log", "no", "", "1/s"],
    ["# of ribs", 2, 12, 4, "integer", "", "linear", "", "", ""],
    ["span", 1, 2, 1.5, "real", "", "", "yes", "", "m"],
    ["wood", "", "", "ash", "", "", "", "", "oak/ash/elm", ""],
    ["g", "", "", 9.81, "", "", "", "", "", ""],
    ["braced", "", "", "yes", "binary", "", "", "", "", ""],
]
GERMAN = [
    "Bezeichnung",
    "Untere Grenze",
    "Obergrenze",
    "Startwert",
    "Typ",
    "Schrittweite",
    "Skala",
    "Fest",
    "Auswahl",
    "Einheit",
]
FRENCH = [
    "Nom",
    "Borne inférieure",
    "Borne supérieure",
    "Valeur initiale",
    "Type",
    "Pas",
    "Échelle",
    "Fixe",
    "Choix",
    "Unité",
]


def saved(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    for row in [["Wing study"], [], *rows]:
        sheet.append([cell if cell != "" else None for cell in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        saved(DESIGN),
        saved(DESIGN, "\t").encode("utf-16"),
        "Wing study\n\n" + saved([[cell.upper() for cell in DESIGN[0]], *DESIGN[1:]]).replace("\n", "\n,,,\n"),
        saved([GERMAN, *DESIGN[1:]], ";").replace(".", ",").replace("yes", "ja"),
        saved([FRENCH, *DESIGN[1:]], ";").replace("yes", "oui").encode("cp1252"),
        workbook(DESIGN),
    ],
    ids=["plain", "tabs", "title", "German", "French", "workbook"],
)
def test_every_column_reads_alike_however_it_is_saved(tmp_path, content):
    nan, variables = np.nan, read(tmp_path, content)
    assert variables.names == [row[0] for row in DESIGN[1:]] and variables.choices == {4: ["oak", "ash", "elm"]}
    np.testing.assert_equal(
        [variables.lb, variables.ub, variables.x0, variables.integrality, variables.step, variables.log],
        [
            [0.5, 1e-6, 2, 1.5, 0, 9.81, 0],
            [3, 10, 12, 1.5, 2, 9.81, 1],
            [1.25, nan, 4, 1.5, 1, 9.81, 1],
            [0, 0, 1, 0, 1, 0, 1],
            [0.25, 0, 0, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0, 0],
        ],
    )
    assert minimize(np.sum, variables, max_evals=1).params["wood"] == "ash"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,min,max,Owner\na,0,1,me\n", "'Owner'"),
        ("name,min,max,scale\na,0,1,1000\n", "'scale'"),
        ("name,min,max,start,baseline\na,0,1,,0.5\n", "'baseline'"),
        ("name,min,max\nLoads,,\na,0,1\n", r"Loads \(line 2\)"),
        ("name,min,max\n#b,0,2\na,0,1\n", r"#b 0 \(line 2\)"),
    ],
)
def test_nothing_is_dropped_in_silence(tmp_path, content, words):
    with pytest.warns(UserWarning, match=words):
        assert read(tmp_path, content).names == ["a"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,min,max,fixed\na,0,1,yes\n", "line 2, a: it is fixed"),
        ("name,min,max,scale\na,0,1,log\n", "above 0"),
        ("name,min,max,step\na,0,1,-1\n", "the step -1"),
        ("name,min,max,type\na,,,choice\n", "list its options"),
        ("name,choices,start\na,oak|ash,elm\n", "not one of its choices"),
    ],
)
def test_a_mistake_in_a_further_column_is_named(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content)


def test_a_total_under_fixed_variables_is_pointed_out(tmp_path):
    (path := tmp_path / "sheet.csv").write_text("name,min,max,start,fixed\na,1,3,2,yes\nb,1,5,2,\nTotal,2,8,4,\n")
    with pytest.warns(UserWarning, match="line 4, Total: it is read as a variable"):
        read_bounds(path)
