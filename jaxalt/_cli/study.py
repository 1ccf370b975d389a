"""`jaxalt study`."""

import contextlib
import functools
from argparse import Namespace
from pathlib import Path

import jaxalt as ja
from jaxalt._cli.common import Output, check_outputs, family_of, save_plots
from jaxalt._errors import InputError, choice, warn
from jaxalt._fitting.intervals.wald import WALD
from jaxalt._scheduling import Executor
from jaxalt._spec import read_spec


def _client(address: str | None) -> contextlib.AbstractContextManager[Executor | None]:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def run(args: Namespace) -> Output:
    """The command's output."""
    spec = read_spec(Path(args.path), "study", args.family and family_of(args.family))
    method = choice("method for a study's limits", args.method, WALD)
    check_outputs(args.path, args.save, plots=[args.plot])
    flags = {name: getattr(args, name) for name in ("replicates", "seed", "checkpoint", "threads")}
    options = spec.options | {
        k: v for k, v in {**flags, "n": args.n or None}.items() if v is not None
    }
    with _client(args.scheduler) as client:
        study = ja.study(
            spec.model, spec.params, spec.plan, executor=client, progress=not args.quiet, **options
        )
    if args.form in ("csv", "latex"):
        for note in study.notes:
            warn(note)
    steps = [functools.partial(study.save, args.save)] if args.save else []
    if args.plot:
        panels = [functools.partial(ja.plot.sampling, study, k) for k in study.cells[0].truth]
        panels.append(functools.partial(ja.plot.coverage, study, method=method))
        steps.append(functools.partial(save_plots, args.plot, panels))
    return Output(
        getattr(study, f"to_{args.form}" if args.form else "summary")(method=method), steps
    )
