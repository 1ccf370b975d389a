"""The flags of each command. Nothing here imports JAX."""

import argparse
from typing import Any

from jaxalt import __version__
from jaxalt._files.examples import example_names

COLUMNS = ("time", "status", "censored", "lower", "upper", "count", "entry", "profile")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 1,2.5; got {text!r}") from None


def _named(text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name.strip() or not value.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name.strip(), value.strip()


def _named_numbers(text: str) -> tuple[str, list[float]]:
    name, value = _named(text)
    return name, _numbers(value)


def _named_number(text: str) -> tuple[str, float]:
    name, values = _named_numbers(text)
    if len(values) != 1:
        raise argparse.ArgumentTypeError(f"expected one number, with a decimal point; got {text!r}")
    return name, values[0]


def _repeated(group: Any, flag: str, kind: Any, metavar: str, text: str) -> None:
    action = "extend" if kind is _numbers else "append"
    group.add_argument(flag, type=kind, action=action, default=[], metavar=metavar, help=text)


def _command(commands: Any, name: str, text: str, source: str, suffix: str) -> tuple[Any, Any]:
    """A command's parser and its group of output flags."""
    parser = commands.add_parser(
        name, help=text, description=text.capitalize() + ".", allow_abbrev=False
    )
    given = parser.add_mutually_exclusive_group(required=True)
    given.add_argument("path", nargs="?", metavar=source)
    given.add_argument(
        "--example", metavar="NAME", help=f"bundled: {', '.join(example_names(suffix))}"
    )
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
    if suffix == ".toml":
        parser.add_argument(
            "--print-spec", action="store_true", help="print the spec, to start from"
        )
        parser.add_argument(
            "--family", metavar="FILE.py:NAME", help="run this file for your own family"
        )
        parser.add_argument("--seed", type=int, help="selects the random numbers")
        parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    output = parser.add_argument_group("output")
    forms = output.add_mutually_exclusive_group()
    for form, what in (("json", "one JSON object"), ("csv", "CSV"), ("latex", "a booktabs table")):
        forms.add_argument(
            f"--{form}", dest="form", action="store_const", const=form, help=f"print {what}"
        )
    return parser, output


def _add_study(commands: Any) -> None:
    parser, output = _command(commands, "study", "run a Monte Carlo study", "SPEC.toml", ".toml")
    parser.add_argument("--replicates", type=int, help="simulated tests per cell")
    _repeated(parser, "--n", _numbers, "N,...", "sample sizes")
    parser.add_argument("--method", default="wald", help="of the limits: wald or wald_natural")
    parser.add_argument("--checkpoint", metavar="FOLDER", help="keep finished blocks, and resume")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--threads", type=int, help="blocks to run at once (default: one per core)")
    output.add_argument("--save", metavar="FILE.npz", help="save every replicate, for ja.load")
    output.add_argument("--plot", metavar="FILE", help="save sampling distributions and coverage")


def _add_design(commands: Any) -> None:
    parser, output = _command(commands, "design", "find the best test plan", "SPEC.toml", ".toml")
    parser.add_argument("--check", type=int, metavar="REPLICATES", help="also simulate the plan")
    output.add_argument("--plot", metavar="FILE", help="save the criterion and any sensitivity")


def _add_fit(commands: Any) -> None:
    parser, output = _command(commands, "fit", "fit a CSV, TSV or xlsx file", "FILE", ".csv")
    model = parser.add_argument_group("model (flags that take NAME may be repeated)")
    _repeated(
        model,
        "--family",
        str,
        "NAME",
        "default weibull; FILE.py:NAME for yours; several are ranked",
    )
    _repeated(
        model,
        "--stress",
        _named,
        "NAME=LAW",
        "linear, power, arrhenius_celsius, eyring_kelvin, ...",
    )
    _repeated(model, "--interaction", str, "NAME:NAME", "add the product of two stresses")
    model.add_argument(
        "--acceleration-factor", action="store_true", help="for the 0/1 stress `accelerated`"
    )
    _repeated(model, "--fixed", _named_number, "NAME=VALUE", "hold a parameter constant")
    model.add_argument("--history", default="cumulative_exposure", help="or tampered_hazard")

    data = parser.add_argument_group("data")
    _repeated(
        data, "--steps", _named_numbers, "NAME=X,...", "the levels that all units stepped through"
    )
    _repeated(data, "--changes", _numbers, "T,...", "the times of those steps")
    data.add_argument(
        "--profiles", metavar="FILE", help="a table of profile, start and each stress"
    )
    for column in COLUMNS:
        absent = ", or none" * (column in ("status", "count", "entry"))
        data.add_argument(
            f"--{column}", metavar="COLUMN", help=f"the heading of `{column}`{absent}"
        )
    _repeated(data, "--failed", str, "CODE", "the status code that means a failure")
    data.add_argument(
        "--decimal", metavar="MARK", help="the decimal mark, if numbers do not show it"
    )
    data.add_argument("--delimiter", metavar="MARK", help="detected by default")
    data.add_argument("--encoding", help="detected by default")
    data.add_argument("--sheet", metavar="NAME", help="the worksheet")

    targets = parser.add_argument_group("estimates")
    _repeated(targets, "--at", _named_number, "NAME=VALUE", "use conditions")
    _repeated(
        targets, "--quantile", _numbers, "P,...", "life by which this share fails; 0.1 is B10"
    )
    _repeated(targets, "--reliability", _numbers, "T,...", "chance of surviving this time")
    _repeated(targets, "--hazard", _numbers, "T,...", "hazard rate at this time")
    targets.add_argument("--mean", action="store_true", help="mean life")
    targets.add_argument(
        "--level", type=float, default=0.95, help="confidence level (default 0.95)"
    )
    targets.add_argument(
        "--method", default="wald", help="wald, wald_natural, profile or bootstrap"
    )
    targets.add_argument("--side", default="both", help="both, lower or upper")
    targets.add_argument("--replicates", type=int, default=2000, help="bootstrap samples")
    targets.add_argument("--seed", type=int, default=0, help="selects the bootstrap samples")
    targets.add_argument(
        "--test-life-stress", action="store_true", help="against a scale per level"
    )
    targets.add_argument(
        "--test-common-shape", action="store_true", help="against a shape per level"
    )

    output.add_argument("--save", metavar="FILE.json", help="save the fit, for ja.load")
    output.add_argument(
        "--plot", metavar="FILE", help="save the probability plot (.png, .pdf, .svg)"
    )
    output.add_argument("--life-stress-plot", metavar="FILE", help="save life against stress")
    output.add_argument(
        "--profile-plot", metavar="FILE", help="save each estimate's profile likelihood"
    )


def parser() -> argparse.ArgumentParser:
    """The whole command line."""
    top = argparse.ArgumentParser(
        prog="jaxalt",
        description="Fit, simulate and plan accelerated life tests.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"jaxalt {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for add in (_add_fit, _add_study, _add_design):
        add(commands)
    return top
