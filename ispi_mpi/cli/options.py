"""Arguments and output files that several commands share."""

import argparse
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from .. import arguments
from ..errors import InputError

if TYPE_CHECKING:
    from ..analysis.table import Table

T = TypeVar("T")


def option(check: Callable[[str], T]) -> Callable[[str], T]:
    """A check as an argparse type, which keeps its message."""

    def convert(text: str) -> T:
        try:
            return check(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


size, duration = option(arguments.size), option(arguments.duration)
positive_count = option(arguments.positive_count)


def add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--memory",
        type=size,
        metavar="SIZE",
        help="for each rank, such as 2G (default: a share of what the job may use)",
    )
    parser.add_argument(
        "--allow-huge", action="store_true", help="accept K above 12, or over 2,000,000 units"
    )


def add_scheme(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheme",
        choices=arguments.SCHEMES,
        default="plateau",
        help="how to extrapolate ISPI: plateau (default), or the paper's two regressions",
    )


def write_csv(table: "Table", target: str) -> None:
    """To the file `target`, or to standard output for "-"."""
    table.write_csv(sys.stdout if target == "-" else target)
