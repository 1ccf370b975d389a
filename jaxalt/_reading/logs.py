"""Logs, which have a row each time that a unit is looked at."""

import numpy as np

from jaxalt._data.account import options
from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array
from jaxalt._reading import grouping
from jaxalt._reading.cells import Cells
from jaxalt._reading.headings import meanings
from jaxalt._reading.layouts import Rows
from jaxalt._reading.roles import Roles
from jaxalt._reading.statuses import State


def _ends(unit: Array, time: Array, failed: Array) -> tuple[Array, Array]:
    """When each unit was last seen running, and first seen failed."""
    last, first = np.zeros(unit.max() + 1), np.full(unit.max() + 1, np.inf)
    np.maximum.at(last, unit[~failed], time[~failed])
    np.minimum.at(first, unit[failed], time[failed])
    return last, first


def _units(cells: Cells, roles: Roles, column: int, time: Array) -> Array:
    """A unit's number for each row. Labels may start again at each level of stress."""
    stresses = {
        k: grouping.labels_in(cells, k)
        for k in roles.spare
        if k != column and meanings(cells.sheet.headings[k]) & {"stress", "label"}
    }
    return grouping.parted(grouping.labels_in(cells, column), stresses, time)


def _repeats(cells: Cells, roles: Roles, column: int) -> bool:
    """Whether a column of many labels has one twice under the same conditions."""
    labels, rows = grouping.other_labels(cells, roles), len(cells.sheet.lines)
    levels = [
        own
        for k, own in labels.items()
        if 3 * own.max() < rows or meanings(cells.sheet.headings[k]) & {"stress", "label"}
    ]
    many = 3 * (labels[column].max() + 1) > rows
    return bool(many and grouping.joined(labels[column], *levels).max() + 1 < rows)


def _refuse_steps(cells: Cells, roles: Roles, column: int, failed: Array) -> None:
    """Ask, if labels go on from level to level until they fail, as units under step stress do."""
    label, rows = grouping.labels_in(cells, column), np.arange(len(failed))
    stresses = [grouping.labels_in(cells, k) for k in roles.spare if "stress" in roles.meanings[k]]
    last, first = _ends(label, rows + 1.0, failed)
    moves = grouping.joined(label, *stresses).max() > label.max()
    ended = (first < np.inf) & (last > 0)
    if moves and ended.any() and np.all(last < first) and np.bincount(label, failed).max() == 1:
        raise InputError(
            f"Are rows with the same {cells.sheet.headings[column]!r} steps of one unit? If so, "
            "keep its last row, with time from the start of the test, and give the steps (--steps "
            f"and --changes, or `stress`). If each row is a unit, pass {options(serial=False)}."
        )


def refuse_unnamed_log(cells: Cells, roles: Roles, time: Array, states: Array) -> None:
    """Ask, if serial numbers repeat, or rows with one label run and then fail as a unit would."""
    failed = states != State.RUNNING
    for k in () if "count" in roles or "entry" in roles else roles.spare:
        kinds, column = meanings(heading := cells.sheet.headings[k]), cells.sheet.columns[k]
        labelled = kinds & {"serial", "label"} or not (kinds or cells.is_numeric(k))
        if not labelled or not 1 < len(set(column)) < len(column) or "" in column:
            continue
        _refuse_steps(cells, roles, k, failed)
        unit = _units(cells, roles, k, time)
        last, first = _ends(unit, time, failed)
        rerun = np.any(~failed & (time < np.where(first < np.inf, first, last)[unit]))
        mixed = np.any((last > 0) & (first < np.inf)) or "serial" in kinds
        if (rerun and mixed and np.all(last < first)) or (
            "serial" in kinds and _repeats(cells, roles, k)
        ):
            raise InputError(
                f"Are rows with the same {heading!r} readouts of one unit? If so, pass "
                f"{options(serial=heading)}. If each row is a unit, pass {options(serial=False)}."
            )


def from_log(
    cells: Cells, roles: Roles, time: Array, states: Array, readouts: str | None, profiled: bool
) -> tuple[Rows, dict[str, str]]:
    """A row for each unit, and why any column that changes within a unit is no stress."""
    if readouts not in (None, "new", "exact") or np.any(states > State.FAILED) or "count" in roles:
        raise InputError("With `serial`, each row is one unit that passed or failed at that time.")
    unit, failed = _units(cells, roles, roles["serial"], time), states == State.FAILED
    if not profiled:
        _refuse_steps(cells, roles, roles["serial"], failed)
    last, first = _ends(unit, time, failed)
    cells.refuse(roles["serial"], ~failed & (time >= first[unit]), "passes after it has failed.")
    deciding = np.flatnonzero(time == np.where(first < np.inf, first, last)[unit])
    origin = deciding[np.unique(unit[deciding], return_index=True)[1]]
    exact = readouts == "exact"
    when = "at the time of its first failed row" if exact else "after its last pass"
    cells.remarks.append(f"The rows of each unit are joined. It failed {when}.")
    rows = Rows(origin, np.where(exact & (first < np.inf), first, last), first, None)
    return rows, grouping.varying(cells, grouping.other_labels(cells, roles), unit)
