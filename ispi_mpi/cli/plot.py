"""draw currents and TMR with error bars, a map, or the convergence of one point"""

import argparse

from ..arguments import COLOUR_SCALES
from .options import add_natural, add_scheme, add_where, conditions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=".png, .pdf or .svg")
    parser.add_argument("-x", "--x", metavar="PARAMETER", help="default: the one with most values")
    parser.add_argument(
        "-y", "--y", nargs="+", default=(), metavar="RESULT",
        help="a panel each: TMR, I, n_up, I_p, dIdV_ap, fano, A_up, ... (default: I, TMR and what "
        "was measured)",
    )  # fmt: skip
    add_where(parser)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--map", nargs=2, metavar=("X", "Y"), help="a colour map over two parameters")
    kind.add_argument(
        "--convergence", action="store_true", help="one ISPI point against dt and t_K"
    )
    kind.add_argument(
        "--relative-to", metavar="METHOD", help="the other methods' deviation from it"
    )
    parser.add_argument(
        "--colour-scale", "--color-scale", choices=COLOUR_SCALES, default="linear",
        help="of a map; diverging is centred on zero",
    )  # fmt: skip
    parser.add_argument("--maxima", action="store_true", help="on a map, mark the maxima along X")
    parser.add_argument("--julliere", action="store_true", help="add Julliere's TMR")
    parser.add_argument("--title", help="default: the fixed parameters")
    add_scheme(parser)
    add_natural(parser)


def execute(options: argparse.Namespace) -> int:
    from ..api import plot

    view = {name: value for name, value in vars(options).items() if name != "execute"}
    view["where"] = conditions(options.where)
    plot(**view)
    return 0
