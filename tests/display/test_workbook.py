"""Any name leaves a workbook and an SVG that other programs read, and that show the name."""

import io
import zipfile
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from helpers import steps
from python_calamine import CalamineWorkbook

import barbs_jax as bx
from barbs_jax._display.workbook import workbook
from barbs_jax._text import printable

SPELLED_OUT = {"a\uffffb": r"a\uffffb", "\ufffe": r"\ufffe", "a\ud800": r"a\ud800", "\udcff\0\n": r"\udcff\x00\n"}
KEPT = ["_x000A_", "a _x000d_ b", "_x0041_x0042_", "_x005F_", "_x005F_x000A_", "=_x0031_+1", " _x0020_ ", "_x_", "<&>"]


@pytest.mark.parametrize(("name", "shown"), [*SPELLED_OUT.items(), *zip(KEPT, KEPT, strict=True)], ids=ascii)
def test_a_name_reads_back_from_a_workbook(name, shown):
    content = io.BytesIO(workbook({"changes": [[name, 1.5]]}))
    with zipfile.ZipFile(content) as archive:
        sheet = ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml"))
    assert "".join(sheet.itertext()) == shown + "1.5"
    assert list(openpyxl.load_workbook(content)["changes"].values) == [(shown, 1.5)]
    content.seek(0)
    assert CalamineWorkbook.from_filelike(content).get_sheet_by_name("changes").to_python() == [[shown, 1.5]]


def test_xml_can_hold_every_printable_character():
    text = printable("".join(map(chr, range(0x110000)))).translate(dict.fromkeys(b"<&"))
    assert ElementTree.fromstring(f"<a>{text}</a>".encode()).text == text


def test_a_name_reads_back_from_an_svg():
    result = bx.detect(pd.Series(steps(0), name=" ".join(SPELLED_OUT)))
    result.plot().figure.savefig(picture := io.BytesIO(), format="svg")
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    comments = ElementTree.fromstring(picture.getvalue(), parser).iter(ElementTree.Comment)
    assert any(" ".join(SPELLED_OUT.values()) in comment.text for comment in comments)
