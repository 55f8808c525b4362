"""print currents, occupations and TMR with error bars, one row for each point and method"""

import argparse
import logging
from collections import Counter

from .options import add_scheme, write_csv

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive")
    add_scheme(parser)
    parser.add_argument(
        "--spectrum",
        action="store_true",
        help="the arrays, with a row for each value of their axis",
    )
    parser.add_argument("--axis", metavar="NAME", help="that axis, if the archive has several")
    parser.add_argument(
        "--csv", metavar="FILE", help="write every column as CSV; - is standard output"
    )


def execute(options: argparse.Namespace) -> int:
    from ..analysis.text import format_results
    from ..api import extrapolate

    table = extrapolate(options.archive, options.scheme, spectrum=options.axis or options.spectrum)
    if options.csv:
        write_csv(table, options.csv)
    if options.csv != "-":
        print(format_results(table))
    for flag, rows in Counter(filter(None, table["flag"])).most_common(5):
        log.warning(f"{rows} of {len(table)} rows flagged: {flag}")
    return 0
