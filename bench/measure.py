"""Timing, peak memory and tables."""

import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter, process_time
from typing import Any


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = perf_counter()
    result = function(*arguments)
    return perf_counter() - began, result


def cpu_timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = process_time()
    result = function(*arguments)
    return process_time() - began, result


def in_own_process(module: str, function: str, *arguments: Any) -> tuple[float, float]:
    """The number that a function returns, and the peak MB of a process that only ran it."""
    code = (
        f'import re, {module}; print({module}.{function}(*{arguments!r}), '
        r"re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
    )
    done = subprocess.run([sys.executable, '-c', code], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    value, kibibytes = done.stdout.split()[-2:]
    return float(value), int(kibibytes) * 1024 / 1e6


def duration(seconds: float) -> str:
    unit, scale = ('s', 1.0) if seconds >= 1 else ('ms', 1e3) if seconds >= 1e-3 else ('µs', 1e6)
    return f'{seconds * scale:.3g} {unit}'


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print(f'\n| {" | ".join(header)} |\n{"|---" * len(header)}|', flush=True)
    for row in rows:
        print(f'| {" | ".join(map(str, row))} |', flush=True)
