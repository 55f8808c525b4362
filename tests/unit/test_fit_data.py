"""Text as laboratories save it: every form gives the same numbers, or a message with its place."""

import re

import h5py
import numpy as np
import pytest
from helpers.laboratory_files import (
    BY_NAME,
    BY_NUMBER,
    GATE,
    MAP_UNITS,
    MATRIX,
    PLAIN,
    ROWS,
    TABS,
    G,
    account,
    assert_is_the_curve,
    assert_is_the_map,
    from_file,
    loaded,
)
from helpers.support import approx
from hypothesis import given, settings
from hypothesis import strategies as st

from ispi_mpi import InputError

FORMS = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "bars": PLAIN.replace(",", " | "),
    "quoted decimal commas": "".join(
        '"{}","{}"\n'.format(*line.replace(".", "_").split(",")).replace("_", ",")
        for line in PLAIN.splitlines()
    ),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "Windows": PLAIN.encode("cp1252"),
    "old Macintosh": PLAIN.replace("\n", "\r"),
    "titles, blanks and a footer": f"Cooldown 3, 2024\nT,0.3,K\n\n{PLAIN}\n,\nEnd of file\n",
    "gaps": PLAIN + "7,NaN\n8,\n#N/A,1\n9,inf\n",
    "descending": "Gate/mV,G [e^2/h]\n" + "\n".join(ROWS.splitlines()[::-1]),
    "separator at the end": PLAIN.replace("\n", ",\n"),
    "joined": PLAIN.replace("2,-0.001", "Gate (mV),G (e²/h)\n2,-0.001"),
    "typeset minus, Fortran": PLAIN.replace("-1.5", "−1.5").replace("2e-3", "2D-03"),
    "a row of units": f"Gate,G\nmV,e²/h\n{ROWS}",
    "a time column": "".join(f"12:00:0{i},{line}\n" for i, line in enumerate(PLAIN.splitlines())),
    "QCoDeS": '# Gate\tG\n# "Plunger (mV)"\t"Lock-in (e²/h)"\n# 2\t2\n'
    + TABS.replace("5\n2", "5\n\n2"),
    "qtlab": "# Filename: a\n\n# Column 1:\n#\tname: Gate (mV)\n#\tsize: 4\n"
    f"# Column 2:\n#\tname: G (e2/h)\n\n{TABS}",
    "Nanonis": "Experiment\tbias spectroscopy\t\n" + "X (m)\t7E-9\t\n" * 20
    + f"\n[DATA]\nGate (mV)\tG (e²/h)\n{TABS}",
    "Nanonis with a backward sweep": "[DATA]\nGate (mV)\tG [bwd] (e²/h)\tG (e²/h)\n"
    + TABS.replace("\t", "\t9\t"),
    "qtlab with lines of units": "# Column 1:\n#\tname: Gate\n#\tunits: mV\n"
    f"# Column 2:\n#\tname: G\n#\ttype: value\n#\tunits: e2/h\n\n{TABS}",
    "a comment that starts like qtlab's": f"# name: dot 3\n# Gate (mV)\tG (e²/h)\n{TABS}",
    "PPMS": "[Header]\nINFO,2,3\nBYAPP,Resistivity,2.0,1.0\n[Data]\n"
    "Comment,Time (s),Gate (mV),Spare (V),G (e²/h),Bridge 2 (Ohms),Bridge 3 (Ohms)\n"
    "cooling,0,-1.5,,0.125,\n,1,0.25,3,0.5,\nfield is on,2,,,,\n,3,2,,-0.001,\n,4,1234.5,,2e-3,\n",
    "LabVIEW in two segments": "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n"
    + "".join(
        f"\nChannels\t2\t\nSamples\t2\t2\nDate\t2024/01/0{day}\t2024/01/0{day}\n"
        f"Y_Unit_Label\tmV\te2/h\nX0\t{day}\t{day}\nDelta_X\t1,0\t1,0\n***End_of_Header***\t\t\n"
        "X_Value\tGate\tG\tComment\n" + "".join(f"\t{row}\n" for row in rows).replace(".", ",")
        for day, rows in ((1, TABS.splitlines()[:2]), (2, TABS.splitlines()[2:]))
    ),
    "a parameter analyser": "SetupTitle, dot\nDimension1, 4, 4\nDimension2, 1, 1\n"
    "DataName, Gate (mV), G (e²/h)\n" + "".join(f"DataValue, {r}\n" for r in ROWS.splitlines()),
    "a heading over empty comments": PLAIN.replace("h)", "h),Comment"),
    "the same in a comment": "# " + PLAIN.replace("h)", "h),Comment"),
    "the same with spaces": PLAIN.replace("h)", "h),Comment").replace(",", " "),
    "comments on some rows": PLAIN.replace("h)", "h),Note").replace("0.5", '0.5,"a jump'),
    "a column that is added midway": "Gate (mV),G (e²/h)\n-1.5,0.125\n0.25,0.5\n"
    "Gate (mV),G (e²/h),phase\n2,-0.001,3\n1234.5,2e-3,3\n",
    "short columns": "a,b,Gate (mV),G (e²/h)\n"
    + "".join(f"1,2,{row}\n" for row in ROWS.splitlines()) + "1,2,,\n" * 9 + "1,2\n" * 9,
    "a footer with numbers": PLAIN + "stopped by user,1843.2\nmean,0.15\n",
    "a last row that breaks off": "Gate (mV),G (e²/h),T\n" + ROWS.replace("\n", ",1\n") + "7,0.\n",
    "settings in a table of their own": f"T (K),B (T)\n0.3,1\n\n{PLAIN}",
    "settings with a unit above a row of units": f"Excitation (V),1e-5\n\nGate,G\nmV,e²/h\n{ROWS}",
    "a title with a unit": f"Back gate (V),off\nGate,G\nmV,e²/h\n{ROWS}",
    "a row of remarks under the headings": f"Gate (mV),G (e²/h)\nup,up\n{ROWS}",
    "overloads": PLAIN + "7,9.9e37\n8,-9.91E+37\n9,OVLD\n9.9e37,1\n",
    "a row that is commented out": "n,Gate (mV),G (e²/h)\n"
    + "".join(f"1,{row}\n#1,7,7\n" for row in ROWS.splitlines()),
    "settings and dates": "Points,41\n2024-01-02\n# day,Gate (mV),G (e²/h)\n"
    + "".join(f"2024-01-02,{row}\n" for row in ROWS.splitlines()) + "Duration,12\n",
    "units in brackets between spaces": f"# Gate G\n# (mV) (e²/h)\n{ROWS.replace(',', ' ')}",
    "zero bytes after a crash": PLAIN + "\0" * 100,
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(form, tmp_path):
    assert_is_the_curve(from_file(tmp_path, FORMS[form], **BY_NAME))


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (PLAIN.replace("0.5", "0.5x"), BY_NAME, "line 3: '0.5x' is not a number"),
        (PLAIN.replace("-1.5", "oops"), BY_NAME, "line 2: this is neither"),
        (PLAIN.replace("2,-0.001", "2"), BY_NAME, "line 4: it has 1 cells"),
        (PLAIN.replace(",", ";").replace("0.25", "0,25"), BY_NAME, "line 3: 0,25 is unclear"),
        ("1;1,250\n2;2,500\n3;1,750\n", BY_NUMBER, "line 1: 1,250 may be a fraction"),
        ("1,5,2,5\n2,5,3,5\n3,5,1,5\n", BY_NUMBER, "line 1: its commas may be"),
        (ROWS, BY_NAME, "no headings"),
        (PLAIN, {"columns": {"gate": "Vg", "G": 2}}, "no column 'Vg'; its headings are 'Gate"),
        (PLAIN, {"columns": {"gate": 1, "G": 3}}, "columns 1 to 2, and no 3"),
        (PLAIN, {"columns": {"gate": 1, "G": "Gate"}}, "the same column"),
        ("Gate,G,G\n1.5,1,2\n2,1,2\n3,1,2\n", BY_NAME, "heads the columns 2 and 3"),
        (PLAIN.replace("e²/h", "a.u."), BY_NAME, "no known unit for G"),
        (PLAIN, BY_NAME | {"units": {"G": "nA"}}, "no unit of G"),
        (PLAIN, BY_NAME | {"range": {"gate": ["2 V", "3 V"]}}, "runs from -1.5 to 1234.5 mV"),
        ("gate_mV,G (S),G_err\n1.5,1,1\n2,1,0\n3,1,1\n",
         {"columns": {"gate": 1, "G": 2, "G_err": 3}}, "line 3: G_err must be positive"),
        ("", BY_NUMBER, "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", BY_NUMBER, "is no text"),
        (b"PK\x03\x04 and no more", BY_NUMBER, "is damaged"),
        (b"\x89HDF\r\n\x1a\n and no more", BY_NUMBER, "is damaged"),
        ("5 1 7 2\n1 11 12 13\n2 21 22 23\n", MATRIX | MAP_UNITS, "line 1: a matrix starts with"),
        ("1;NaN;0\n2;NaN;0\n3;NaN;0\n", BY_NUMBER, "the column of G in .* has no numbers"),
        *(
            (f"V;{top};3;4\n1;5;6;7;8\n2;6;7;8;9\n", MATRIX | MAP_UNITS, "line 1: column . has no")
            for top in (";2", "NaN;2", "about 1;2", "\uff11;2", "-\uff11;2", "1;?")
        ),
        ("Gate (mV),G (e²/h),\n-4,0,0218\n-3,0,21\n-2,0,5\n", BY_NAME, "line 2: its commas may be"),
        ("Gate (mV),G (e²/h),Note\n-4,0,0218\n-3,0,21\n-2,0,5\n", BY_NAME, "line 2: its commas"),
        (PLAIN.replace("0.25,0.5", "0.25,0,5"), BY_NAME, r"line 3: .* more than 2 .*skip: \[3\]"),
        ("1 2 3\n2 3 4\n3 5\n4 6\n5 7\n6 8\n", BY_NUMBER, "line 3: it has 2 cells"),
        (PLAIN.replace("0.5", "0.\0\0\0\0\0\0\0\0\x005"), BY_NAME, "line 3: .* is not a number"),
        (PLAIN + PLAIN.replace("(e", "(2e"), BY_NAME, "line 6: a second heading differs"),
        (f"# {PLAIN}# {PLAIN.replace('mV', 'V')}", BY_NAME, "line 6: a second heading differs"),
        (f"# Gate,G\n{ROWS}# G,Gate\n{ROWS}", BY_NUMBER, "line 6: a second heading differs"),
        (f"Gate,G\nmV,S\n{ROWS}Gate,G\nV,S\n{ROWS}", BY_NAME, "line 8: a second heading differs"),
        (",0,1,2,3\n0,,1,2,3\n1,0.5,6,7,8\n", MATRIX | MAP_UNITS, "line 1: .* only number the col"),
        ("0,1,2,3\n,1,2,3\n0.5,6,7,8\n", MATRIX | MAP_UNITS, "line 1: .* only number the col"),
        (PLAIN, BY_NAME | {"skip": "top"}, "skip takes a number"),
        (PLAIN, BY_NAME | {"separator": "dash"}, "unknown separator"),
        (PLAIN, BY_NAME | {"encoding": "ascii"}, "cannot read .* with this encoding"),
        (PLAIN, BY_NAME | {"encoding": "klingon"}, "unknown encoding"),
        ("V;;2;3;4\nV;G;G;G;G\n1;5;6;7;8\n2;6;7;8;9\n", MATRIX | MAP_UNITS, "column 2 has no"),
    ],
)  # fmt: skip
def test_what_is_unclear_is_refused_with_its_place(content, keys, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as error:
        from_file(tmp_path, content, **keys)
    assert "data.txt" in str(error.value) or "line" not in cause


def test_a_stated_decimal_mark_settles_it(tmp_path):
    data = from_file(tmp_path, "1;1,250\n2;2,500\n3;1,750\n", decimal="comma", **BY_NUMBER)
    assert data.readings * 2 * np.pi == approx([1.25, 2.5, 1.75])


def test_a_file_above_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**36)
    with pytest.raises(InputError, match="has 64 GB, and the limit is 64 MB"):
        loaded(file=tmp_path / "huge.csv", **BY_NUMBER)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        for name in ("Gate", "G"):
            file.create_dataset(name, (10**10,), float, chunks=True)
    with pytest.raises(InputError, match="10,000,000,000 values"):
        loaded(file=tmp_path / "huge.h5", **BY_NAME)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text('0123456789.,;\t \n"#-eGate(mV)', max_size=60), st.sampled_from([BY_NUMBER, MATRIX]))
