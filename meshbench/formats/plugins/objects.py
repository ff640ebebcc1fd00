"""A format that was made in the user's script or notebook, as a plugin that workers can load."""

import dis
import hashlib
import io
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from meshbench.errors import InputError, Place, one_line
from meshbench.formats.base import Formulation
from meshbench.formats.plugins.files import Plugin


def plugin_of(formulation: Formulation) -> Plugin:
    place = formulation.defined_at
    assert place
    # A worker cannot import the script, so the script's functions travel with their code.
    scripts = {each for each in sys.modules.copy().values() if _is_from(each, place.path)}
    for script in scripts:
        cloudpickle.register_pickle_by_value(script)
    try:
        pickled, content = cloudpickle.dumps(formulation), io.BytesIO()
        (digester := _Digester(content, place.path)).dump(formulation)
    except Exception as error:  # pickling runs the code of whatever the functions refer to
        raise InputError(
            f"{place}: format {formulation.name} cannot be sent to a worker process "
            f"({one_line(error)}); define it in a file, and give that as a plugin"
        ) from None
    finally:
        for script in scripts:
            cloudpickle.unregister_pickle_by_value(script)
    names = digester.modules - {script.__name__ for script in scripts}
    source = f"import pickle\nFORMATS = [pickle.loads({pickled!r})]\n"
    digest = hashlib.sha256(content.getvalue()).hexdigest()
    return Plugin(place.path, source, str(Path.cwd()), digest=digest, imports=frozenset(names))


def _is_from(module: Any, path: str) -> bool:
    return type(module) is ModuleType and vars(module).get("__file__") == path


class _Digester(cloudpickle.Pickler):
    """Writes a function's code and all that it refers to, without what differs between processes.

    It also notes the modules that they need, as the user's own decide the results too.
    """

    def __init__(self, file: io.BytesIO, script: str) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self._script = script

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, FunctionType | type):
            self.modules.add(str(value.__module__))
        elif isinstance(value, CodeType):  # without its file and lines
            steps = dis.get_instructions(value)
            self.modules |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_consts, value.co_exceptiontable, names
        elif isinstance(value, set | frozenset):  # whose order varies
            return sorted(value, key=repr)
        elif isinstance(value, Place) or (type(value) is str and value == self._script):
            return 0
        return None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            make, arguments, *rest = reduced
            return make, arguments[:-2], *rest  # without the random name that cloudpickle gives it
        return reduced
