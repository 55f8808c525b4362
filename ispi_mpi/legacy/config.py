"""Release 1.0's `Config` had the fields `tolerance`, `orders` and `ispi`.

They can still be read, and given to `dataclasses.replace`; so can any method's grid, by its name.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from ..solvers.registry import METHODS

# The method and the column that each stands for.
_COLUMNS = {"tolerance": ("modes", "tolerance"), "orders": ("analytic", "order")}


def _read(config: Any, name: str) -> Any:
    if name == "tolerance":
        return config.grids["modes"].columns["tolerance"].given[0]
    if name == "orders":
        return tuple(map(int, config.grids["analytic"].columns["order"].values()))
    if name not in vars(config).get("grids", ()):
        raise AttributeError(f"a Config has no attribute {name!r}")
    return config.grids[name]


def with_first_fields(config_class: Any, read: Callable[[str, str], Any]) -> None:
    """Give the class those fields. `read` makes a config from its text and source."""
    plain = config_class.__init__

    @wraps(plain)
    def initialise(config: Any, *values: Any, **given: Any) -> None:
        changed = {name: given.pop(name) for name in {*_COLUMNS, *METHODS} & set(given)}
        plain(config, *values, **given)
        vars(config)["grids"] = {name: changed.pop(name, g) for name, g in config.grids.items()}
        for name, value in changed.items():
            (method, column), numbers = _COLUMNS[name], np.atleast_1d(value).tolist()
            for number in numbers:
                METHODS[method].settings(**{column: number})
            vars(config)["grids"] = config.with_setting(method, column, *numbers).grids

    def restore(config: Any, state: dict[str, Any]) -> None:
        if "grids" not in state:  # a pickle of 1.0, whose parts had other fields too
            today = read(state["text"], state["source"])
            state = vars(replace(today, **{name: state[name] for name in _COLUMNS}))
        vars(config).update(state)

    config_class.__init__, config_class.__getattr__ = initialise, _read
    config_class.__setstate__ = restore
