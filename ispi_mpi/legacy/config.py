"""Release 1.0's `Config` had the fields `tolerance`, `orders` and `ispi`.

They can still be read, and given to `dataclasses.replace`; so can any method's grid, by its name.
"""

from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ..solvers.registry import METHODS

T = TypeVar("T")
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


def with_first_fields(config_class: type[T]) -> type[T]:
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

    config_class.__init__, config_class.__getattr__ = initialise, _read  # type: ignore[method-assign, assignment, attr-defined]
    return config_class
