"""Seeded random configs, in the words that each release knew."""

import random


def _number(draw, low, high):
    value = draw.uniform(low, high)
    return draw.choice([f"{value:.1f}", f"{value:.3g}", f"{value:.15g}", f"{value:.4e}"])


def _values(draw, low, high, most, unit=""):
    one, other = (_number(draw, low, high) + unit for _ in "12")
    spacing = ", spacing: log" * (low > 0 and draw.random() < 0.5)
    count = draw.choice([1, 2, most])
    forms = [one, f"[{one}, {other}]", f"{{start: {one}, stop: {other}, num: {count}{spacing}}}"]
    return draw.choice(forms) if most > 1 else one


def config_text(seed, version):
    draw = random.Random(seed)
    method = ("sequential", "analytic", "sequential", "ispi", "cotunneling", "modes")[seed % 6]
    cheap, later = method in ("sequential", "analytic"), version != "1.0.0"
    unit = " meV" * (later and seed % 5 == 0 and method != "ispi")
    level = "E0" if seed % 4 else "epsilon0"
    count = draw.choice([14, 34, 100]) if cheap else 2
    model = {
        "U": "0" if method == "analytic" else _values(draw, -1, 2, 2 * cheap, unit),
        level: f"{{start: {draw.choice([-1, -0.7, -2])}{unit}, stop: 1{unit}, num: {count}}}",
        "bias": _values(draw, -2, 2, 3 * cheap, unit),
        "temperature": _values(draw, 0.5, 3, 3 * cheap, unit),
        "polarization": _values(draw, -0.9, 0.9, 2 * cheap),
        "gamma_left": _number(draw, 0.1, 2) + unit,
        "gamma_right": _number(draw, 0.1, 2) + unit,
    }
    optional = {
        "zeeman": _number(draw, -1, 1) + unit,
        "bias_split": _number(draw, 0, 1),
        "alignment": draw.choice(["p", "antiparallel", "[AP, p]"]),
    }
    if later:
        optional["temperature_difference"] = _number(draw, -0.5, 0.5) + unit
        optional |= {"angle": draw.choice(["[30, 1 rad]", "90°"])} if method == "analytic" else {}
    model |= {name: value for name, value in optional.items() if draw.random() < 0.4}
    lines = [
        "model:",
        *(f"  {name}: {value}" for name, value in model.items()),
        f"method: {method}",
    ]
    if draw.random() < 0.3:
        lines += ["points:", *(f"  - {{{level}: {_number(draw, -1, 1)}{unit}}}" for _ in "123")]
    sections = {
        "ispi": ["{K: [2, 3]}", "{t_K: [0.5, 1], dt: 0.5}", "{K: 2, t_m: [2, stationary]}"],
        "modes": ["{tolerance: 1e-2}"],
        "analytic": ["{order: exact}"] + ["{order: [exact, 2]}"] * (not later),
    }
    if method in sections:
        lines.append(f"{method}: {draw.choice(sections[method])}")
    if later and method != "cotunneling" and draw.random() < 0.5:
        lines.append("measure: " + ("[spin, noise]" if method == "analytic" else "spin"))
    return "\n".join(lines) + "\n"
