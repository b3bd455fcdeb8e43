"""`growth_bounds` on published families, beside the recorded brackets of the JSR Toolbox."""

import json

from common import ROOT, header, row, timed

import ncslab


def main() -> None:
    cases = json.loads((ROOT / "tests/cases/growth.json").read_text())
    ncslab.growth_bounds(cases[1]["matrices"])  # so that no import is timed
    header("case", "order", "lower", "upper", "width", "toolbox's width", "seconds")
    for case in cases:
        seconds, found = timed(ncslab.growth_bounds, case["matrices"], case.get("edges"))
        theirs = case["jsr_toolbox"]["upper"] / case["jsr_toolbox"]["lower"] - 1
        bounds = f"{found.lower:.6f}", f"{found.upper:.6f}"
        widths = f"{found.upper / found.lower - 1:.0e}", f"{theirs:.0e}"
        row(case["name"], len(case["matrices"][0]), *bounds, *widths, f"{seconds:.2f}")


if __name__ == "__main__":
    main()
