"""Carry out a plan: a fixed number of repetitions, or as many as it takes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

from meshbench.benchmark.plan import Plan, in_running_order
from meshbench.benchmark.request import AUTO, DEFAULT_BUDGET_S, LOOKS
from meshbench.benchmark.resume import cause_to_run_again
from meshbench.benchmark.task import Outcome, Task
from meshbench.common.columns import Run
from meshbench.common.settings import MAX_RUNS
from meshbench.results.folder.store import Store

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
    lacking: set[str] = field(default_factory=set)  # the keys of those that are yet to run

    def run(self, is_narrow: Callable[[], bool]) -> None:
        if self.plan.sweep.repeat == AUTO:
            self._run_until(is_narrow)
            return
        pending = self._call_for(range(1, int(self.plan.sweep.repeat) + 1))
        total, done = len(self.tasks), len(self.tasks) - len(pending)
        if done:
            self.store.notify(f"{done} of {total} runs are reused")
        with self.progress(total, done) as advance:
            self._run(pending, advance)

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
                    now = time.monotonic()
                    self._run(self._call_for([done]), advance)
                    last_took = time.monotonic() - now
            if is_narrow():
                self.store.notify(f"the intervals are narrow after {done} repetitions")
                return
        self.store.notify(
            f"some intervals are still wide after {done} repetitions, which is the most"
        )

    def _call_for(self, repetitions: Sequence[int]) -> list[Task]:
        """Gives the tasks that no stored run has done, or done as well."""
        pending, causes = [], Counter[str]()
        for task in self.plan.tasks(repetitions):
            self.tasks.append(task)
            if not (run := self.store.runs.get(task.run.identity)):
                pending.append(task)
            elif cause := cause_to_run_again(run, task, run.run_key in self.store.with_solution):
                causes[cause] += 1
                pending.append(replace(task, restore=task.restore or bool(run.restored_status)))
        for cause, count in causes.items():
            self.store.notify(f"{count} runs {cause}")
        self.lacking |= {task.run.run_key for task in pending}
        return pending

    def _run(self, tasks: list[Task], advance: Callable[[Run], None]) -> None:
        for one_pass in in_running_order(tasks):
            for outcome in self.run_all(one_pass):
                run = replace(outcome.run, sitting=self.sitting)
                self.store.add(run, outcome.prices, outcome.solution)
                self.lacking.discard(run.run_key)
                advance(run)
