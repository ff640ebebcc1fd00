"""Test users' relaxations against a sweep's AC solutions, while no timed run goes on."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from meshbench.benchmark.plan import Plan
from meshbench.benchmark.task import Outcome, Task
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import METHOD, Kind
from meshbench.errors import brief_list
from meshbench.formats.base import Formulation
from meshbench.formats.paper.formulations import PAPER
from meshbench.grid.point import OperatingPoint
from meshbench.results.analysis.cells import judged
from meshbench.results.analysis.points import FEASIBLE, classes
from meshbench.results.folder.store import Store

_SAME = 1e-4  # p.u. and radians; the exact formats' solutions differ by less


class ValidityTest:
    """A finding is stored with the relaxation's first repetition on the point."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._names = {each.name for each in plan.formulations if _is_a_users_relaxation(each)}
        self._solutions: dict[str, list[OperatingPoint]] = defaultdict(list)  # by point
        self._with_exact_run: set[str] = set()

    def collect(self, outcome: Outcome) -> None:
        run, found = outcome.run, outcome.ac_solution
        if not self._names or run.repetition > 1:  # later ones have other row orders
            return
        if run.kind == Kind.EXACT and found:
            self._with_exact_run.add(run.case)
        if found and not any(_is_same(found, other) for other in self._solutions[run.case]):
            self._solutions[run.case].append(found)

    def run(self, store: Store, run_all: Callable[[list[Task]], Iterator[Outcome]]) -> None:
        if not (tasks := self._due(store)):
            return
        # An optimum is the solution that matters most, and a folder does not keep earlier ones.
        lacking = {x.run.case: x for x in tasks if x.run.case not in self._with_exact_run}
        if exact_runs := list(map(_exact_run, lacking.values())):
            for outcome in run_all(exact_runs):
                self.collect(outcome)
        tasks = [replace(task, against=tuple(self._solutions[task.run.case])) for task in tasks]
        tasks, failures = [task for task in tasks if task.against], []
        for tested in (outcome.run for outcome in run_all(tasks)) if tasks else ():
            stored = store.runs[tested.identity]
            if tested.ac_tests is None:
                failures.append(f"{tested.format} on {tested.case} ({tested.message})")
            else:
                count = max(tested.ac_tests, stored.ac_tests or 0)
                store.runs[tested.identity] = replace(
                    stored, ac_tests=count, cut_off=tested.cut_off
                )
        if failures:
            store.notify(f"the test could not be made for {brief_list(failures, 3)}")

    def _due(self, store: Store) -> list[Task]:
        """The runs that are untested on a feasible point, or have passed but now meet more."""
        if not self._names:
            return []
        feasible = classes(judged(list(store.runs.values()))) == FEASIBLE
        return [
            task
            for task in self._plan.tasks([1])
            if task.run.format in self._names
            and (run := store.runs.get(task.run.identity))
            and run.status not in (Status.ERROR, Status.TIMEOUT)
            and not run.cut_off
            and (self._solutions[run.case] or (run.ac_tests is None and feasible[run.case]))
        ]


def _is_a_users_relaxation(format: Formulation) -> bool:
    return bool(format.kind == Kind.RELAXATION and format.defined_at and format.family != METHOD)


def _exact_run(task: Task) -> Task:
    """A run of exact-1 on the task's point, which is not stored."""
    return replace(
        task,
        formulation=PAPER["exact-1"],
        settings=Settings(task.settings.limit),
        plugins=(),
        restore=False,
        keep_solution=False,
    )


def _is_same(one: OperatingPoint, other: OperatingPoint) -> bool:
    pairs = (one.voltage, other.voltage), (one.pg, other.pg), (one.qg, other.qg)
    return all(np.allclose(ours, theirs, 0, _SAME) for ours, theirs in pairs)
