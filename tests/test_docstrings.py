"""Every public function, class and method says what it takes and gives, with an example."""

import doctest
import inspect
import re

import pytest

import ncslab


def public(owner, prefix, names):
    """Yield the functions and classes among the names, and those within modules and classes."""
    for name in names:
        item = getattr(owner, name, None)
        if inspect.ismodule(item):
            yield from public(item, f"{prefix}{name}.", item.__all__)
        elif inspect.isclass(item):
            yield prefix + name, item
            ours = [base for base in item.__mro__ if base.__module__.startswith("ncslab.")]
            members = {key for base in ours for key in vars(base) if not key.startswith("_")}
            yield from public(item, f"{prefix}{name}.", sorted(members))
        elif inspect.isfunction(item) or inspect.ismethod(item):
            yield prefix + name, item


PUBLIC = dict(public(ncslab, "", ncslab.__all__))


def sections(item):
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_every_public_name_is_found():
    assert {name.partition(".")[0] for name in PUBLIC} == set(ncslab.__all__)
    assert {"design", "Plant", "Plant.continuous", "System.replace"} <= PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_sections_match_the_signature(name):
    item = PUBLIC[name]
    signature, parts = inspect.signature(item), sections(item)
    taken = [key for key in signature.parameters if key != "self" and not key.startswith("_")]
    headings = re.findall(r"(?m)^(\S[^:\n]*)", parts.get("Parameters", ""))
    described = [word.strip(" *") for heading in headings for word in heading.split(",")]
    assert sorted(described) == sorted(taken)
    if not inspect.isclass(item) and signature.return_annotation not in (None, "None"):
        assert parts.get("Returns", "").strip()
    assert ">>>" in parts.get("Examples", "")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(test)
    assert outcome.attempted and not outcome.failed
