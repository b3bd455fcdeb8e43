"""From each file in params/ to a report in results/.

`--config seed=1 time_limit=120` sets the seed of the simulations and the seconds for a design.

The first input of each rule is its manifest: a small file with the job's settings, and a hash of the
system, the notebook and the library that it uses. A manifest changes when any of those does.
Priorities start the long jobs first, so that no core idles at the end.
"""

import sys

from ncslab.workflow import fork_server
from ncslab.workflow.manifests import manifest_file as manifest
from ncslab.workflow.plan import LESSONS, STAGES, Plan
from ncslab.workflow.prepare import prepare_or_exit

# This validates every parameter file and writes the manifests. A job on a cluster only reads its own.
PLAN = prepare_or_exit(config) if workflow.is_main_process else Plan()
PYTHON = "NCSLAB_JOBS={threads} {sys.executable:q} -m ncslab.workflow.forked "
START = PYTHON + "ncslab.workflow {log:q} {output[0]:q} "
JOB = START + "{input:q} 2>&1 | tee {log:q}"
FINAL_JOB = START + "{input[0]:q} 2>&1 | tee {log:q}"  # whose inputs would overflow a command


def figures(*names):
    return [f"results/{{name}}/{name}.{ending}" for name in names for ending in ("png", "pdf")]


def design_threads(wildcards):
    """A small system takes one core, and leaves the others to other jobs."""
    own = (system for system in PLAN.systems.values() if system.folder == wildcards.name)
    return min(max((round(system.seconds / 60) for system in own), default=1), 16)


wildcard_constraints:
    name="[^/]+",


localrules: all, gather


onstart:
    if workflow.local_exec:
        fork_server.start()  # so that the libraries are imported once, and not by every job


rule all:
    input:
        manifest("", "index"),
        [f"results/{system.folder}/report.html" for system in PLAN.systems.values()],
        [f"results/{sweep.folder}/sweep.ipynb" for sweep in PLAN.sweeps.values()],
        [f"results/lessons/{lesson}.ipynb" for lesson in PLAN.lessons],
    output:
        "results/index.html",
        [f"results/{sweep.folder}/sweep.html" for sweep in PLAN.sweeps.values()],
        [f"results/lessons/{lesson}.html" for lesson in PLAN.lessons],
    log: "results/.logs/index.log"
    message: "The front page: results/index.html"
    shell: FINAL_JOB


# The paper's method. Its figures exist only where it applies: see OPTIONAL_FIGURES in plan.py.


rule lmi_grid:
    input: manifest("{name}", "1_lmi_grid")
    output: "results/{name}/1_lmi_grid.ipynb", "results/{name}/grid.nc"
    log: "results/{name}/logs/1_lmi_grid.log"
    message: "{wildcards.name}: LMI grid"
    priority: 3
    shell: JOB


rule partition:
    input: manifest("{name}", "2_partition"), "results/{name}/grid.nc"
    output: "results/{name}/2_partition.ipynb", "results/{name}/partition.nc"
    log: "results/{name}/logs/2_partition.log"
    message: "{wildcards.name}: partition"
    priority: 1
    shell: JOB


rule schedule:
    input: manifest("{name}", "3_schedule"), "results/{name}/grid.nc", "results/{name}/partition.nc"
    output: "results/{name}/3_schedule.ipynb", "results/{name}/paper_result.json"
    log: "results/{name}/logs/3_schedule.log"
    message: "{wildcards.name}: cycle and schedule"
    priority: 1
    shell: JOB


rule simulation:
    input:
        manifest("{name}", "4_simulation"),
        "results/{name}/paper_result.json",
        "results/{name}/result.json",
    output:
        "results/{name}/4_simulation.ipynb",
        "results/{name}/simulation.nc",
        figures("simulation"),
    log: "results/{name}/logs/4_simulation.log"
    message: "{wildcards.name}: simulation"
    shell: JOB


# Beyond the paper.


rule design:
    input: manifest("{name}", "5_design")
    output:
        "results/{name}/5_design.ipynb",
        "results/{name}/result.json",
        "results/{name}/slots.csv",
        figures("growth"),
    log: "results/{name}/logs/5_design.log"
    message: "{wildcards.name}: design"
    threads: design_threads
    priority: 4
    shell: JOB


rule methods:
    input: manifest("{name}", "6_methods"), "results/{name}/grid.nc", "results/{name}/result.json"
    output: "results/{name}/6_methods.ipynb", "results/{name}/methods.nc"
    log: "results/{name}/logs/6_methods.log"
    message: "{wildcards.name}: methods compared"
    priority: 3
    shell: JOB


rule worst_case:
    input: manifest("{name}", "7_worst_case"), "results/{name}/result.json"
    output:
        "results/{name}/7_worst_case.ipynb",
        "results/{name}/worst_case.nc",
        "results/{name}/random_losses.nc",
        figures("worst_case"),
    log: "results/{name}/logs/7_worst_case.log"
    message: "{wildcards.name}: worst and random losses"
    priority: 1
    shell: JOB


rule report:
    input:
        manifest("{name}", "report"),
        rules.lmi_grid.output,
        rules.partition.output,
        rules.schedule.output,
        rules.simulation.output,
        rules.design.output,
        rules.methods.output,
        rules.worst_case.output,
    output:
        "results/{name}/report.html",
        "results/{name}/summary.json",
        [f"results/{{name}}/{stage}.html" for stage in STAGES],
    log: "results/{name}/logs/report.log"
    message: "{wildcards.name}: report"
    shell: JOB


# Sweeps, in chunks that any executor can run.


def chunks(wildcards):
    folder = f"sweeps/{wildcards.name}"
    count = next((sweep.chunks for sweep in PLAN.sweeps.values() if sweep.folder == folder), 0)
    return [f"results/{folder}/chunks/{number}.nc" for number in range(count)]


rule chunk:
    input: manifest("sweeps/{name}", "chunk")
    output: r"results/sweeps/{name}/chunks/{number,\d+}.nc"
    log: "results/sweeps/{name}/logs/{number}.log"
    message: "{wildcards.name}: chunk {wildcards.number}"
    priority: 1
    shell: JOB


rule gather:
    input: manifest("sweeps/{name}", "gather"), chunks
    output: "results/sweeps/{name}/sweep.nc"
    log: "results/sweeps/{name}/logs/gather.log"
    message: "{wildcards.name}: chunks gathered"
    priority: 1
    shell: FINAL_JOB


rule sweep_plot:
    input: manifest("sweeps/{name}", "sweep"), "results/sweeps/{name}/sweep.nc"
    output: multiext("results/sweeps/{name}/sweep", ".ipynb", ".png", ".pdf")
    log: "results/sweeps/{name}/logs/sweep.log"
    message: "{wildcards.name}: the sweep's figure and table"
    shell: JOB


# Notebooks that stand alone.

for lesson, (_, writes) in LESSONS.items():

    rule:
        name: lesson
        input: manifest("lessons", lesson)
        output: f"results/lessons/{lesson}.ipynb", [f"results/lessons/{file}" for file in writes]
        log: f"results/lessons/logs/{lesson}.log"
        message: f"The notebook {lesson}"
        priority: 2
        shell: JOB
