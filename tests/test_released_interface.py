"""Every name, argument and flag of a release keeps working.

``released_interface.json`` lists them. To add a release, run this module on it with ``python -m``
and commit the file, in which no line may be lost.
"""

import argparse
import inspect
import itertools
import json
import operator
import re
from pathlib import Path

import pytest

import lqopt
from lqopt.cli.arguments import build_parser

RECORD = Path(__file__).with_name("released_interface.json")
RELEASED = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}


def parameters(value):
    """Return [name, kind, default] for each public parameter of a callable."""
    if not callable(value) or (isinstance(value, type) and issubclass(value, BaseException)):
        return None
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else re.sub(" at 0x.*>", ">", repr(p.default)),
        ]
        for p in inspect.signature(value).parameters.values()
        if not p.name.startswith("_")
    ]


def members(cls):
    """Return the public attributes that lqopt's own classes give to `cls`."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("lqopt")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names -= {"bind"}  # It returns a private class, so no program can use it.
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    """Return the choices of each flag of each command, and the positional arguments in order."""
    (group,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for name, parser in {"lqopt": build_parser(), **group.choices}.items():
        places = (f"argument {place}" for place in itertools.count(1))
        for action in parser._actions:
            for flag in action.option_strings or [next(places)]:
                found[f"{name} {flag}"] = sorted(map(str, action.choices or ()))
    return found


def interface():
    page = Path(lqopt.__file__).parents[1] / "docs" / "api.md"
    found = {}
    for name in re.findall(r"^\| `([\w.]+)` \|", page.read_text("utf-8"), re.MULTILINE):
        value = operator.attrgetter(name)(lqopt)
        found[name] = parameters(value)
        for member in members(value) if isinstance(value, type) else ():
            found[f"{name}.{member}"] = parameters(getattr(value, member, None))
    return {"names": found, "flags": commands()}


@pytest.fixture(scope="module")
def current():
    return interface()


def faults(old, new):
    """Yield the ways in which a call that suited the `old` parameters could fail with the `new`."""
    positional = [[p[0] for p in each if p[1].startswith("POSITIONAL")] for each in (old, new)]
    if positional[0] != positional[1][: len(positional[0])]:
        yield f"the order {positional[0]} became {positional[1]}"
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if kind.startswith("VAR"):  # Callers cannot use the names of *args and **kwargs.
            kept = any(other[1] == kind for other in new)
        else:
            kept = name in now and default in (None, now[name][1])
        if not kept:
            yield f"{name} is gone, or has another default"
    for name, (kind, default) in now.items():
        if default is None and not kind.startswith("VAR") and name not in [p[0] for p in old]:
            yield f"{name} is newly required"


def test_names_and_arguments_are_kept(current):
    assert len(RELEASED["names"]) > 300
    assert set(RELEASED["names"]) - set(current["names"]) == set()
    assert [
        f"{name}: {fault}"
        for name, old in RELEASED["names"].items()
        for fault in faults(old or [], (old and current["names"][name]) or [])
    ] == []


def test_flags_and_their_choices_are_kept(current):
    assert set(RELEASED["flags"]) - set(current["flags"]) == set()
    for flag, choices in RELEASED["flags"].items():
        assert set(choices) <= set(current["flags"][flag] or choices), flag


def test_the_kinds_of_damage_are_kept():
    kinds = {"salt", "pepper", "salt-and-pepper", "random", "hot-pixels", "scratches"}
    assert kinds <= set(lqopt.imaging.NOISE_KINDS)


@pytest.mark.parametrize(
    "change",
    [
        lambda a, c=1: 0,
        lambda b=1, a=0: 0,
        lambda a, b=2: 0,
        lambda a, b=1, *, c: 0,
        lambda a, *, b=1: 0,
    ],
)
def test_a_break_would_be_seen(change):
    assert list(faults(parameters(lambda a, b=1: 0), parameters(change)))


if __name__ == "__main__":
    sections = (
        f'"{key}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        + "\n}"
        for key, rows in interface().items()
    )
    RECORD.write_text("{" + ",\n".join(sections) + "}\n", "utf-8")
