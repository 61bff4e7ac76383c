"""Geometry files, angle lists and matrices as people save them."""

import re
from pathlib import Path

import numpy as np
import pytest

from helpers import fails, geometry, noted, tq

GEOMETRY = """[scanner]
beam = fan  ; a comment
detectors = 1025
detector_spacing = 0.0784
source_to_axis = 75.5
source_to_detector = 150
[views]
count = 260
[image]
size = 64
support = square
"""
ANGLES = "-10.5\n0\n33.25\n170.125\n1000.5\n"
MATRIX = (
    "%%MatrixMarket matrix coordinate real general\n% note\n3 2 3\n1 1 0.5\n3 2 -2.25e1\n2 1 4\n"
)

FORMS = {
    "bom": lambda s: s.encode("utf-8-sig"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda s: s.encode("utf-16-be"),
    "upper case": lambda s: s.upper().encode(),
    "blank lines": lambda s: ("\n" + s.replace("\n", "\n \n")).encode(),
    "indented": lambda s: ("  " + s.replace("\n", " \n\t")).encode(),
    "title": lambda s: ("Scan of Müller, 3 May\n" + s).encode("latin-1"),
    "decimal commas": lambda s: re.sub(r"(\d)\.(\d)", r"\1,\2", s).encode(),
    "no last newline": lambda s: s.rstrip().encode(),
    "typeset": lambda s: s.replace("-", "\u2212").replace(" = ", "\u00a0= ").encode(),
}


def angles_of(content):
    Path("a.txt").write_bytes(content)
    return tq("info", geometry(file="a.txt", detectors=8))["geometry"]["angles"]


@pytest.mark.parametrize("form", FORMS)
def test_any_form_gives_the_clean_result(form):
    Path("a.ini").write_bytes(FORMS[form](GEOMETRY))
    found = tq("info a.ini")["geometry"]
    assert [
        found[k] for k in ("beam", "detectors", "detector_spacing", "source_to_axis", "support")
    ] == ["fan", 1025, 0.0784, 75.5, "square"]
    assert angles_of(FORMS[form](ANGLES)) == [-10.5, 0, 33.25, 170.125, 1000.5]
    Path("a.mtx").write_bytes(FORMS[form](MATRIX))
    np.save("a.npy", [[0.5, 0], [4, 0], [0, -22.5]])
    assert tq("compare a.mtx a.npy")["identical"]


@pytest.mark.parametrize(
    "text",
    [
        "0,10.5,40",
        "0, 10.5, 40,",
        "0;10,5;40",
        "[0 10.5\n 40]",
        "n,angle\n1,0\n2,10.5\n3,40",
        "0°\n10.5°\n40° # end",
        '"0"\n"1.05E+01"\n"40"',
    ],
)
def test_layouts_of_an_angle_list(text):
    assert angles_of(text.encode()) == [0, 10.5, 40]


@pytest.mark.parametrize(
    "text,says",
    [
        ("0\nnan\n20\n30", ["a.txt:2", "finite"]),
        ("", ["a.txt", "no numbers"]),
        ("0\n10\nten\n30", ["a.txt:3", "ten"]),
        ("0\n10\n20", ["count is 4", "3 angles"]),
        ("angle\n10.5-\n0\n20\n30\n40", ["a.txt:2"]),
        ("(10.5)\n0\n20\n30", ["a.txt:1"]),
        ("#N/A\n0\n20\n30\n40", ["a.txt:1"]),
        ("#DIV/0!,1.5\n0,2.5\n20,3.5", ["a.txt:1"]),
        ("0.5\n20\n1,000.5", ["thousands"]),
        ("0,0\n1,45\n2,90\n3,135", ["decimal"]),
    ],
)
def test_bad_angle_lists(text, says):
    Path("a.txt").write_text(text)
    fails("info", geometry(file="a.txt", count=4, detectors=8), says=says)


def test_degrees_and_radians_are_not_confused():
    fails(
        "info",
        geometry(angles=np.linspace(0, 3.14, 90), detectors=8),
        says=["like radians", "unit"],
    )
    fails("info", geometry(angles=np.arange(180), detectors=8, unit="radians"), says="like degrees")
    found = tq("info", geometry(angles=np.radians(np.arange(180)), detectors=8, unit="radians"))
    assert found["geometry"]["angles"] == list(range(180))


@pytest.mark.parametrize(
    "old,new,says",
    [
        ("detectors", "detecters", ["a.ini:3", "unknown key 'detecters'", "detectors"]),
        ("[image]", "[picture]", ["belongs in [image]"]),
        ("1025", "1,025", ["a.ini:3", "ambiguous"]),
        ("1025", "10.5", ["whole number"]),
        ("0.0784", "-1", ["above 0"]),
        ("0.0784", "0.0784 mm", ["no unit"]),
        ("0.0784", "nan", ["finite"]),
        ("0.0784", "78.4", ["one unit"]),
        ("fan", "pencil", ["'pencil'", "parallel, fan"]),
        ("beam = fan", "beam = parallel", ["beam = fan"]),
        ("source_to_axis = 75.5", "", ["source_to_axis"]),
        ("= 150", "= 50", ["measured from the source"]),
        ("count = 260", "", ["lacks 'count'"]),
        ("count = 260", "count = 260\ncount = 4", ["twice"]),
        ("count = 260", "count = 260\narc = 360\nstep = 1", ["one of"]),
        ("count = 260", "count = 999999999999", ["limit"]),
        ("count = 260", "count 260", ["a.ini:8", "key = value"]),
        ("size = 64", "size = 100000", ["limit"]),
        ("size = 64", "size = 64\npixel_size = 5", ["past the source"]),
        ("detectors = 1025", "detectors = 1025\ncenter = 2000", ["off the detector"]),
    ],
)
def test_bad_geometry(old, new, says):
    Path("a.ini").write_text(GEOMETRY.replace(old, new))
    fails("factor --geometry a.ini -o F", says=["a.ini", *says])


@pytest.mark.parametrize(
    "old,new,says",
    [
        ("3 2 3", "3 2 4", "3 of 4"),
        ("3 2 3", "3 2 2", "more than"),
        ("3 2 -", "4 2 -", "a.mtx:5"),
        ("1 1 0.5", "0 1 0.5", "from 1"),
        ("0.5", "nan", "finite"),
        ("real", "complex", "complex"),
        ("3 2 3", "3000000000 2 3", "limit"),
        ("3 2 3", "900000000 2 3", "--memory"),
    ],
)
def test_bad_matrix_market(old, new, says):
    Path("a.mtx").write_text(MATRIX.replace(old, new))
    fails("factor --matrix a.mtx -o F --memory 256M", says=says)


def test_vector_as_text():
    np.save("A.npy", [[1.0, 0], [0, 2], [0, 0]])
    Path("b.csv").write_bytes("y\r\n1,5\r\n3\r\n7\r\n".encode("utf-16"))
    tq("recon b.csv --matrix A.npy -o x.npy")
    np.testing.assert_allclose(np.load("x.npy"), [1.5, 1.5])


def test_a_skipped_title_that_could_be_data_is_noted():
    Path("b.csv").write_text("about 1.5,2.5\n3.5,4.5\n5.5,6.5\n")
    report = tq("info b.csv")
    assert report["shape"] == [2, 2] and noted(report, "b.csv:1: skipping")


@pytest.mark.parametrize("blank", [" ", "\u00a0", "\u202f"])
@pytest.mark.parametrize(
    "text, shape, total",
    [
        ("1_200,5;3,5\n2_000,25;4\n", [2, 2], 3208.25),
        ("1_200,5\t-1_000_000\n7\t8\n9\t1\n", [3, 2], -998774.5),
        ('"1_200,5","3,5"\n"2,5","4,5"\n', [2, 2], 1211),
        ("1_200.5,3.5\n2.5,4.5\n", [2, 2], 1211),
        ("1_200,5\n3,5\n7\n", [3], 1211),
        ("1_200\n3_400\n", [2, 2], 604),
    ],
)
def test_blanks_between_the_thousands(text, shape, total, blank):
    Path("a.csv").write_text(text.replace("_", blank))
    report = tq("info a.csv")
    assert (report["shape"], report["sum"]) == (shape, total)


@pytest.mark.parametrize(
    "text, says",
    [
        ("1 200,5\n3 400,5\n", "thousands or columns"),
        ("x,2.5,3.5\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "words and numbers"),
        ("null;2,5\n1,5;2,5\n4,5;5,5\n", "words and numbers"),
        ("oops 2 3\n4 5 6\n7 8 9\n", "words and numbers"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, says):
    Path("a.csv").write_text(text)
    fails("info a.csv", says=["a.csv", says])
