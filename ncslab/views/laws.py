"""The law to implement for each plant, as equations and as matrices."""

import textwrap
from collections.abc import Callable

from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.numerics.arrays import Array
from ncslab.views.link_tables import carried, entries
from ncslab.views.tables import Table, first_of

_DIGITS = 4  # significant: enough to compare gains, few enough to read a row of ten
_LINE = 64  # characters of an equation; a longer line would push the matrices off the page


def law_table(result: Result, most: int = 20) -> Table:
    """Matrices are MATLAB text, which a system file also takes. Rounded ones have `exact` ones."""
    rows, exact_rows = [], []
    for plant in (claims.plant for claims in result.plants[:most]):
        lines = [textwrap.fill(line, _LINE, subsequent_indent="  ") for line in equations(plant)]
        rows.append([plant.name, "\n".join(lines), _matrices_text(plant, _short)])
        exact_rows.append([plant.name, _matrices_text(plant, _exact)])
    header, note = (
        ("plant", "in each step", "matrices"),
        first_of(most, len(result.plants), "plants"),
    )
    if [row[-1] for row in rows] == [row[-1] for row in exact_rows]:
        return Table(header, rows, note, verbatim=2)
    caution = (
        f"These matrices are rounded to {_DIGITS} digits, and the proof is for the exact ones. "
        "Implement those, or run `ncslab verify` on the rounded ones."
    )
    exact = Table(("plant", "exact matrices"), exact_rows, verbatim=1)
    return Table(header, rows, f"{caution} {note}".strip(), verbatim=2, exact=exact)


def equations(plant: Plant) -> list[str]:
    """Return what is computed in one step, line by line. All that is stored starts at 0."""
    state = "x" if plant.C is None else "C x"
    age = plant.delay - plant.between_hops
    time = f"t − {age}" if age else "t"
    lines = [f"y = {state}({time})", *plant.law.equations(plant)]
    lines += [f"(link {link.name} carries {carried(link)})" for link in plant.links]
    if plant.track:
        tracked = entries("output", plant.track)
        lines.append(f"(r has a setpoint for each output; ξ integrates {tracked})")
    if plant.slots > 1:
        lines.insert(0, f"(t counts samples of {plant.sample_time:g} s)")
    if plant.dead_time:
        lines.append(f"(the plant's own dead time then delays u by {plant.dead_time:g} s)")
    return lines


def _matrices(plant: Plant) -> dict[str, Array | None]:
    if plant.controller:
        names = ("Ac", "Bc", "Cc", "Dc")
        return {**dict(zip(names, plant.controller.matrices, strict=True)), "C": plant.C}
    model = {"A": plant.A, "B": plant.B} if plant.law.has_observer else {}
    return {"K": plant.K, "L": plant.L, **model, "C": plant.C}


def _matrices_text(plant: Plant, number: Callable[[float], str]) -> str:
    lines = []
    for name, matrix in _matrices(plant).items():
        if matrix is not None:
            start = f"{name} = ["
            rows = (" ".join(map(number, row)) for row in matrix.tolist())
            lines.append(start + f";\n{' ' * len(start)}".join(rows) + "]")
    return "\n".join(lines)


def _short(x: float) -> str:
    return _exact(float(f"{x:.{_DIGITS}g}"))


def _exact(x: float) -> str:
    return repr(x).removesuffix(".0")
