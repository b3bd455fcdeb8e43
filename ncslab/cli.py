"""The command line's grammar. Numerics load only once a command runs."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from ncslab import __version__
from ncslab.runtime.console import guarded

_STATUS = "Exit status: 0 certified, 1 no guarantee, 2 bad input, 70 an internal error."


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    # These two hand further flags to another program.
    passing = words[:1] in (["run"], ["explore"]) and not {"-h", "--help"} & set(words)
    options = _parser().parse_args(words[:1] if passing else words)
    if passing:
        return guarded(
            lambda: getattr(import_module("ncslab.workflow.launch"), words[0])(words[1:])
        )
    return guarded(lambda: getattr(import_module("ncslab.commands"), options.command)(options))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ncslab",
        description="Proved periodic schedules for plants that share lossy network channels.",
        epilog="To begin: ncslab init study; cd study; ncslab run",
    )
    parser.add_argument("--version", action="version", version=f"ncslab {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    init = command("init", "make a study folder with a system file and editable notebooks")
    init.add_argument("folder", nargs="?", default=".", metavar="DIR", help="default: this one")
    run = command(
        "run",
        "run the notebook workflow into ./results",
        "Further flags go to Snakemake. `--profile slurm` uses the profile that ncslab ships.",
    )
    run.add_argument("systems", nargs="*", metavar="SYSTEM", help="default: all in ./params")
    explore = command(
        "explore", "open the sliders in JupyterLab", "Further flags go to JupyterLab."
    )
    explore.add_argument("system", nargs="?", metavar="SYSTEM", help="default: the paper's example")

    design = command("design", "find a schedule, with its guarantee", _STATUS)
    _system_options(design)
    option = design.add_argument
    option(
        "--method",
        choices=("auto", "paper", "optimal", "tight"),
        default="auto",
        help="auto, the default, chooses between optimal and tight",
    )
    option("--max-period", type=int, metavar="STEPS", help="the longest period allowed")
    option("--decay", type=float, metavar="FACTOR", help="the growth per network step, below 1")
    option("--redesign", action="store_true", help="design new gains in place of the given ones")
    option(
        "--margin",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="the relative error in B that a designed gain must tolerate (default 0.01)",
    )
    _result_options(design)

    verify = command("verify", "find the worst case of a given schedule", _STATUS)
    _system_options(verify)
    verify.add_argument("schedule", metavar="SCHEDULE", help="a schedule file, or a saved result")
    verify.add_argument(
        "--tolerance", type=float, default=1e-3, help="of the brackets, relative (default 0.001)"
    )
    _result_options(verify)

    check = command("check", "prove a saved result again, from that file alone", _STATUS)
    check.add_argument("result", metavar="RESULT")
    check.add_argument("--json", action="store_true", help="print the verdict and failures as JSON")
    _jobs_option(check)

    losses = command(
        "losses",
        "mean-square growth of a saved result under random losses",
        "This is about averages, and is no worst-case guarantee.",
    )
    losses.add_argument("result", metavar="RESULT")
    losses.add_argument("--probability", type=float, default=0.1, help="of a loss (default 0.1)")
    losses.add_argument(
        "--burst", type=float, metavar="STEPS", help="mean length of a burst (Gilbert-Elliott)"
    )

    trace = command(
        "trace",
        "measure a channel's losses from a packet log",
        "A log is a table (CSV, or tshark's fields), the output of ping or fping, JSON from a "
        "LoRaWAN server, or text with counters such as seq=5. The answer says which columns were "
        "used, and gives each sender apart. A measured limit is no promise.",
    )
    option = trace.add_argument
    option("log", metavar="LOG")
    option(
        "--column",
        metavar="NAME",
        help="the packet counter; in a table without a header, its position from 1",
    )
    option(
        "--outcome",
        metavar="NAME[=VALUES]",
        help="the column that says what became of each packet; status=200,204 also lists the "
        "values that mean arrived, 'rtt!=0' those that mean lost, and "
        "lost=total declares a running total",
    )
    option("--sender", metavar="NAME", help="measure this sender alone (default: each apart)")
    option(
        "--sender-column",
        action="append",
        metavar="NAME",
        help="the column that tells senders apart; may be repeated",
    )
    option("--ignore", action="append", metavar="NAME", help="leave a column out; may be repeated")
    option(
        "--window",
        type=int,
        action="append",
        metavar="K",
        help="find the most losses in any K packets; may be repeated (default 10, 20, 50 and 100)",
    )
    option(
        "--wrap",
        type=int,
        metavar="N",
        help="the counter goes from N - 1 to 0, or with 0 only restarts (default: recognised)",
    )
    option("--json", action="store_true", help="print the figures as JSON, and nothing else")
    option("--plot", metavar="FILE", help="save a figure as PNG, PDF or SVG")
    return parser


def _system_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("system", metavar="SYSTEM", help="a system file, YAML or JSON")
    parser.add_argument("--channels", type=int, metavar="M", help="in place of the file's")
    parser.add_argument("--max-losses", type=int, metavar="L", help="in place of the file's")


def _jobs_option(parser: argparse.ArgumentParser) -> None:
    purpose = "processes to use; no result depends on it (default: one a core)"
    parser.add_argument("--jobs", "-j", type=int, metavar="N", help=purpose)


def _result_options(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="of work for an ordinary core (default 60, and more for a large fleet)",
    )
    _jobs_option(parser)
    option("--json", action="store_true", help="print the result as JSON, and nothing else")
    option(
        "--verbose", "-v", action="store_true", help="log each method and schedule that is tried"
    )
    option("--output", "-o", metavar="FILE", help="save the result as JSON")
    option("--csv", metavar="FILE", help="save the schedule as a slot table")
    option("--cells", action="store_true", help="give that table a row for each step and channel")
