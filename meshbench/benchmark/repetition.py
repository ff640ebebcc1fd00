"""Carry out plans into a folder: a fixed number of repetitions, or as many as it takes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

from meshbench.benchmark import machine
from meshbench.benchmark.plan import Plan, in_running_order
from meshbench.benchmark.request import AUTO, DEFAULT_BUDGET_S, STOPPING_CHECKS, Sweep
from meshbench.benchmark.resume import cause_to_run_again, resume
from meshbench.benchmark.task import Outcome, Task
from meshbench.benchmark.validity import ValidityTest
from meshbench.common.columns import Run
from meshbench.common.files import unwritable
from meshbench.common.settings import MAX_RUNS
from meshbench.errors import brief_list
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import RUNS, read_runs
from meshbench.results.folder.store import Store

# It takes the numbers of runs in all and done, and gives a function to call with each further run.
Progress = Callable[[int, int], AbstractContextManager[Callable[[Run], None]]]


@dataclass
class Repetitions:
    store: Store
    run_all: Callable[[list[Task]], Iterator[Outcome]]
    progress: Progress
    keys: dict[str, None] = field(default_factory=dict)  # of the runs called for so far, in order
    lacking: set[str] = field(default_factory=set)  # those of them that are yet to run
    validity: ValidityTest = field(init=False)  # of the plan that is being run

    def begin(self, sweep: Sweep, plans: list[Plan]) -> dict[int, Plan]:
        """Leave only runs that belong with the new ones. Gives the plans by their invocations."""
        store, plugins = self.store, plans[0].plugins
        if sweep.overwrite:
            inputs = [*sweep.answers.values(), *(plugin.file for plugin in plugins)]
            store.refuse_to_delete([Path(each).expanduser() for each in inputs])
        try:
            if sweep.resume and store.files.present(RUNS):
                resume(store, plans, bool(sweep.extends))
            else:
                store.clear(sweep.overwrite)
        except OSError as error:
            raise unwritable(store.folder, error) from None
        store.manifest["repository"] = machine.repository()
        for plan in plans:
            store.manifest["digests"] |= plan.digests
            store.manifest["cases"] |= plan.cases
        invocations = {store.add_invocation(plan.record, plan.request): plan for plan in plans}
        store.save_manifest()
        store.files.write({each.kept_as: each.source for each in plugins if not each.digest})
        return invocations

    def run(self, plan: Plan, invocation: int) -> None:
        self.validity = ValidityTest(plan)
        if plan.sweep.repeat == AUTO:
            self.store.notify(self._run_until_narrow(plan, invocation))
        else:
            self._run_as_often_as_asked(plan, invocation)
            self.validity.run(self.store, self.run_all)

    def _run_as_often_as_asked(self, plan: Plan, invocation: int) -> None:
        tasks = plan.tasks(range(1, int(plan.sweep.repeat) + 1))
        pending = self._call_for(tasks)
        if done := len(tasks) - len(pending):
            formats = brief_list([each.name for each in plan.formulations])
            self.store.notify(f"{done} of {len(tasks)} runs are reused, of {formats}")
        with self.progress(len(tasks), done) as advance:
            self._run(pending, invocation, advance)

    def _run_until_narrow(self, plan: Plan, invocation: int) -> str:
        """Make whole repetitions, while each is expected to fit the budget. Says why they end."""
        budget, started = plan.sweep.budget or DEFAULT_BUDGET_S, time.monotonic()
        each, done, last_took = len(plan.points) * len(plan.with_penalties), 0, 0.0
        for stopping_check in STOPPING_CHECKS:
            with self.progress(each * stopping_check, each * done) as advance:
                while done < stopping_check:
                    now = time.monotonic()
                    if done and now + last_took > started + budget:
                        return f"the budget of {budget:g} s ends after repetition {done}"
                    if each * (done + 1) > MAX_RUNS:
                        return f"a sweep's limit of runs ends it after repetition {done}"
                    done += 1
                    self._run(self._call_for(plan.tasks([done])), invocation, advance)
                    last_took = time.monotonic() - now
                    if done == 1:  # so that an interrupt, which such a sweep invites, keeps it
                        self.validity.run(self.store, self.run_all)
            if summarise(read_runs(self.store.folder)[0]).speeds.is_narrow():
                return f"the intervals are narrow after {done} repetitions"
        return f"some intervals are still wide after {done} repetitions, which is the most"

    def _call_for(self, tasks: Sequence[Task]) -> list[Task]:
        """Gives the tasks that no stored run has done, or done as well."""
        pending, causes = [], Counter[str]()
        for task in tasks:
            self.keys[task.run.run_key] = None
            if not (run := self.store.runs.get(task.run.identity)):
                pending.append(task)
            elif cause := cause_to_run_again(run, task, run.run_key in self.store.with_solution):
                causes[cause] += 1
                again = replace(task.run, cut_off=run.cut_off, ac_tests=run.ac_tests)
                restore = task.restore or bool(run.restored_status)
                pending.append(replace(task, run=again, restore=restore))
        for cause, count in causes.items():
            self.store.notify(f"{count} runs {cause}")
        self.lacking |= {task.run.run_key for task in pending}
        return pending

    def _run(self, tasks: list[Task], invocation: int, advance: Callable[[Run], None]) -> None:
        for one_pass in in_running_order(tasks):
            for outcome in self.run_all(one_pass):
                run = replace(outcome.run, sitting=invocation)
                self.store.add(run, outcome.prices, outcome.solution)
                self.validity.collect(outcome)
                self.lacking.discard(run.run_key)
                advance(run)