def test_any_text_is_read_or_refused(tmp_path_factory, text, keys):
    try:
        data = from_file(tmp_path_factory.getbasetemp(), text + "\n" + text, **keys)
    except InputError:
        return
    assert np.isfinite(data.readings).all()


@pytest.mark.parametrize(
    "content",
    [
        "\t1\t2\t3\n0.5\t6\t7\t8\n-1\t-9\t-8\t-7\n",
        "3 2 1\n0.5 8 7 6\n-1 -7 -8 -9\n",
        "Map 7\n0;1;2;3\n0,5;6;7;8\n-1;-9;-8;-7\n",
        "NA\tStep (mV)->\t1\t2\t3\nt (s)\tV (mV)\tG\tG\tG\n"
        "0.1\t0.5\t6\t7\t8\n0.2\t-1\t-9\t-8\t-7\n",
        ",1,2,3,4,5\n0.5,6,7,8,,\n-1,-9,-8,-7,,\n",
        "V 1 2 3 4 5\n0.5 6 7 8\n-1 -9 -8 -7\n",
        ",1,2,3,NaN\n0.5,6,7,8,NaN\n-1,-9,-8,-7,NaN\n" + "-2,NaN,NaN,NaN,NaN\n" * 3,
        ",1,2,3\n0.5,6,7,8\n-1,-9,-8,-7\n" + "".join(f"{v},,,\n" for v in range(2, 40)),
        "time;V;1;2;3\n0.1;0.5;6;7;8\n0.2;-1;-9;-8;-7\n",
    ],
)
def test_matrices(content, tmp_path):
    assert_is_the_map(from_file(tmp_path, content, **MATRIX, **MAP_UNITS))


