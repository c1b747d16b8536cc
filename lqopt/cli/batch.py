"""Running jobs. Workers write drafts, and this process alone publishes them."""

import os
import sys
from argparse import Namespace
from collections import Counter, deque
from collections.abc import Hashable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

from tqdm import tqdm

from lqopt.cli.jobs import Job, Outcome, identity
from lqopt.cli.messages import complain, describe, say
from lqopt.cli.stopping import stop_if_asked
from lqopt.cli.workers import open_executor
from lqopt.io.atomic import Staging, refuse_existing
from lqopt.io.formats import CLOSED_SOUNDS, SOUNDS, TABLES, identify
from lqopt.parallel.executors import ordered_map, watching

_BAR = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} files, {elapsed} so far, {remaining} to go"


def run_batch(jobs: list[Job], options: Namespace) -> bool:
    """Run every job, whatever becomes of the others, and return whether none failed."""
    options.folder = os.getcwd()
    with closing(_Batch(jobs, options)) as batch, open_executor(options) as executor:
        # One input shares out its tiles or chunks; several are shared out themselves.
        within, across = (executor, None) if len(jobs) == 1 else (None, executor)
        attempt = partial(_attempt, options, within)
        outcomes = ordered_map(attempt, batch.begin(), across)
        with closing(outcomes), watching(batch.show_progress):
            for outcome in outcomes:
                batch.finish(outcome)
    if len(jobs) > 1 and not options.quiet:
        say(", ".join(f"{count} {fate}" for fate, count in batch.fates.items()))
    return not batch.fates["failed"]


def _attempt(options: Namespace, executor: Executor | None, job: Job) -> Outcome:
    try:
        if options.reads == TABLES:
            from lqopt.cli.demix import process
        elif _is_sound(job, options):
            from lqopt.cli.sounds import process
        else:
            from lqopt.cli.images import process
        return process(job, options, executor)
    except Exception as error:
        return Outcome(failure=describe(error))


def _is_sound(job: Job, options: Namespace) -> bool:
    if options.command != "inpaint":
        return options.reads == SOUNDS
    return (
        identify(job.source) in {*SOUNDS.values(), *CLOSED_SOUNDS}
        or job.source.suffix.lower() in SOUNDS
    )


class _Batch:
    """The state of a run: the jobs under way with their drafts, and the fate of the others."""

    def __init__(self, jobs: list[Job], options: Namespace) -> None:
        self.fates = Counter(written=0)
        self._jobs, self._options = jobs, options
        self._under_way: deque[tuple[Job, Staging]] = deque()
        self._written: set[Hashable] = set()
        on_terminal = sys.stderr.isatty() and not options.quiet
        self._bar = tqdm(total=len(jobs), bar_format=_BAR, leave=False, disable=not on_terminal)

    def begin(self) -> Iterator[Job]:
        """Yield each job that can run, with drafts for its outputs."""
        for job in self._jobs:
            if self._options.skip_existing and job.result.exists():
                self._record(job, "skipped", Outcome(("skipped, as it exists",)))
                continue
            staging = Staging(replace=self._options.force)
            self._under_way.append((job, staging))
            try:
                self._prepare(job)
                drafts = {role: staging.reserve(path) for role, path in job.outputs.items()}
            except OSError as error:
                self._under_way.pop()
                staging.discard()
                self._record(job, "failed", Outcome(failure=_cause(error, job)))
            else:
                yield job.portable(drafts)

    def _prepare(self, job: Job) -> None:
        job.source.open("rb").close()
        for path in job.outputs.values():
            if not self._options.force:
                refuse_existing(path)
            path.parent.mkdir(parents=True, exist_ok=True)

    def finish(self, outcome: Outcome) -> None:
        """Publish or discard the drafts of the oldest job."""
        stop_if_asked()
        job, staging = self._under_way[0]
        with staging:
            try:
                if outcome.failure is None:
                    self._publish(job, staging)
            except OSError as error:
                outcome = Outcome(failure=describe(error))
        self._under_way.popleft()
        self._record(job, "written" if outcome.failure is None else "failed", outcome)

    def _publish(self, job: Job, staging: Staging) -> None:
        """Publish, unless the file system takes two different names for the same file."""
        if job.result.exists() and identity(job.result) in self._written:
            raise FileExistsError(f"{job.result} was just written from another input")
        staging.publish()
        self._written.add(identity(job.result))

    def _record(self, job: Job, fate: str, outcome: Outcome) -> None:
        self.fates[fate] += 1
        self._bar.clear()
        if outcome.failure is not None:
            complain(f"{job.source}: {outcome.failure}")
        elif not self._options.quiet:
            notes = "; ".join(note.rstrip(".") for note in outcome.notes)
            say(f"{job.source} -> {', '.join(map(str, job.outputs.values()))}: {notes}")
        if outcome.warnings:
            complain(f"{job.result}: {'; '.join(dict.fromkeys(outcome.warnings))}")
        self.show_progress(0, 1)

    def show_progress(self, done: int, total: int) -> None:
        """Move the bar to `done` of the `total` tiles or chunks in the present file."""
        stop_if_asked()
        self._bar.n = self.fates.total() + done / total
        self._bar.refresh()

    def close(self) -> None:
        self._bar.close()
        for _, staging in self._under_way:
            staging.discard()


def _cause(error: OSError, job: Job) -> str:
    """Describe an error without naming the source a second time."""
    return describe(error).removeprefix(f"{job.source}: ")
