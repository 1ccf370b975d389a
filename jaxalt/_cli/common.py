"""What the commands share."""

import runpy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxalt._errors import InputError, choice
from jaxalt._parts.family import Family


def family_of(text: str) -> Family | str:
    """A built-in family's name, or the family in `file.py:name`. Only this runs users' code."""
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        if text.endswith(".py"):
            raise InputError(f"Say which family in the file to use: --family {text}:name.")
        return text
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        found = runpy.run_path(path, run_name="jaxalt_family")
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Running {path} failed: {type(error).__name__}: {error}") from None
    families = {key: value for key, value in found.items() if isinstance(value, Family)}
    families = {family.name: family for family in families.values()} | families
    return families[choice(f"ja.Family in {path}:", name, families)]


def check_outputs(source: Any, *paths: str | None, plots: Sequence[str | None] = ()) -> None:
    """Refuse files that cannot or should not be written, before any work is done."""
    taken = {Path(source).resolve()} if source else set()
    for path in (Path(path) for path in (*paths, *plots) if path):
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if path.resolve() in taken:
            raise InputError(f"Writing {path} would replace the input or another output.")
        taken.add(path.resolve())
    for name in filter(None, plots):
        choice(
            "type of plot file", Path(name).suffix.lower(), (".png", ".pdf", ".svg", ".eps", ".jpg")
        )


def save_plots(path: str, panels: Sequence[Callable[..., Any]]) -> None:
    """One figure of panels, each a function of `ax`. It needs no screen."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(6.4 * columns, 4.8 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, index))
    figure.savefig(path, dpi=150 if len(panels) == 1 else 100)
