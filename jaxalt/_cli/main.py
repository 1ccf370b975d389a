"""The entry point: results on standard output, one clear message for a mistake."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxalt._cli.arguments import parser
from jaxalt._errors import FitError, InputError
from jaxalt._files.examples import example_path


def _tell(text: str) -> None:
    from jaxalt._display.tables import printable

    print(f"jaxalt: {printable(text)}", file=sys.stderr)


def _keep_compiled_code() -> None:
    """Point JAX's compile cache at the user's cache folder, if that can be written."""
    import jax
    import platformdirs

    folder = Path(os.environ.get("JAXALT_CACHE_DIR") or platformdirs.user_cache_dir("jaxalt"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _run(args: Any) -> str:
    if args.example and args.command != "fit":
        args.path = example_path(args.example, ".toml")
    if getattr(args, "print_spec", False):
        return Path(args.path).read_text(encoding="utf-8", errors="replace")
    if not (args.no_cache or os.environ.get("JAXALT_NO_CACHE")):
        _keep_compiled_code()
    return importlib.import_module(f"jaxalt._cli.{args.command}").run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 2 for bad input, 3 for no valid fit, 130 for Ctrl-C."""
    args = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            text = _run(args).rstrip("\n")
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # Python would otherwise complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, FitError, OSError) as error:
        _tell(f"error: {error}")
        return 3 if isinstance(error, FitError) else 2
    except KeyboardInterrupt:
        resumable = getattr(args, "checkpoint", None)
        _tell("interrupted." + (" Run the same command to resume." if resumable else ""))
        return 130
    return 0


def console() -> None:
    """Run as a program of its own."""
    # Collecting during JAX's imports and again at exit would take a fifth of a short run.
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    sys.exit(status)
