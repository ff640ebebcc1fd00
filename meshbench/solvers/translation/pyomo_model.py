"""An ordinary Pyomo model, as a `BuiltModel`."""

from collections import Counter
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
import pyomo.core as pyo

from meshbench.solvers.translation.built import BuiltModel
from meshbench.solvers.translation.from_pyomo import Untranslatable, translate


class PyomoModel(BuiltModel):
    by_row = True

    def __init__(self, model: Any) -> None:
        self.model = model
        self.refusal: Untranslatable | None = None  # why there is no problem, if there is none
        try:
            self.scaled, self.variables, self.constraints, self.sense = translate(model)
        except Untranslatable as refusal:
            self.scaled, self.variables, self.constraints, self.sense = None, [], [], 1
            self.refusal = refusal

    def load(self, x: np.ndarray, row_duals: np.ndarray) -> None:
        """A suffix named `dual` is filled too, as Pyomo's own solvers do."""
        assert self.scaled
        values = (x * self.scaled.variable_scales).tolist()
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        suffix = self.model.component("dual")
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            duals = (self.sense * row_duals / self.scaled.row_scales).tolist()
            suffix.clear()
            for constraint, dual in zip(self.constraints, duals, strict=True):
                if not isnan(dual):
                    suffix[constraint] = dual

    def has(self, name: str) -> bool:
        return hasattr(self.model, name)

    def values(self, name: str) -> np.ndarray:
        return np.array([each.value for each in self.model.component(name).values()], dtype=float)

    def columns(self, name: str) -> np.ndarray:
        variables = getattr(self.model, name).values()
        return np.array([self._places.get(id(each), -1) for each in variables], dtype=int)

    def rows(self, name: str, keys: np.ndarray, parts: int) -> np.ndarray:
        found = np.full((parts, len(keys)), -1)
        elements = {key: at for at, key in enumerate(keys.tolist())}
        parts_seen = Counter[int]()
        for index, constraint in getattr(self.model, name, {}).items():
            at = elements.get(index[0] if isinstance(index, tuple) else index)
            if at is not None and parts_seen[at] < parts:
                found[parts_seen[at], at] = self._places.get(id(constraint), -1)
                parts_seen[at] += 1
        return found

    def attribute(self, name: str) -> Any:
        return getattr(self.model, name, None)

    @cached_property
    def _places(self) -> dict[int, int]:
        """Each variable's column and each constraint's row, by its `id`."""
        columns = {id(variable): at for at, variable in enumerate(self.variables)}
        return columns | {id(constraint): at for at, constraint in enumerate(self.constraints)}
