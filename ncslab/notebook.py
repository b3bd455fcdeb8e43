"""What the shipped notebooks use besides `ncslab` and `ncslab.paper`. `docs/api.md` lists it."""

from ncslab.io.documents.sweeps import read_sweep
from ncslab.laws.lqr import lqr
from ncslab.paper import example
from ncslab.paper.grid import SCALARS, solve_grid
from ncslab.studies.comparison import compare_methods
from ncslab.studies.costs import trade_off
from ncslab.studies.links import synthetic_log
from ncslab.studies.longest_step import longest_step
from ncslab.studies.reach import furthest
from ncslab.studies.stress import (
    affordable_plants,
    affordable_runs,
    from_corners,
    horizon,
    slowest,
    worst_and_random,
)
from ncslab.studies.sweeps import run_sweep
from ncslab.synthesis.partitioned import plan_channels, propose_paper
from ncslab.synthesis.proposal import prove
from ncslab.views import figures, paper_figures, tables
from ncslab.views.steps import step_table
from ncslab.views.sweep_tables import sweep_settings, sweep_table
from ncslab.workflow.study import Folder, Study

__all__ = [
    "SCALARS",
    "Folder",
    "Study",
    "affordable_plants",
    "affordable_runs",
    "compare_methods",
    "example",
    "figures",
    "from_corners",
    "furthest",
    "horizon",
    "longest_step",
    "lqr",
    "paper_figures",
    "plan_channels",
    "propose_paper",
    "prove",
    "read_sweep",
    "run_sweep",
    "slowest",
    "solve_grid",
    "step_table",
    "sweep_settings",
    "sweep_table",
    "synthetic_log",
    "tables",
    "trade_off",
    "worst_and_random",
]
