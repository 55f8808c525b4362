"""Where the unit of a column comes from, and where it must not come from."""

import numpy as np
import pint
import pytest
from helpers.laboratory_files import (
    BY_NAME,
    BY_NUMBER,
    GATE,
    PLAIN,
    ROWS,
    G,
    account,
    assert_is_the_curve,
    from_file,
    loaded,
)
from helpers.support import approx
from scipy import constants

from ispi_mpi import InputError

COUNTED = {"columns": {"gate": 1, "G": 2}}
PINT = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("key", "unit", "stored"),
    [
        ("G", "2e²/h", 1 / np.pi),
        ("G", "G0", 1 / np.pi),
        ("dIdV", "µS", 1e-6 * constants.hbar / constants.e**2),
        ("dIdV", "nA/mV", 1e-6 * constants.hbar / constants.e**2),
        ("I", "pA", 1e-12 * constants.hbar / (1e-3 * constants.e**2)),
    ],
)
def test_units_of_data(key, unit, stored):
    data = loaded(table={"gate (V)": [1, 2, 3], f"{key} [{unit}]": [1, 1, 1]})
    assert data.readings == approx(stored, rel=1e-9)
    assert data.column("gate").tolist() == [1000, 2000, 3000]


def test_the_config_overrules_a_heading_aloud(tmp_path, caplog):
    content = PLAIN.replace("mV", "V")
    assert_is_the_curve(from_file(tmp_path, content, units={"gate": "mV"}, **BY_NAME))
    assert "gate is read in mV" in caplog.text


@pytest.mark.parametrize(
    "headings",
    [
        "gate_mV,G_e2/h",
        "Gate_V,G_s\nmV,e²/h",
        "Gate_V (mV),G_S [e^2/h]",
        "Gate in mV,G [bwd] (e2/h)",
        "Gate,G\n(mV),[e²/h]",
        "Gate (mV),G\nmV,e²/h",
        "DAC x2 (millivolt),Lock-in X 1 (e²/h) 0.0186K",
        "Gate (mV),G (elementary_charge ** 2 / planck_constant)",
        "Bias (V),0.1\nGate (mV),G (e²/h)",
    ],
)
def test_headings_with_one_meaning(headings, tmp_path):
    assert_is_the_curve(from_file(tmp_path, f"{headings}\n{ROWS}", **COUNTED))


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        ("Gate (V),G (e²/h)\nmV,e²/h", "lines 1-2: gate has two units, mV and V"),
        ("Gate (mV) [V],G (e²/h)", "line 1: gate has two units"),
        *(
            (f"Gate (mV),{heading}", "line 1: G has a factor")
            for heading in (
                "G (e²/h) x 10", "G x100 (e²/h)", "G (e²/h) ×2", "10*G (e²/h)", "G/10 (e²/h)",
                "G (1e-3 e²/h)", "G (10⁻³ e²/h)", "G [x10 µS]", "G (10^-6 S)", "-G (µS)",
            )
        ),
        ("Gate,G\n10 mV,e²/h", "lines 1-2: gate has a factor"),
        ("V,G (e²/h)", "no known unit for gate"),
        ("Sample A,run one\nV,G (e²/h)", "no known unit for gate"),
        ("Excitation (V),on\nGate,G", "no known unit for gate"),
        ("Excitation (V),1e-5", "no known unit for gate"),
        ("Range (V),1e-5\nGate,G (e²/h)", "no known unit for gate"),
        ("Sweep of the gate (V),", "no known unit for gate"),
        ("gate_V (DAC),G (e²/h)", "no known unit for gate"),
        ("Gate (mV),signal_s", "no known unit for G"),
    ],
)  # fmt: skip
def test_what_is_no_unit_is_refused_and_units_settles_it(headings, cause, tmp_path):
    with pytest.raises(InputError, match=f"{cause}.*`units"):
        from_file(tmp_path, f"{headings}\n{ROWS}", **COUNTED)
    assert_is_the_curve(from_file(tmp_path, f"{headings}\n{ROWS}", **BY_NUMBER))


@pytest.mark.parametrize(
    ("gate", "signal"),
    [("10 µV", "-0.5 e²/h"), ("1e-5 V", "-0.25 2e²/h"), ("0.01*mV", "-0.5 x e2/h"), (0.01, -0.5)],
)
def test_a_unit_may_carry_a_factor(gate, signal):
    table = {"gate (mV)": np.multiply(GATE, 100), "G (e²/h)": np.multiply(G, -2)}
    data = loaded(table=table | {"G_err (e²/h)": [2] * 4}, units={"gate": gate, "G": signal})
    assert_is_the_curve(data)
    assert data.errors * 2 * np.pi == approx([1] * 4)


def test_a_bare_background_is_unclear_beside_a_factor():
    keys = {"table": {"gate (mV)": GATE, "G": G}, "units": {"G": "10 µS"}}
    with pytest.raises(InputError, match="has a factor, so background needs a unit"):
        loaded(**keys, background=1)
    assert loaded(**keys, background={"guess": 0}).unit.text == "µS"


@pytest.mark.parametrize(
    ("key", "unit", "short"),
    [
        ("I", "nA", "nA"), ("G", "uS", "µS"), ("G", "nA/mV", "nA/mV"), ("G", "G_0", "2e²/h"),
        ("bias", "uV", "µV"), ("temperature", "mK", "mK"), ("E0", "meV", "meV"), ("U", "eV", "eV"),
    ],
)  # fmt: skip
def test_units_as_pint_spells_them_out(key, unit, short):
    table = {"zeeman (meV)": [1, 2, 3], "I" if key == "I" else "G": [1, 1, 1], key: [1, 2, 3]}
    others = {"gate": "1 mV"} if key != "E0" else {}
    found = [
        loaded(table=table, units={"G": "S", key: text} if key != "I" else {key: text}, **others)
        for text in (str(PINT.Unit(unit)), short)
    ]
    units = [data.unit if key in "IG" else data.values[data.swept[key]].unit for data in found]
    assert units[0] == units[1] and units[0].text == short


def test_values_as_pint_spells_them_out():
    spelled = {"U": str(PINT("2 meV")), "lever_arm": str(PINT("100 meV/V"))}
    data = loaded(
        table={"gate (mV)": GATE, "G (S)": G}, series_resistance=PINT("2 kohm"), **spelled
    )
    twin = loaded(table={"gate (mV)": GATE, "G (S)": G}, series_resistance="2 kiloohm")
    for key in (*spelled, "series_resistance"):
        assert data.values[key].number == approx(twin.values[key].number)


@pytest.mark.parametrize(
    ("heading", "units"), [("G (a.u.)", {}), ("G", {}), ("G (V)", {}), ("G", {"G": "arb. units"})]
)
def test_arbitrary_units_need_a_free_scale(heading, units):
    keys = {"table": {"gate (mV)": GATE, heading: G}, "units": units}
    data = loaded(**keys, scale={"guess": 2})
    assert_is_the_curve(data)
    assert data.unit.text == "a.u." and " in a.u." in account(data)
    with pytest.raises(InputError, match="or free `scale`"):
        loaded(**keys, scale=2)
