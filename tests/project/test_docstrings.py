"""Every public function, class, method and plugin option is described, in numpydoc's form."""

import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import pybca
import pybca_plugins

# Only the analyses make these, so their fields are no parameters.
NOT_CALLED = (
    pybca.Result,
    pybca.HypothesisResult,
    pybca.Interval,
    pybca.BMean,
    pybca.Gbca,
    Exception,
)


def is_ours(member):
    return getattr(member, "__module__", "").startswith("pybca")


def public():
    """Each object, and whether it needs an example."""
    for module in (pybca, pybca.stats, pybca.testing):
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value):
                yield f"{module.__name__}.{name}", (value, True)
    for name, factory in (pybca_plugins.pybca_families() | pybca_plugins.pybca_selectors()).items():
        yield name, (factory, False)


def members():
    seen = set()
    for name, (value, _) in public():
        for key, member in inspect.getmembers(value) if name.startswith("pybca.") else ():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            is_new = inspect.isfunction(function) and is_ours(function) and function not in seen
            if inspect.isclass(value) and not key.startswith("_") and is_new:
                seen.add(function)
                yield f"{name}.{key}", (member, False)


OBJECTS = dict([*public(), *members()])


def faults(value, needs_example):
    if not inspect.getdoc(value):
        yield "it has no docstring"
        return
    doc, is_class = NumpyDocString(inspect.getdoc(value)), inspect.isclass(value)
    if "docs/" in inspect.getdoc(value):
        yield "it points to a file that is not installed"
    if needs_example and not doc["Examples"]:
        yield "it has no Examples section"
    is_protocol = is_class and getattr(value, "_is_protocol", False)
    if not callable(value) or is_protocol or (is_class and issubclass(value, NOT_CALLED)):
        return
    signature = inspect.signature(value)
    described = {
        name.strip("*\\ "): entry for entry in doc["Parameters"] for name in entry.name.split(",")
    }
    names = [name for name in signature.parameters if name != "self"]
    if set(described) != set(names):
        yield f"its Parameters lack, or have too many: {sorted(set(described) ^ set(names))}"
    yield from (
        f"{n} needs a type and a text" for n, e in described.items() if not (e.type and e.desc)
    )
    if not is_class and signature.return_annotation is not None and not doc["Returns"]:
        yield "it has no Returns section"


@pytest.mark.parametrize("name", OBJECTS)
def test_the_docstring_is_complete(name):
    assert list(faults(*OBJECTS[name])) == []


def test_the_check_can_fail():
    def vague(x, y) -> int:
        """Add, as docs/sums.md says.

        Parameters
        ----------
        x
            A number.
        """

    assert len(list(faults(vague, True))) == 5


def test_shared_keywords_appear_in_each_functions_help():
    for function in (pybca.bcajack, pybca.bagsd, pybca.bootstrap):
        assert "nan_policy : {" in function.__doc__
