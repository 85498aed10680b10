"""Runs a command: sets up the process, shows progress, and turns errors into messages and exit statuses."""

import argparse
import ctypes
import io
import os
import sys

from kwsd.cli.support.arguments import Command
from kwsd.cli.support.output import tell, warn
from kwsd.cli.support.progress_display import show_progress
from kwsd.errors import KwsdError, command_line_advice
from kwsd.kernels import hooks, precompile


def execute(program: str, command: Command, args: argparse.Namespace) -> int:
    # The matrix products are far too small for threads, whose idle spinning would cost more than the work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    if sys.platform == "win32":  # A console obeys the escape sequences of the progress line only in this mode.
        kernel32, stderr_handle, virtual_terminal_mode = ctypes.windll.kernel32, -12, 7
        kernel32.SetConsoleMode(kernel32.GetStdHandle(stderr_handle), virtual_terminal_mode)
    hooks.warn = warn
    try:
        with command_line_advice(), show_progress(), precompile.in_parallel():
            return command(args) or 0
    except KwsdError as error:
        tell(f"{program}: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Otherwise Python reports an error when it flushes at exit.
        return 141  # 128 + SIGPIPE
    except OSError as error:
        advice = "check the path, its permissions and the free space"
        tell(f"{program}: {error.filename or 'input or output'}: {error.strerror}; {advice}")
    except KeyboardInterrupt:
        return 130  # 128 + SIGINT
    return 1
