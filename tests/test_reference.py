"""The reference page, and the docstrings and help texts from which it is written."""

import re
import runpy
from pathlib import Path

import pytest

import scaleda

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.xdist_group("reference")  # One worker then reads the package's source, once.


@pytest.fixture(scope="module")
def writer():
    return runpy.run_path(ROOT / "docs" / "write_reference.py")


@pytest.fixture(scope="module")
def reference(writer):
    return writer["Reference"]()


def test_the_page_is_up_to_date(writer, reference):
    if writer["PAGE"].read_text(encoding="utf-8") != reference.text:
        pytest.fail(f"docs/reference.md is stale; write it again with: {writer['COMMAND']}", pytrace=False)


def test_every_public_argument_field_and_flag_is_described(reference):
    if reference.faults:
        pytest.fail("\n".join(reference.faults), pytrace=False)


def test_every_released_result_field_and_flag_is_on_the_page(reference):
    released = Path(__file__).with_name("public_interface.txt").read_text()
    sections = dict(re.findall(r"^### `(.*?)`$(.*?)(?=^##+ [A-Z]|^### )", reference.text, re.DOTALL | re.MULTILINE))
    fields = re.findall(r"^result\.(\w+)$", released, re.MULTILINE)
    flags = re.findall(r"^(scaleda \w+) (-\S+)$", released, re.MULTILINE)
    assert fields and flags
    assert [field for field in fields if f"**`{field}`**" not in sections["Result"]] == []
    assert [(command, flag) for command, flag in flags if not re.search(rf"[` ]{flag}[`, ]", sections[command])] == []


def test_an_argument_that_its_docstring_lacks_is_a_fault(writer, reference, monkeypatch):
    """`read_bounds` is made to take `sheet`, while its docstring still describes `path`."""

    def renamed(sheet):
        pass

    monkeypatch.setattr(scaleda.read_bounds, "__wrapped__", renamed, raising=False)
    assert set(writer["Reference"]().faults) - set(reference.faults) == {
        "read_bounds does not describe sheet.",
        "read_bounds describes path, which it does not have.",
    }
