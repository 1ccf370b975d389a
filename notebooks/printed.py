"""Tables for the papers' notebooks, and the printed figures to set beside them."""

from pathlib import Path

import pandas as pd

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
pd.set_option("display.max_rows", 200)


def columns(study, *extra):
    """What the papers tabulate, with their kind of limits: estimate ± z·se."""
    table = study.table(method="wald_natural")
    labels = list(table.columns[: list(table.columns).index("quantity") + 1])
    figures = ["true", "mean", "median", "variance", "mse", *extra, "lower_95", "upper_95"]
    return table.set_index(labels)[[*figures, "coverage_95", "coverage_99", "used"]].round(4)


def beside_printed(study, paper, names):
    """Printed and computed MSEs. `names` maps the paper's symbols to ours."""
    ours = study.table()
    ours["case"] = ours.iloc[:, 0].factorize()[0] + 1
    given = pd.read_csv(REFERENCE / "monte_carlo.csv").dropna(subset="printed_mse")
    given = given[given.case.str.startswith(paper)]
    given = given.assign(
        case=given.case.str[-1].astype(int), quantity=given.parameter.replace(names)
    )
    given = given.rename(columns={"mse": "reference_mse", "asymptotic_variance": "bound"})
    keys = ["case", "n", "quantity"]
    both = given[[*keys, "printed_mse", "reference_mse", "bound"]].merge(ours, on=keys)
    return both.set_index(keys)[["printed_mse", "mse", "mse_mcse", "reference_mse", "bound"]].round(
        4
    )
