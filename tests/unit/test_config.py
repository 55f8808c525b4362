"""Configs as people type them, and the units that they expand to."""

import tracemalloc

import numpy as np
import pytest
from helpers.support import ROOT, approx

from ispi_mpi import InputError, load_config, parse_config
from ispi_mpi.campaign.work_units import build_units, shard
from ispi_mpi.fitting.config import load_problem
from ispi_mpi.solvers.interface.work_units import keys

CLEAN = """\
model:
  U: 1
  epsilon0: 0.001
  bias: [0.1, 0.3]
  temperature: 0.2
  polarization: 0.5
  alignment: [p, ap]
ispi:
  t_K: 1
  K: [2, 3]
"""


def units_of(text):
    return build_units(parse_config(text, "a.yaml"))


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1 comment": ("# Größe \x85 in µeV\n" + CLEAN).encode("latin-1"),
    "a Polish Windows comment": ("# Źródło ŤŤ\n" + CLEAN).encode("cp1250"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    **{
        new: CLEAN.replace(old, new).encode()
        for old, new in [
            ("0.001", "1e-3"),
            ("0.001", "1.0D-3"),
            ("0.2", "1/5"),
            ("[0.1, 0.3]", "[0.1, 0.10000000000001, 0.30000000000000004]"),
            ("[0.1, 0.3]", "{start: 0.1, stop: 0.3, step: 0.2}"),
            ("[0.1, 0.3]", "{start: 0.3, stop: 0, step: -0.2}"),
            ("[0.1, 0.3]", "[0.1, {start: 0.3, stop: 0.3, num: 1}]"),
            ("ispi:", "points: [{bias: 0.1}, {Bias: [3e-1, 1/10]}, {<<: {bias: .3}}]\nispi:"),
            ("U: 1", "U: 0.0000000001e10"),
            ("0.2", '"0.2"'),
            ("[p, ap]", "[P, AP]"),
            ("[p, ap]", "[parallel, Antiparallel, p]"),
            ("temperature", "Temperature"),
            ("t_K: 1\n  K", "T_K: 1\n  k"),
            ("K: [2, 3]", "K: [2,3.0,2]"),
            ("K: [2, 3]", "dt: [0.5, 0.333333333]"),
            ("epsilon0: 0.001", "E0: -0.499"),
            ("[0.1, 0.3]", "{start: 0.1, stop: 0.3, num: 2}"),
            ("polarization: 0.5", "polarization_left: &p .5\n  polarization_right: *p"),
            ("  U: 1", "  <<: {U: 1, zeeman: -0.0}"),
            ("  U: 1", "  zeeman: &a 0\n  U: &a 1\n  gamma_left: *a"),
        ]
    },
}


@pytest.mark.parametrize("name", SAME)
def test_variants_give_the_same_units(name, tmp_path):
    (tmp_path / "a.yaml").write_bytes(SAME[name])
    found = build_units(load_config(tmp_path / "a.yaml"))
    assert sorted(keys(found)) == sorted(keys(units_of(CLEAN)))


