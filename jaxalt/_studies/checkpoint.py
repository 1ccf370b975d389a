"""A folder that holds a study's finished blocks, so that it can resume or grow."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxalt._display.report import FilePath
from jaxalt._display.tables import json_text
from jaxalt._errors import InputError
from jaxalt._formats import storage
from jaxalt._numerics.precision import Array
from jaxalt._studies.cell import Arrays, Cell


class Checkpoint:
    """`manifest.json` says which study this is, and each block is a file of its own.

    A description only names a user's functions, so the manifest also keeps a `probe` of each
    cell: a few results that any change to those functions would change.
    """

    def __init__(self, folder: FilePath, cells: Sequence[Cell], probes: Sequence[Array]) -> None:
        self._folder = Path(folder)
        manifest = self._folder / "manifest.json"
        content = json.loads(json_text({"settings": [c.setting for c in cells], "probes": probes}))
        if manifest.exists():
            with storage.reading(manifest, "checkpoint") as (_, stored, _):
                self._compare(stored, content)
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the checkpoint folder {folder}: {error.strerror}."
            ) from None
        if any(not path.name.startswith(".") for path in self._folder.iterdir()):
            raise InputError(f"{folder} is not empty and is not a checkpoint. Use a new folder.")
        storage.write(manifest, "checkpoint", content)

    def _compare(self, stored: dict[str, Any], content: dict[str, Any]) -> None:
        difference = None
        if len(stored["settings"]) != len(content["settings"]):
            difference = "number of cells"
        else:
            pairs = zip(stored["settings"], content["settings"], strict=True)
            difference = next((key for a, b in pairs for key in a if a[key] != b[key]), None)
        if not difference:
            old, new = (np.array(each["probes"], float) for each in (stored, content))
            if not np.allclose(old, new, rtol=1e-5, atol=1e-8, equal_nan=True):
                difference = "first results, so a family or function has changed"
        if difference:
            raise InputError(
                f"The checkpoint {self._folder} belongs to a different study: it differs in its "
                f"{difference}. Use a new folder."
            )

    def restore(self, index: int, arrays: Arrays) -> list[tuple[int, int]]:
        """Fill in a cell's stored replicates, and return the ranges still to be run."""
        total, stored = len(arrays["status"]), []
        for path in self._folder.iterdir():
            match = re.fullmatch(rf"cell{index}_(\d+)_(\d+)\.npz", path.name)
            if match and (first := int(match[1])) < total:
                stored.append((first, last := min(int(match[2]), total)))
                try:
                    with storage.reading(path, "checkpoint") as (_, _, block):
                        for name, array in arrays.items():
                            array[first:last] = block[name][: last - first]
                except InputError as error:
                    raise InputError(f"{error} Delete it, and that block will be rerun.") from None
        missing, reached = [], 0
        for first, last in [*sorted(stored), (total, total)]:
            missing += [(reached, first)] if first > reached else []
            reached = max(reached, last)
        return missing

    def store(self, index: int, first: int, last: int, block: Arrays) -> None:
        storage.write(self._folder / f"cell{index}_{first}_{last}.npz", "checkpoint", {}, block)
