"""The curves with which pandapower 2 makes a transformer's impedance depend on its tap."""

import json
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, interp1d


def plain(value: Any) -> Any:
    """A saved number or list, without the name of its class."""
    if isinstance(value, dict) and "_object" in value:
        return plain(value["_object"])
    return list(map(plain, value)) if isinstance(value, list) else value


def value_at(index: Any, saved: Any, position: float) -> np.ndarray:
    """`saved` is the curve as a file has it: JSON, with the curve's own fields as JSON inside."""
    saved = json.loads(saved) if isinstance(saved, str) else saved
    kind, fields = saved["_class"], json.loads(saved["_object"])
    if kind not in ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic"):
        raise ValueError(f"characteristic {index} is a {kind}, which is not one of pandapower's")
    is_logarithmic = kind == "LogSplineCharacteristic"
    keys = ("_x_vals", "_y_vals") if is_logarithmic else ("x_vals", "y_vals")
    x, y = (np.array(plain(fields[key]), dtype=float) for key in keys)
    if kind == "Characteristic":
        return np.interp(position, x, y)
    options = fields | fields.get("kwargs", {})
    if fields.get("interpolator_kind") == "Pchip":
        spline = PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))
    else:
        outside = plain(options.get("fill_value", "extrapolate"))
        outside = tuple(outside) if isinstance(outside, list) else outside
        degree = options.get("kind", "quadratic")
        spline = interp1d(x, y, degree, bounds_error=False, fill_value=outside)
    return 10 ** spline(np.log10(position)) if is_logarithmic else spline(position)
