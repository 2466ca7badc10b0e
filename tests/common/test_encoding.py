"""Sheets, decks and program output, in each encoding that the manual names."""

import io
import re

import pytest

from scaleda import read_bounds
from scaleda.evaluation.programs import printed
from scaleda.evaluation.programs.deck import read_templates

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
FORMS = [("", "cp1252"), *((mark, encoding) for encoding in ["utf-8", *WIDE] for mark in ("", "\ufeff"))]


def written(tmp_path, content, **values):
    """The bytes that an evaluation gets for a template."""
    (tmp_path / "deck").write_bytes(content)
    read_templates(tmp_path / "deck")[0].write(tmp_path / "run", values)
    return (tmp_path / "run" / "deck").read_bytes()


@pytest.mark.parametrize(("mark", "encoding"), FORMS)
@pytest.mark.parametrize("name", ["a", "m²", "coût", "prix_€", "Größe"])
@pytest.mark.parametrize("end", ["", "\n"], ids=["bare", "line end"])
def test_a_very_short_sheet(tmp_path, mark, encoding, name, end):
    (path := tmp_path / "bounds.csv").write_bytes(f"{mark}{name},0.5,1{end}".encode(encoding))
    assert read_bounds(path).names == [name]


@pytest.mark.parametrize("name", ["α", "Δp", "ширина", "厚さ"])
def test_valid_utf8_is_not_taken_for_another_encoding(tmp_path, name):
    (path := tmp_path / "bounds.csv").write_text(f"name;lower;upper\n{name};0;1\n", "utf-8")
    assert read_bounds(path).names == [name]


@pytest.mark.parametrize(("mark", "encoding"), FORMS)
def test_a_deck_is_written_back_in_its_own_encoding(tmp_path, mark, encoding):
    deck = mark + "* Träger, 5 €\r\nH = {{Höhe}}\n"
    assert written(tmp_path, deck.encode(encoding), Höhe=0.5) == deck.replace("{{Höhe}}", "0.5").encode(encoding)


@pytest.mark.parametrize("end", [b"", b"\n"], ids=["bare", "line end"])
@pytest.mark.parametrize(
    "comment", ["板の厚さ、単位はミリ。これはコメントです".encode("shift_jis"), "für".encode("cp850"), b"\x81\xff"]
)
def test_a_deck_in_another_code_page_keeps_its_bytes(tmp_path, comment, end):
    assert written(tmp_path, comment + b"\n{{a}}" + end, a=0.5) == comment + b"\n0.5" + end


def test_a_binary_file_is_copied_exactly(tmp_path, rng):
    for start in (b"", b"\xff\xfe", b"\xfe\xff"):
        for size in (1, 2, 7, 8, 1000):
            content = start + rng.bytes(size)
            assert written(tmp_path, content) == content


@pytest.mark.parametrize(("mark", "encoding"), FORMS)
@pytest.mark.parametrize("before", ["", "\x1b[32mok\x1b[0m\n", " 10%\b\b\b\b" * 50 + "\n", "étape\n" * 20_000], ids=len)
def test_a_programs_output(mark, encoding, before):
    output = io.BytesIO(f"{mark}{before}Énergie = 1.5\n".encode(encoding))
    assert printed.last_values(printed.tail(output, 1), 1) == [1.5]
    assert printed.matched_values(output, re.compile(r"Énergie = (\S+)".encode()), 1) == [1.5]


@pytest.mark.parametrize("shift", range(3))
def test_a_long_output_is_utf8_wherever_its_sample_ends(shift):
    output = io.BytesIO((" " * shift + ("━" * 50 + "\n") * 2000 + "−1.5\n").encode())
    assert printed.last_values(printed.tail(output, 1), 1) == [-1.5]
