"""The layout, the packaging, and the examples in the documents."""

import ast
import doctest
import graphlib
import json
import re
import shlex
import tomllib
from importlib.metadata import distributions

import pytest
import yaml
from packaging.specifiers import SpecifierSet

import ncslab
from ncslab import notebook, paper
from ncslab.workflow.manifests import digest, library_files

from samples import ROOT

LAYERS = [
    {"__init__", "errors"},
    {"runtime"},
    *({name} for name in ("numerics", "model", "proof", "laws", "analysis", "performance")),
    {"reasons"},
    *({name} for name in ("paper", "synthesis", "simulation", "io", "studies", "views", "api")),
    *({name} for name in ("plot", "workflow", "notebook", "commands", "cli", "__main__")),
]
DOCUMENTS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(source):
    """Every import, also within a function, and every string that is the name of a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"ncslab\.[\w.]+", str(node.value)):
            yield node.value
        elif isinstance(node, ast.Call) and re.fullmatch(
            r"(importlib\.)?(import_module|__import__)", ast.unparse(node.func)
        ):
            assert isinstance(node.args[0], ast.Constant), "so would a computed name"


def test_imports_are_seen_inside_functions_and_by_name():
    source = "def f():\n from ncslab.views import a\n import_module('ncslab.io.b')"
    assert set(imports(source)) == {"ncslab.views.a", "ncslab.io.b"}


def test_imports_run_one_way_and_in_no_circle():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "ncslab").rglob("*.py")
    }
    del modules["ncslab"]  # it loads `api` when a public name is first used
    graph = {}
    for own, path in modules.items():
        named = [n if n in modules else n.rpartition(".")[0] for n in imports(path.read_text())]
        graph[own] = {name for name in named if name in modules} - {own}
        assert all(rank[name.split(".")[1]] <= rank[own.split(".")[1]] for name in graph[own]), own
    graphlib.TopologicalSorter(graph).prepare()


def code_of(notebooks):
    cells = [cell for path in notebooks for cell in json.loads(path.read_text())["cells"]]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def test_notebooks_use_documented_names_only():
    code, manual = code_of(ROOT.glob("notebooks/*.ipynb")), (ROOT / "docs/api.md").read_text()
    public = {"ncslab", "ncslab.paper"} | {f"ncslab.notebook.{name}" for name in notebook.__all__}
    assert {name for name in imports(code) if name.startswith("ncslab")} == public
    assert set(re.findall(r"\bncslab\.(\w+)\(", code)) <= set(ncslab.__all__)
    assert set(re.findall(r"\bpaper\.(\w+)\(", code)) <= set(paper.__all__)
    members = re.findall(r"\b(?:\w*figures|tables|study|files|example)\.(\w+)", code)
    for name in {*members, *notebook.__all__}:
        assert re.search(rf"`{name}\b", manual), name


def test_the_checker_imports_no_solver():
    used = {
        name.split(".")[0]
        for path in ROOT.glob("ncslab/proof/*.py")
        for name in imports(path.read_text())
    }
    assert not used & {"scipy", "cvxpy", "clarabel"}


def test_notebooks_hold_no_outputs():
    cells = [c for p in ROOT.glob("notebooks/*.ipynb") for c in json.loads(p.read_text())["cells"]]
    assert cells and not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_library_feeds_the_workflow():
    assert ROOT / "ncslab/views/templates/report.html" in library_files("all")
    assert digest(library_files("numerics")) != digest(library_files("all"))


def test_environment_and_pins_agree_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python == "python" + project["requires-python"]
    assert pip["pip"] == ["--constraint constraints.txt", "--editable .[dev]"]
    pinned = re.findall(r"(?m)^([\w-]+)==", (ROOT / "constraints.txt").read_text().lower())
    extras = [item for extra in project["optional-dependencies"].values() for item in extra]
    for requirement in project["dependencies"] + extras:
        assert re.match(r"[\w-]+", requirement)[0].lower() in {n.replace("_", "-") for n in pinned}


def test_every_pin_admits_every_python_that_is_claimed():
    claimed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    pythons = list(SpecifierSet(claimed).filter(f"3.{minor}.0" for minor in range(8, 30)))
    assert pythons == ["3.11.0", "3.12.0", "3.13.0"]
    pins = (ROOT / "constraints.txt").read_text().lower().replace("_", "-").split()
    pinned = [
        d for d in distributions() if f"{d.name}=={d.version}".lower().replace("_", "-") in pins
    ]
    assert pinned
    for package in pinned:
        admitted = SpecifierSet(package.metadata.get("Requires-Python", ""))
        assert all(python in admitted for python in pythons), package.name


@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda path: path.name)
def test_examples_and_links(document, tmp_path, monkeypatch, cli):
    """Save each YAML block that names its file, then run the console and Python examples."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "params").symlink_to(ROOT / "params")
    text, names, checker = document.read_text(), {}, doctest.OutputChecker()
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (document.parent / link).exists(), link
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", block)):
            (tmp_path / name[1]).write_text(block)
            ncslab.load(name[1])
        elif language == "console":
            for command, shown in re.findall(r"(?ms)^\$ ncslab (.*?)\n(.*?)(?=^\$|\Z)", block):
                printed = cli(*shlex.split(command))[1]
                assert checker.check_output(shown, printed, options), printed
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(block, names, document.name, None, 0)
            outcome = doctest.DocTestRunner(optionflags=options).run(test, clear_globs=False)
            assert outcome.attempted and not outcome.failed
            names = test.globs