@pytest.mark.parametrize("comment", ["ε0", "Γ − Größe °", "× 量子"])
def test_utf_8_is_never_taken_for_a_code_page(comment, tmp_path):
    text = f"# {comment}\r\n{CLEAN}"
    (tmp_path / "a.yaml").write_bytes(text.encode())
    assert load_config(tmp_path / "a.yaml").text == text


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}1]\n" for i in range(30))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("  U: 1", "  U: 1\n  u: 2", 3, "duplicate key 'U'"),
        ("temperature", "temprature", 5, "did you mean 'temperature'"),
        ("temperature", "T", 5, "did you mean 'temperature'"),
        ("0.2", "0,2", 5, "decimal comma"),
        ("[0.1, 0.3]", "[0,1, 0,3]", 4, "decimal comma"),
        ("[0.1, 0.3]", "{start: 0,1, stop: 1, num: 2}", 4, "decimal comma"),
        ("  bias", "\tbias", 4, "a tab"),
        ("0.2", ".nan", 5, "finite"),
        ("0.2", "1e999", 5, "too large"),
        ("0.2", "-1e-30", 5, "must be positive or zero"),
        ("0.2", "yes", 5, "not a number"),
        ("0.2", "", 5, "no value"),
        ("0.5", "-1.01", 6, "between -1 and 1"),
        ("U: 1", "U: -7", 9, "below pi"),
        ("U: 1", "U: !!python/object/apply:os.getpid []", 2, "not allowed"),
        ("U: 1", "U: &u [*u]", 2, "cycle"),
        ("model:", BOMB + "model:", 6, "alias bomb"),
        ("U: 1", "U: " + "[" * 100_000, 2, "nested too deeply"),
        ("U: 1", "U: 1\n  E0: 1", 3, "not both"),
        ("  U: 1\n", "", 2, "needs a value for U"),
        ("[p, ap]", "[p, pa]", 7, "unknown alignment"),
        ("[0.1, 0.3]", "[]", 4, "empty list"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, num: 3, spacing: log}", 4, "not zero"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, num: 1e12}", 4, r"4e\+12 work units"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, step: 0}", 4, "never gets from"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, step: -1}", 4, "never gets from"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, step: 2}", 4, "longer than the range"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, step: 1e-15}", 4, "work units"),
        ("[0.1, 0.3]", "{start: 0, stop: 1, step: 1, num: 2}", 4, "not both"),
        ("[0.1, 0.3]", "{start: 0, stop: 1}", 4, "needs num or step"),
        ("0.2", "1/0", 5, "divides by zero"),
        ("0.2", "1e-999", 5, "too small"),
        (
            "ispi:",
            "points:\n- {temperature: 1}\n- {temperature: -1}\nispi:",
            10,
            "positive or zero",
        ),
        ("ispi:", "points:\n- {U: 1}\n- {U: one}\nispi:", 10, "not a number"),
        ("ispi:", "points:\n- {temperature: 0}\nmethod: sequential\nispi:", 9, "series in Gamma/T"),
        ("[2, 3]", "2.5", 10, "whole number"),
        ("[2, 3]", "20", 10, r"K = 20 is not feasible: .* core-hours"),
        ("[2, 3]", "1e9", 10, "not feasible"),
        ("K: [2, 3]", "K_max: 7", 10, "K_max must be a whole number from 8 to 16"),
        ("K: [2, 3]", "K_max: [8, 9]", 10, "single number"),
        ("K: [2, 3]", "K: 4\n  K_max: 9", 11, "give K or K_max, not both"),
        ("K: [2, 3]", "K_max: 15", 10, "--allow-huge"),
        ("t_K: 1\n  K: [2, 3]", "t_K: 30\n  K_max: 9", 9, "below pi"),
        ("K: [2, 3]", "dt: 0.3", 10, "not a whole number"),
        ("ispi:", "method: analytic\nispi:", 2, "U = 0 only"),
        ("ispi:", "method: mode\nispi:", 8, "did you mean 'modes'"),
        ("ispi:", "modes: {tolerance: 0}\nispi:", 8, "tolerance must be"),
        (CLEAN, "", 1, "empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_names_file_line_and_cause(old, new, line, cause):
    with pytest.raises(InputError, match=f"^a.yaml, line {line}: .*{cause}"):
        units_of(CLEAN.replace(old, new))


def test_points_are_laid_over_the_model():
    units = units_of(
        CLEAN + "points:\n- {E0: 1, U: 2, bias: 5}\n- {polarization_right: 0, bias: 6}"
    )
    found = set(
        units[["U", "epsilon0", "bias", "polarization_left", "polarization_right"]].tolist()
    )
    assert found == {(2, 2, 5, 0.5, 0.5), (1, 0.001, 6, 0.5, 0)}


@pytest.mark.parametrize(
    ("keys", "pairs"),
    [
        ("polarization: [0, 1]", {(0, 0), (1, 1)}),
        (
            "polarization_left: &p [0, 1]\n  polarization_right: *p",
            {(0, 0), (0, 1), (1, 0), (1, 1)},
        ),
    ],
)
def test_one_polarization_sweeps_both_leads_together(keys, pairs):
    units = units_of(CLEAN.replace("polarization: 0.5", keys))
    assert set(units[["polarization_left", "polarization_right"]].tolist()) == pairs


def test_ranges_hit_the_values_that_one_would_type():
    linear = units_of(CLEAN.replace("[0.1, 0.3]", "{start: -0.3, stop: 0.4, num: 8}"))
    assert np.unique(linear["bias"]).tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]
    log = units_of(CLEAN.replace("[0.1, 0.3]", "{start: 0.01, stop: 10, num: 4, spacing: log}"))
    assert np.unique(log["bias"]).tolist() == [0.01, 0.1, 1, 10]


