"""What a search finds, and what the solver makes of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from sse_ros.core.arrays import Array
from sse_ros.core.window import Solved

Status = Literal['ok', 'attacked', 'ambiguous', 'inconsistent', 'timeout', 'no_data']


@dataclass
class Answer:
    """A search's best so far. With no explanation, `proven` tells failure from a timeout."""

    solved: Solved | None = None
    explanations: list[int] = field(default_factory=list)  # which of the fits in `solved`
    proven: bool = False
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Result:
    """The verdict on one window. Sensors are indices into `Model.sensors`, sorted."""

    status: Status
    attacked: tuple[int, ...]  # in every smallest explanation
    suspects: tuple[int, ...]  # in some but not all
    silent: tuple[int, ...]  # no usable sample in the window
    proven: bool  # every explanation as small or smaller was ruled out or is reported
    state: Array | None  # at the newest sample; NaN where the kept sensors cannot see it
    initial_state: Array | None  # at the oldest
    error_bound: Array  # per state, for `state`; inf where nothing is guaranteed
    iterations: int
    _expected: Callable[[], Array] | None = field(default=None, repr=False)

    def expected(self) -> Array | None:
        """(T, rows): what each row should have read; NaN where the kept sensors cannot tell."""
        return None if self._expected is None else self._expected()