def test_a_map_that_was_stopped_within_a_row_keeps_that_part(tmp_path):
    data = from_file(tmp_path, "V 1 2 3\n0.5 6 7 8\n-1 -9 -8 -7\n2 21\n", **MATRIX, **MAP_UNITS)
    assert len(data) == 7 and "left out 2 points (line 4): a number is missing" in account(data)


def test_the_index_of_pandas_is_passed_over_as_advised(tmp_path):
    content = ",0,1,2,3\n0,,1,2,3\n1,0.5,6,7,8\n2,-1,-9,-8,-7\n"
    assert_is_the_map(from_file(tmp_path, content, skip=1, **MATRIX, **MAP_UNITS))
    assert_is_the_curve(from_file(tmp_path, f"0,1\n{ROWS}", **BY_NUMBER))


def test_createc(tmp_path):
    settings = "[ParVERT32]\r\nLength x[Å]=200.0\r\nGainPre 10^=9\r\n" * 100
    rows = "".join(f"{i}\t{row}\t\r\n" for i, row in enumerate(TABS.splitlines()))
    content = f"{settings.ljust(2**14, chr(0))}\r\nDATA\r\n   4  100  200  1\r\n{rows}"
    keys = BY_NUMBER | {"columns": {"gate": 2, "G": 3}}
    assert_is_the_curve(from_file(tmp_path, content.encode("cp1252"), **keys))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (PLAIN.replace("(e", "(2e") + PLAIN, {"skip": 5}),
        (PLAIN + PLAIN.replace("(e", "(2e"), {"skip": ["6-11"]}),
        (PLAIN.replace("\n2,", "\noops,7\n2,"), {"skip": [4]}),
        (PLAIN.replace(",", ":"), {"separator": ":"}),
        (PLAIN.replace(",", "\t"), {"separator": "\t"}),
        (PLAIN.replace(",", "\t"), {"separator": "tab"}),
        (PLAIN.encode("cp850"), {"encoding": "cp850"}),
    ],
)
def test_keys_settle_what_is_unclear(content, keys, tmp_path):
    assert_is_the_curve(from_file(tmp_path, content, **BY_NAME, **keys))


