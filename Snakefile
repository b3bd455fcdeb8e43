"""From each file in params/ to a report in results/.

`--config seed=1 time_limit=120` sets the seed of the simulations and the seconds for a design.
"""

import sys

from ncslab.workflow.plan import digest, library_files, plan_or_exit
from ncslab.workflow.shipped import notebook

PLAN = plan_or_exit(config)  # validates every parameter file
JOB = "{sys.executable:q} -m ncslab.workflow "
NOTEBOOK = JOB + "notebook {input.notebook:q} {output.notebook:q} {log:q} "
STAGE = NOTEBOOK + "system_file={input.system[0]:q} "
LIBRARY = "results/.library/all"


def system(wildcards):
    return PLAN.systems[wildcards.name].files


def sweep(wildcards):
    return PLAN.sweeps[wildcards.name].files


def figures(*names):
    return [f"results/{{name}}/{name}.{ending}" for name in names for ending in ("png", "pdf")]


wildcard_constraints:
    name="[^/]+",


localrules: all, library, gather


rule all:
    input:
        [f"results/{name}/report.html" for name in PLAN.systems],
        [f"results/sweeps/{name}/sweep.ipynb" for name in PLAN.sweeps],
        [f"results/lessons/{name}.ipynb" for name in PLAN.lessons],
    output: "results/index.html"
    log: "results/.library/index.log"
    message: "The index: results/index.html"
    shell: JOB + "index {output:q} 2>&1 | tee {log:q}"


# Everything depends on this stamp, so a change to the library reruns what uses it.
rule library:
    input: lambda wildcards: library_files(wildcards.name)
    output: touch("results/.library/{name,all|numerics}")
    params: lambda wildcards: digest(library_files(wildcards.name))
    message: "The library's stamp"


# The paper's method.


rule lmi_grid:
    input: LIBRARY, system=system, notebook=notebook("1_lmi_grid")
    output:
        "results/{name}/grid.nc",
        figures("lmi_grid"),
        notebook="results/{name}/1_lmi_grid.ipynb",
    params: lambda wildcards: PLAN.systems[wildcards.name].digest
    log: "results/{name}/logs/1_lmi_grid.log"
    message: "{wildcards.name}: LMI grid"
    priority: 1
    shell: STAGE


rule partition:
    input: "results/{name}/grid.nc", LIBRARY, system=system, notebook=notebook("2_partition")
    output:
        "results/{name}/partition.nc",
        figures("partition"),
        notebook="results/{name}/2_partition.ipynb",
    log: "results/{name}/logs/2_partition.log"
    message: "{wildcards.name}: partition"
    shell: STAGE


rule schedule:
    input:
        "results/{name}/grid.nc",
        "results/{name}/partition.nc",
        LIBRARY,
        system=system,
        notebook=notebook("3_schedule"),
    output:
        "results/{name}/paper_result.json",
        figures("paper_schedule"),
        notebook="results/{name}/3_schedule.ipynb",
    log: "results/{name}/logs/3_schedule.log"
    message: "{wildcards.name}: cycle and schedule"
    shell: STAGE


rule simulation:
    input:
        "results/{name}/paper_result.json",
        LIBRARY,
        system=system,
        notebook=notebook("4_simulation"),
    output:
        "results/{name}/simulation.nc",
        figures("simulation"),
        notebook="results/{name}/4_simulation.ipynb",
    params: seed=PLAN.seed
    log: "results/{name}/logs/4_simulation.log"
    message: "{wildcards.name}: simulation"
    shell: STAGE + "seed={params.seed}"


# Beyond the paper.


rule design:
    input: LIBRARY, system=system, notebook=notebook("5_design")
    output:
        "results/{name}/result.json",
        "results/{name}/slots.csv",
        figures("demands", "schedule", "growth"),
        notebook="results/{name}/5_design.ipynb",
    params: lambda wildcards: PLAN.systems[wildcards.name].digest, seconds=PLAN.time_limit
    log: "results/{name}/logs/5_design.log"
    message: "{wildcards.name}: design"
    priority: 2
    shell: STAGE + "time_limit={params.seconds}"


rule methods:
    input:
        "results/{name}/grid.nc",
        "results/{name}/result.json",
        LIBRARY,
        system=system,
        notebook=notebook("6_methods"),
    output:
        "results/{name}/methods.nc",
        figures("methods"),
        notebook="results/{name}/6_methods.ipynb",
    log: "results/{name}/logs/6_methods.log"
    message: "{wildcards.name}: methods compared"
    shell: STAGE


rule worst_case:
    input: "results/{name}/result.json", LIBRARY, system=system, notebook=notebook("7_worst_case")
    output:
        "results/{name}/worst_case.nc",
        "results/{name}/random_losses.nc",
        figures("worst_case"),
        notebook="results/{name}/7_worst_case.ipynb",
    params: seed=PLAN.seed
    log: "results/{name}/logs/7_worst_case.log"
    message: "{wildcards.name}: worst and random losses"
    shell: STAGE + "seed={params.seed}"


rule report:
    input:
        rules.lmi_grid.output,
        rules.partition.output,
        rules.schedule.output,
        rules.simulation.output,
        rules.design.output,
        rules.methods.output,
        rules.worst_case.output,
        system=system,
    output: "results/{name}/report.html", "results/{name}/summary.json"
    log: "results/{name}/logs/report.log"
    message: "{wildcards.name}: report"
    shell: JOB + "report {input.system[0]:q} {output[0]:q} 2>&1 | tee {log:q}"


# Sweeps, in chunks that any executor can run.


rule chunk:
    input: "results/.library/numerics", sweep=sweep
    output: r"results/sweeps/{name}/chunks/{number,\d+}.nc"
    params: lambda wildcards: PLAN.sweeps[wildcards.name].digest
    log: "results/sweeps/{name}/logs/{number}.log"
    message: "{wildcards.name}: chunk {wildcards.number}"
    shell: JOB + "chunk {input.sweep:q} {wildcards.number} {output:q} 2>&1 | tee {log:q}"


rule gather:
    input:
        lambda wildcards: [
            f"results/sweeps/{wildcards.name}/chunks/{number}.nc"
            for number in range(PLAN.sweeps[wildcards.name].chunks)
        ],
        sweep=sweep,
    output: "results/sweeps/{name}/sweep.nc"
    log: "results/sweeps/{name}/logs/gather.log"
    message: "{wildcards.name}: chunks gathered"
    shell: JOB + "gather {input.sweep:q} {output:q} 2>&1 | tee {log:q}"


rule sweep_plot:
    input: "results/sweeps/{name}/sweep.nc", LIBRARY, sweep=sweep, notebook=notebook("sweep")
    output:
        multiext("results/sweeps/{name}/sweep", ".png", ".pdf"),
        notebook="results/sweeps/{name}/sweep.ipynb",
    log: "results/sweeps/{name}/logs/sweep.log"
    message: "{wildcards.name}: share of fleets certified"
    shell: NOTEBOOK + "sweep_file={input.sweep:q}"


# Notebooks that stand alone.

for lesson, (reads, writes) in PLAN.lessons.items():

    rule:
        name: lesson
        input: LIBRARY, reads, notebook=notebook(lesson)
        output:
            [f"results/lessons/{file}" for file in writes],
            notebook=f"results/lessons/{lesson}.ipynb",
        log: f"results/lessons/logs/{lesson}.log"
        message: f"The notebook {lesson}"
        priority: 2
        shell: NOTEBOOK
