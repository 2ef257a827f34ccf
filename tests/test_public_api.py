"""The released calls and flags, in public_api.json, must keep working. Add entries; never change one."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import bayesdeg as bd
from bayesdeg.cli.app import app

RELEASED = json.loads(Path(__file__).with_name("public_api.json").read_text())


def arguments(function):
    """Each as "name" or "name=default", with "*" before those that are keywords only."""
    found = []
    for name, p in inspect.signature(function).parameters.items():
        if p.kind is p.KEYWORD_ONLY and not any(text.startswith("*") for text in found):
            found.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        found.append(stars + name + ("" if p.default is p.empty else f"={p.default!r}"))
    return [text for text in found if text != "self"]


def accepts(now, released):
    """Whether every call that suited the released arguments means the same under the present ones."""
    placed = next((at for at, text in enumerate(released) if text.startswith("*")), len(released))
    added = set(now) - set(released)
    return (
        now[:placed] == released[:placed]
        and set(released) - {"*"} <= set(now)
        and all("=" in text or text.startswith("*") for text in added)
    )


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("a b=1 * c=2 d=3", True),
        ("a b=1 c=2", True),
        ("a * b=1 c=2", False),
        ("a b=2 * c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_a_break_is_told_from_an_addition(now, kept):
    assert accepts(now.split(), ["a", "b=1", "*", "c=2"]) is kept


def test_released_calls_keep_working():
    assert set(bd.__all__) == {name.partition(".")[0] for name in RELEASED["python"]}
    for name, released in RELEASED["python"].items():
        member = attrgetter(name)(bd)
        assert released is None or accepts(arguments(member), released.split("; ") if released else []), name


def test_released_flags_keep_working():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["commands"].items():
        present = {
            flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)
        }
        assert set(flags.split()) <= present, name
