"""What the commands do. Each takes its parsed options and returns the exit status."""

import gc
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from ncslab import api
from ncslab.analysis.mean_square import RandomLosses
from ncslab.errors import InputError
from ncslab.io.documents.results import result_lines
from ncslab.io.documents.systems import read_system
from ncslab.io.files import as_path
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.runtime.console import logged, output_reserved
from ncslab.views.tables import network_line, random_table
from ncslab.views.terminal import result_text, table_text, trace_text
from ncslab.views.traces import trace_data


def design(options: Namespace) -> int:
    names = ("method", "max_period", "decay", "redesign", "margin", "time_limit", "jobs")
    chosen = {name: getattr(options, name) for name in names}
    return _answer(options, lambda system: api.design(system, **chosen))


def verify(options: Namespace) -> int:
    chosen = {name: getattr(options, name) for name in ("tolerance", "time_limit", "jobs")}
    return _answer(options, lambda system: api.verify(system, options.schedule, **chosen))


def _answer(options: Namespace, compute: Callable[[System], Result]) -> int:
    gc.set_threshold(200_000, 50, 100)  # a large fleet makes millions of objects, and few cycles
    system, sources = read_system(as_path(options.system))
    sources += [as_path(options.schedule)] if "schedule" in options else []
    targets = _targets(options, sources)
    with output_reserved(), logged(options.verbose):
        result = compute(system.replace(channels=options.channels, max_losses=options.max_losses))
    try:
        for path in targets:
            api.save(result, path, cells=options.cells and path.suffix.lower() == ".csv")
    finally:  # a file that cannot be written must not cost the answer
        sys.stdout.writelines(result_lines(result) if options.json else [result_text(result), "\n"])
    return int(result.verdict != "certified")


def _targets(options: Namespace, sources: list[Path]) -> list[Path]:
    """Return the files to write, refusing any that would replace an input."""
    if options.cells and options.csv is None:
        raise InputError("--cells: sets the form of the slot table; name its file with --csv")
    targets, inputs = [], set(map(os.path.realpath, sources))
    for flag, name in (("--output", options.output), ("--csv", options.csv)):
        if name is None:
            continue
        path = as_path(name)
        if os.path.realpath(path) in inputs:
            raise InputError(f"{flag}: {path} is an input; choose another name")
        if (path.suffix.lower() == ".csv") != (flag == "--csv"):
            raise InputError(f"{flag}: {path}: give --csv a .csv file, and --output a .json file")
        targets.append(path)
    return targets


def check(options: Namespace) -> int:
    gc.set_threshold(200_000, 50, 100)
    result = api.load_result(options.result)
    outcome = api.check(result, jobs=options.jobs)
    if options.json:
        print(json.dumps({"verdict": outcome.verdict, "failures": outcome.failures}))
    elif not outcome.failures:
        print(f"{outcome.verdict}: every verdict and bound is proved ({network_line(result)}).")
        if any(claims.cost for claims in result.plants):
            print("The costs in the file are estimates, and were not checked.")
    else:
        print("uncertified: the file makes claims that do not follow from it.")
        print(InputError(*outcome.failures))
    return int(outcome.verdict != "certified")


def losses(options: Namespace) -> int:
    result = api.load_result(options.result)
    moments = api.mean_square(result, probability=options.probability, burst=options.burst)
    kind = f"in bursts of {options.burst:g} steps" if options.burst else "independently"
    print(f"Packets are lost {kind}, with probability {options.probability:g}.")
    plants = [claims.plant for claims in result.plants]
    if options.burst and any(plant.losses and not plant.links for plant in plants):
        print("For a plant with its own limits on losses, a burst counts that plant's packets.")
    if options.burst and any(plant.links for plant in plants):
        print("Links share their channel's bursts. One with its own limits has its own bursts.")
    own = [plant.loss_probability for plant in plants]
    own += [link.loss_probability for plant in plants for link in plant.links]
    if any(probability is not None for probability in own):
        print("This probability takes the place of the plants' own.")
    if any(plant.slots > 1 for plant in plants):
        print("Growth is counted for each sample of the plant's own loop.")
    print("These are averages, and no worst-case guarantee.\n")
    print(table_text(random_table(moments)))
    if options.burst:
        ceiling = RandomLosses(options.probability, options.burst).span[1]
        print(f"\nSuch bursts can lose a share of at most {ceiling:.4g}.")
    return 0


def trace(options: Namespace) -> int:
    plot = options.plot and as_path(options.plot)
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot: {plot}: must end in .png, .pdf or .svg")
    measured = api.trace(
        options.log,
        options.window or (),
        wrap=options.wrap,
        column=options.column,
        outcome=options.outcome,
        sender=options.sender,
        sender_column=options.sender_column,
        ignore=options.ignore,
    )
    print(json.dumps(trace_data(measured)) if options.json else trace_text(measured))
    if plot:
        from ncslab.views import figures  # Matplotlib is slow to import

        figures.trace(measured).store(plot)
    return 0


def init(options: Namespace) -> int:
    from ncslab.workflow.starter import make_study

    folder = as_path(options.folder)
    system = make_study(folder)
    print(f"Put your plants in {system}.")
    print("Then, in that study's folder, `ncslab run` writes results/index.html.")
    return 0
