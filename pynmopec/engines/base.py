"""What every engine offers, and how a caller steers it."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from pynmopec.engines.team import InProcess, Team
from pynmopec.problem import Floats, Ints, Market, Solution


class Progress(NamedTuple):
    """One step of a long computation."""

    stage: str
    iteration: int = 0
    residual: float = math.nan

    @property
    def is_notice(self) -> bool:
        """Whether the stage is a sentence for the user, to be shown once and as it is."""
        return self.stage.startswith(("compiling", "engine"))


@dataclass(eq=False)
class Watch:
    """The clock, the stop button and the progress line of one solve."""

    deadline: float = math.inf  # on `time.monotonic`
    on_progress: Callable[[Progress], None] | None = None
    interrupted: bool = False  # set on Ctrl-C; an engine then returns its best so far
    seconds_paused: float = 0.0

    @property
    def seconds_left(self) -> float:
        return self.deadline + self.seconds_paused - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.interrupted or self.seconds_left <= 0

    def report(self, stage: str, iteration: int = 0, residual: float = math.nan) -> None:
        if self.on_progress is not None:
            self.on_progress(Progress(stage, iteration, residual))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave start-up work, such as compiling, out of the time limit and the solve time."""
        began = time.monotonic()
        try:
            yield
        finally:
            self.seconds_paused += time.monotonic() - began

    def quiet(self, stage: str = "") -> "Watch":
        """The same watch for a subproblem, whose steps show as `stage`, or not at all."""
        return _QuietWatch(self, stage)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine has another clock, and no progress line.
        return _watch_for, (self.seconds_left, self.interrupted)


class _QuietWatch(Watch):
    def __init__(self, whole: Watch, stage: str) -> None:
        super().__init__(whole.deadline, None, whole.interrupted)
        self._whole, self._stage = whole, stage

    @property
    def seconds_left(self) -> float:
        return self._whole.seconds_left

    def paused(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return self._whole.paused()

    @property
    def expired(self) -> bool:
        return self._whole.expired

    def report(self, stage: str, iteration: int = 0, residual: float = math.nan) -> None:
        if stage.startswith("compiling"):
            self._whole.report(stage)
        elif self._stage:
            self._whole.report(self._stage)


def _watch_for(seconds: float, interrupted: bool) -> Watch:
    return Watch(time.monotonic() + seconds, None, interrupted)


@dataclass(frozen=True, eq=False)
class Start:
    """A nearby solution to start from. An engine may ignore any part of it."""

    flows: Floats  # scenario x link
    prices: Floats  # scenario x site
    seed: Any = None  # `Solver.seed` of an earlier solver, perhaps of another problem or engine

    @staticmethod
    def part(start: "Start | None", scenarios: Sequence[int] | Ints) -> "Start | None":
        return start and Start(start.flows[scenarios], start.prices[scenarios], start.seed)


@dataclass(frozen=True, eq=False)
class Settings:
    """How an engine is to work on one problem."""

    options: Mapping[str, Any] = field(default_factory=dict)  # the engine's own
    threads: int | None = None  # None: every core
    start: Start | None = None
    team: Team = field(default_factory=InProcess)  # where scenarios may be sent


class Traffic(NamedTuple):
    """The users' equilibrium at given prices."""

    flows: Floats  # scenario x link
    demand: Floats  # scenario x site: units of service


class Solver(Protocol):
    """An engine at work on one problem; it is made from `(Problem, Settings)`.

    Each call starts from where the last one ended. A call returns its best point when the watch
    expires or when it can do no better: only the certificate says whether that is good enough.
    """

    @property
    def seed(self) -> Any:
        """State that may warm-start a solver of a similar problem, or None."""

    def equilibrium(self, market: Market, tolerance: float, watch: Watch) -> Solution:
        """Solve the convex program, with `market` in place of the problem's own.

        Somebody buys a service, the price coefficient is positive and an equilibrium exists.
        Where prices or investors' shares are not unique, any valid ones will do.
        """

    def users(self, prices: Floats, tolerance: float, watch: Watch) -> Traffic:
        """Solve the users' side alone, at given prices. The price coefficient may be 0."""

    def versions(self) -> dict[str, str]:
        """The versions of the software that does the work."""
