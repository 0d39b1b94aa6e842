"""The `jaxmoea` command."""

import contextlib
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

from jaxmoea.cli.arguments import parser
from jaxmoea.common.user_code import user_traceback
from jaxmoea.evaluation.remote import REMOTE

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a mistake, 1 if a study's cell failed."""
    options = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal may lack ± or a user's letters. A file or a pipe must get them all.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings(), _hearing_interrupts():
            warnings.showwarning = partial(_show_warning, set())
            # Imported late, so that --help does not wait for matplotlib.
            status: int = importlib.import_module(f"jaxmoea.cli.{options.command}").main(options)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt as error:
        print("\njaxmoea: interrupted", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `jaxmoea list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        message = _explain(error)
        if message is None:
            raise
        print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 2


@contextlib.contextmanager
def _hearing_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that arrives in JAX's hook of the garbage collector; send it again."""
    usual = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"jaxmoea: warning: {message}", file=sys.stderr)


def _explain(error: Exception) -> str | None:
    """What to tell the user; None for a fault of ours, whose whole traceback is wanted."""
    if lines := user_traceback(error):
        return f"{lines}{type(error).__name__}: {error}"
    if any(note.startswith(REMOTE) for note in getattr(error, "__notes__", ())):
        return f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"jaxmoea: error: {error.filename}, line {error.lineno}: {error.msg}"
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"jaxmoea: error: {place}{error.strerror.rstrip('.')}."
    if isinstance(error, ValueError | TypeError | OSError | MemoryError | ModuleNotFoundError):
        return f"jaxmoea: error: {str(error) or type(error).__name__}"
    return None
