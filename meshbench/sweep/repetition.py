"""Carry out a plan: a fixed number of repetitions, or as many as it takes."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

from meshbench.folder.store import Store
from meshbench.sweep.plan import Plan, in_running_order
from meshbench.sweep.request import AUTO, DEFAULT_BUDGET_S, LOOKS
from meshbench.sweep.resume import reconsider
from meshbench.sweep.task import Outcome, Task
from meshbench.terms.columns import Run
from meshbench.terms.settings import MAX_RUNS

# Of the runs in all and those done. Gives the function to call with each further run.
Progress = Callable[[int, int], AbstractContextManager[Callable[[Run], None]]]


@dataclass
class Repetitions:
    plan: Plan
    store: Store
    run_all: Callable[[list[Task]], Iterator[Outcome]]
    progress: Progress
    sitting: int
    tasks: list[Task] = field(default_factory=list)  # those called for so far

    def run(self, is_narrow: Callable[[], bool]) -> None:
        if self.plan.sweep.repeat == AUTO:
            self._run_until(is_narrow)
            return
        self.tasks = self.plan.tasks(
            range(1, int(self.plan.sweep.repeat) + 1), self.store.manifest["command"]
        )
        reconsider(self.store, self.tasks)
        total, done = len(self.tasks), len(self.tasks) - len(self.lacking(self.tasks))
        if done:
            self.store.notify(f"{done} of {total} runs are reused")
        with self.progress(total, done) as advance:
            self._run(self.tasks, advance)

    def _run_until(self, is_narrow: Callable[[], bool]) -> None:
        """Whole repetitions only, and none that is not expected to end within the budget."""
        budget, started = self.plan.sweep.budget or DEFAULT_BUDGET_S, time.monotonic()
        each, done, last_took = len(self.plan.points) * len(self.plan.with_penalties), 0, 0.0
        for look in LOOKS:
            with self.progress(each * look, each * done) as advance:
                while done < look:
                    if done and (now := time.monotonic()) + last_took > started + budget:
                        self.store.notify(
                            f"the budget of {budget:g} s ends after repetition {done}"
                        )
                        return
                    if each * (done + 1) > MAX_RUNS:
                        self.store.notify(
                            f"a sweep's limit of runs ends it after repetition {done}"
                        )
                        return
                    done += 1
                    tasks, now = (
                        self.plan.tasks([done], self.store.manifest["command"]),
                        time.monotonic(),
                    )
                    self.tasks += tasks
                    reconsider(self.store, tasks)
                    self._run(tasks, advance)
                    last_took = time.monotonic() - now
            if is_narrow():
                self.store.notify(f"the intervals are narrow after {done} repetitions")
                return
        self.store.notify(
            f"some intervals are still wide after {done} repetitions, which is the most"
        )

    def _run(self, tasks: list[Task], advance: Callable[[Run], None]) -> None:
        for pending in filter(None, map(self.lacking, in_running_order(tasks))):
            for outcome in self.run_all(pending):
                run = replace(outcome.run, sitting=self.sitting)
                self.store.add(run, outcome.prices, outcome.solution)
                advance(run)

    def lacking(self, tasks: list[Task]) -> list[Task]:
        done = {run.run_key for run in self.store.runs}
        return [task for task in tasks if task.run.run_key not in done]
