"""Every public function has an example in its docstring, and the example is true."""

import doctest
import importlib
import inspect
import pkgutil

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bondlib as bl

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(bl.__path__, "bondlib.")
]
# A public class names the package as its module, so it is found there.
EXAMPLES = {
    example.name: example
    for module in (bl, *MODULES)
    for example in doctest.DocTestFinder().find(module, globs={"bl": bl, "np": np})
    if example.examples
}


def test_the_search_finds_every_example():
    prompts = sum(inspect.getsource(module).count(">>> ") for module in (bl, *MODULES))
    assert sum(len(example.examples) for example in EXAMPLES.values()) == prompts


def test_every_public_function_has_an_example():
    functions = inspect.getmembers(bl.plain, inspect.isfunction)
    plain = [name for name, f in functions if f.__module__ == "bondlib.plain" and name[0] != "_"]
    for module, names in (bl, bl.__all__), (bl.plot, bl.plot.__all__), (bl.plain, plain):
        for name in names:
            value = getattr(module, name)
            if inspect.isfunction(value):
                assert ">>> " in value.__doc__, name


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may write a file
    plt.switch_backend("agg")
    failed, _ = doctest.DocTestRunner().run(EXAMPLES[name])
    plt.close("all")
    assert not failed