def test_automatic_memory_times_never_break_the_decoupling():
    units = units_of(CLEAN.replace("U: 1", "U: 30").replace("t_K: 1", "t_K: auto"))
    assert set(units["K"]) == {2, 3}
    assert np.all(30 * units["t_K"] / units["K"] < np.pi)


def grid_of(ispi, U=4):
    text = CLEAN.partition("ispi:")[0].replace("U: 1", f"U: {U}")
    return set(units_of(f"{text}ispi: {ispi}")[["t_K", "K"]].tolist())


def test_a_large_K_in_the_list_leaves_the_automatic_memory_times_alone():
    times = [0.5, 0.75, 1, 1.25, 1.38, 1.5, 1.75]
    assert grid_of("{K: [6, 10]}") == {(t_K, K) for t_K in times for K in (6, 10)}


def test_K_max_takes_longer_memory_times_and_keeps_the_units_of_a_smaller_one():
    eight, nine, twelve = (grid_of(f"{{K_max: {K}}}") for K in (8, 9, 12))
    assert eight < nine < twelve
    assert {t_K for t_K, _ in nine} == set(np.arange(1.5, 5.1, 0.5))
    assert {K for _, K in nine} == set(range(4, 10))
    assert all(4 * t_K / K < np.pi for t_K, K in twelve)


def test_K_max_leaves_out_the_steps_that_are_too_coarse_for_a_given_memory_time():
    assert grid_of("{K_max: 8, t_K: 5}") == {(5, 7), (5, 8)}


@pytest.mark.parametrize(("kernel", "K"), [("tree", 13), ("auto", 15)])
def test_huge_K_needs_the_named_override(kernel, K):
    usual, config = (
        parse_config(CLEAN.replace("[2, 3]", f"{k}\n  kernel: {kernel}")) for k in (K - 1, K)
    )
    assert set(build_units(usual)["K"]) == {K - 1}
    with pytest.raises(InputError, match="--allow-huge"):
        build_units(config)
    assert set(build_units(config, allow_huge=True)["K"]) == {K}


def test_shards_split_by_physical_point():
    parts = [shard(units_of(CLEAN), index, 3) for index in range(3)]
    assert [set(part["bias"]) for part in parts] == [{0.1}, {0.3}, set()]
    assert sum(map(len, parts)) == 8


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda p: p.stem)
def test_shipped_configs_are_valid(path):
    if path.parent.name == "fit":
        assert len(load_problem(path).unknowns) == (5 if path.stem == "fit" else 6)
        return
    assert len(build_units(load_config(path))) > 0


def test_step_reaches_the_stop():
    units = units_of(CLEAN.replace("[0.1, 0.3]", "[{start: 0, stop: 0.7, step: 0.1}, 1/3]"))
    assert np.unique(units["bias"]).tolist() == [0, 0.1, 0.2, 0.3, 1 / 3, 0.4, 0.5, 0.6, 0.7]


@pytest.mark.integration
def test_long_list_of_points_is_compact_counted_and_limited():
    def text(count):
        points = (f"- {{U: {i}e-5, bias: 1.{i}, zeeman: 0.{i}1}}\n" for i in range(count))
        return CLEAN.partition("ispi:")[0] + "points:\n" + "".join(points)

    parse_config(text(1))  # its imports and caches do not count
    tracemalloc.start()
    config = parse_config(text(10_000) + "method: sequential")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 10_000
    assert config.memory == approx(peak, rel=0.3)
    assert build_units(config)[["U", "bias", "zeeman"]][-1].tolist() == (0.09999, 1.9999, 0.99991)
    with pytest.raises(InputError, match=r"line 9: this sweep has 2.24e\+06 work units"):
        units_of(text(40_000))