def test_a_key_that_does_not_apply_is_not_ignored_in_silence(tmp_path, caplog):
    from_file(tmp_path, PLAIN, sheet="first", decimal="point", **BY_NAME)
    loaded(table={"gate (mV)": GATE, "G (S)": G}, skip=2)
    assert re.findall("`(.*)` does not apply", caplog.text) == ["sheet", "skip"]


def test_the_account_has_every_line(tmp_path):
    content = (
        "Cooldown 3\ngate_mV,G (e²/h)\n-1.5,0.125\n\n# paused\n0.25,0.5\n1,\n1.5,9.9e37\n"
        "gate_mV,G (e²/h)\n2,-0.001\nwaiting\n1234.5,2e-3\n5000,1\n6,6\nstopped,12\n"
    )
    keys = {"columns": {"gate": 1, "G": 2}, "range": {"gate": ["-2 V", "2 V"]}, "skip": [14]}
    data = from_file(tmp_path, content, **keys)
    assert_is_the_curve(data)
    assert data.places.numbers.tolist() == [3, 6, 10, 12]
    assert [line.partition(".txt: ")[2] for line in data.account] == [
        "read 4 points from lines 3-13, under the headings in line 2; gate is column 1 'gate_mV' "
        "in mV, from the suffix _mV; G is column 2 'G (e²/h)' in e²/h",
        "left out line 14: named in `skip`",
        "left out line 1: a title, settings or notes above the table",
        "left out line 4: blank",
        "left out line 5: a comment",
        "left out line 9: the headings again",
        "left out line 11: text in place of numbers",
        "left out line 15: a title, settings or notes below the table",
        "left out 1 point (line 7): a number is missing",
        "left out 1 point (line 8): an overload value",
        "left out 1 point: outside `range`",
    ]


def test_more_rows_than_a_set_may_keep_need_a_range(tmp_path):
    content = "Gate (mV),G (e²/h)\n" + "5000,0.5\n" * 600_000 + ROWS
    with pytest.raises(InputError, match=r"has 600,004 points .* `range` selects"):
        from_file(tmp_path, content, **BY_NAME)
    assert_is_the_curve(from_file(tmp_path, content, range={"gate": ["-2 V", "2 V"]}, **BY_NAME))


@pytest.mark.parametrize(("mark", "note"), [(".", ""), (",", ""), (".", "paused\n")])
def test_leading_zeros_cost_no_digits(mark, note, tmp_path):
    rows = [f"{gate};0.00000000000000000{gate}2345\n".replace(".", mark) for gate in (1, 2, 3)]
    data = from_file(tmp_path, "Gate (mV);G (S)\n" + note.join(rows), **BY_NAME)
    assert data.readings * data.unit.factor == approx([1.2345e-18, 2.2345e-18, 3.2345e-18])
