"""Every public name says what it takes, in NumPy's style, and says no more than that."""

import inspect
import re

import pytest

import qrpsim

PUBLIC = {
    name: value
    for home in (qrpsim, qrpsim.figures)
    for name in home.__all__
    if callable(value := getattr(home, name))
}


def section(value, title):
    """The names in one section of a docstring."""
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(value))
    lines = re.findall(r"(?m)^(\w[\w., ]*?)(?: : .*)?$", found[1]) if found else []
    return [name for line in lines for name in line.split(", ")]


def faults(value):
    if not value.__doc__:
        return ["no docstring"]
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    if inspect.isclass(value) and not section(value, "Parameters"):
        # A result, which users read and do not build.
        members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
        named = section(value, "Attributes")
        return sorted(set(named) - members) if named else ["no Attributes"]
    found = sorted({*inspect.signature(value).parameters} ^ {*section(value, "Parameters")})
    gives = inspect.isfunction(value) and inspect.signature(value).return_annotation
    if gives not in (False, None, "None") and not section(value, "Returns"):
        found.append("no Returns")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_its_signature(name):
    assert faults(PUBLIC[name]) == []


def test_a_docstring_that_has_drifted_is_caught():
    def drifted(capacity, lanes) -> float:
        """Parameters
        ----------
        capacity, width : float
        """

    assert faults(drifted) == ["lanes", "width", "no Returns"]


def test_a_ramp_says_what_unit_its_capacity_is_in():
    assert re.search(r"\ncapacity : float\n.*vehicles a \W*minute", inspect.getdoc(qrpsim.Ramp))
