"""Options and messages that several commands share."""

import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli import completion
from meshbench.common import settings
from meshbench.common.files import check_writable
from meshbench.errors import CaseWarning, InputError

if TYPE_CHECKING:
    from meshbench.grid.network import Network

PATH = click.Path(path_type=Path, readable=False)

Texts = tuple[str, ...]  # the values of a flag that may be repeated
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def notify(message: str) -> None:
    click.echo(f"Note: {message}", err=True)


def _warn(message: object) -> None:
    click.echo(f"Warning: {message}", err=True)


def warn_about(network: "Network") -> None:
    for warning in network.warnings:
        _warn(f"{network.name}: {warning}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Say if a file that the user named is replaced, and what its writer warns of."""
    existed = path.exists()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        yield
    if existed:
        notify(f"{path} existed, and is replaced")
    for warning in caught:
        _warn(warning.message)


def check_output(path: Path | None, case_file: Path, suffixes: tuple[str, ...]) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    check_writable(path)
    if path.exists() and path.samefile(case_file):
        raise InputError(f"{path}: this is the case itself; choose another name")
    if path.exists() and path.suffix.lower() == ".m":
        from meshbench.inputs.matpower.export import check_replaceable

        check_replaceable(path)


def terminal_width() -> int:
    return shutil.get_terminal_size((80, 24)).columns


def parse_numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a comma-separated list of numbers") from None


def _pair(form: str, text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise click.BadParameter(f"{text!r} is not {form}")
    return name, value


def parse_answers(context: click.Context, option: click.Parameter, texts: Texts) -> dict[str, str]:
    answers: dict[str, str] = {}
    for name, path in (_pair("NAME=PATH, such as mine=solved", text) for text in texts):
        if answers.setdefault(name, path) != path:
            raise click.BadParameter(f"the name {name!r} is given twice")
    return answers


def parse_repeat(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    with suppress(ValueError):
        if int(text) >= 1:
            return int(text)
    raise click.BadParameter(f"{text!r} is neither a whole number from 1 nor auto")


def _last_of(way: str) -> Callable[..., str | None]:
    """For a flag that takes one value, which users may repeat in the hope of a comparison."""

    def last(context: click.Context, option: click.Parameter, given: Texts) -> str | None:
        if len(set(given)) > 1:
            _warn(f"only the last {option.opts[0]}, {given[-1]}, counts. {way}")
        return given[-1] if given else None

    return last


def _solver_options(context: click.Context, option: click.Parameter, texts: Texts) -> dict:
    pairs = (_pair("KEY=VALUE", text) for text in texts)
    return {key.strip(): _typed(value.strip()) for key, value in pairs}


def _typed(text: str) -> str | int | float | bool:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


case_options = _together(
    click.option(
        "--case", "cases", multiple=True, metavar="NAME|PATH", shell_complete=completion.cases,
        help="A case's name, or a file, folder or glob. May be repeated.",
    ),
    click.option(
        "--suite", metavar="NAME|FILE", shell_complete=completion.suites,
        help="A list of cases, such as paper or pglib.",
    ),
)  # fmt: skip

load_scales_option = click.option(
    "--load-scale", "load_scales", default="1", metavar="X,...", type=parse_numbers,
    help="Take each case at these multiples of its demand. Each multiple is a case of its own, "
    "such as case30@0.8.",
)  # fmt: skip

plugin_option = click.option(
    "--plugin", "plugins", multiple=True, type=PATH, metavar="FILE",
    help="A Python file with formats of your own. It is run as code.",
)  # fmt: skip

dc_lines_option = click.option(
    "--dc-lines", is_flag=True,
    help="Count a MATPOWER case's DC lines. A pandapower network's always count.",
)  # fmt: skip

restore_option = click.option(
    "--restore/--no-restore", default=True,
    help="Whether to find the nearest AC-feasible dispatch to each one that is not, and its cost.",
)  # fmt: skip

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
verbose_option = click.option("--verbose", is_flag=True, help="Print every row.")

objective_option = click.option(
    "--objective", type=click.Choice(settings.OBJECTIVES, case_sensitive=False),
    default=settings.COST,
    help="Minimise the cost of generation (the default), or the total active losses.",
)  # fmt: skip

model_options = _together(
    objective_option,
    dc_lines_option,
    click.option(
        "--limit", type=click.Choice(settings.LIMITS, case_sensitive=False), multiple=True,
        callback=_last_of("To compare limits, run each with its own --out."),
        help="What a rating limits: current at the sending end as in the paper, current at both "
        "ends, or apparent power [default: what it limits in the case's own program].",
    ),
    click.option(
        "--as-published", is_flag=True,
        help="Use the conventions that give the paper's printed numbers. With taps, they are not "
        "quite the AC power flow.",
    ),
    click.option(
        "--solver", metavar="NAME", multiple=True,
        callback=_last_of("To compare solvers, use `run --format approx-3,approx-3@ipopt`."),
        help="ipopt for all formats, or any solver that Pyomo can run. By default Ipopt solves "
        "exact formats and Clarabel convex ones. It does not reach pypower, matpower or sdp.",
    ),
    click.option(
        "--solver-option", "solver_options", multiple=True, metavar="KEY=VALUE",
        callback=_solver_options,
        help="Override a setting of each solver that has it, as in max_iter=500, or of one, as in "
        "ipopt.tol=1e-9. May be repeated.",
    ),
    plugin_option,
)  # fmt: skip

scenario_options = _together(
    click.option(
        "--scenarios", metavar="N|n-1|FILE", multiple=True,
        help="Other demands, generation and outages: N seeded draws, each single outage in turn, "
        "or the rows of a CSV file or a MATPOWER change table. If a file's titles are bare "
        "numbers, say what they count: load=FILE, sgen=, gen=, storage=, bus=, area= or zone=, "
        "and load_q= and the like for Mvar. Repeat it for several CSV files with the same rows.",
    ),
    click.option(
        "--dataset", type=click.Path(readable=False), metavar="PATH",
        help="In place of a case and its scenarios: a split of PGLearn, or a folder or .tar.gz of "
        "OPFData's examples.",
    ),
    click.option(
        "--scenario", "only", multiple=True, metavar="NAME",
        help="Only this scenario, such as draw-7 or branch-12. `run` also takes a range, such as "
        "1..24, of the numbers that end the names. For dates, times and data sets, a range counts "
        "rows. May be repeated.",
    ),
    click.option(
        "--profile", metavar="COLUMN",
        help="Take this column of the CSV file as the shape of all demand, with its peak at the "
        "case's own demand. In a file without a header, 1 is the first column.",
    ),
    click.option(
        "--demand", metavar="LOW:HIGH",
        help="The range of a draw's factor on all demand "
        "[default: {:g}:{:g}, and none for a file].".format(*settings.DEFAULT_DEMAND),
    ),
    click.option(
        "--noise", type=float, metavar="X",
        help="A draw also multiplies each load by 1 - X to 1 + X "
        f"[default: {settings.DEFAULT_NOISE:g}, and none for a file].",
    ),
    click.option(
        "--outages", is_flag=True,
        help="Each draw, or row of a CSV file, also loses a branch or a generator.",
    ),
    click.option(
        "--seed", type=int, default=0, show_default=True, metavar="N",
        help="Another seed gives other draws, and other row orders in repetitions.",
    ),
)  # fmt: skip

one_run_options = _together(
    click.option(
        "--case", metavar="NAME|PATH", shell_complete=completion.cases,
        help="A case's name or file.",
    ),
    click.option(
        "--format", "name", default="exact-1", show_default=True,
        shell_complete=completion.formats, help="One format.",
    ),
    click.option(
        "--penalty", type=float, default=settings.DEFAULT_PENALTY, show_default=True,
        metavar="XI", help="The penalty on reactive loss, in $/h per Mvar.",
    ),
    model_options,
    click.option("--load-scale", type=float, default=1.0, metavar="X", help="Multiply the demand."),
    scenario_options,
    click.option(
        "--save-case", type=PATH, metavar="FILE.m",
        help="Write the case with this demand and these outages, unsolved, as a MATPOWER file.",
    ),
    click.option("--timeout", type=float, metavar="SECONDS", help="Stop after this long."),
    json_option,
)  # fmt: skip

folder_options = _together(
    click.option(
        "--out", type=PATH, metavar="DIR",
        help="The results folder; earlier results in it move to DIR/earlier. By default, a new "
        "folder under results/.",
    ),
    click.option(
        "--resume", is_flag=True,
        help="Reuse the stored runs that still apply. Without --out, this and --overwrite act on "
        "the latest folder of the default name.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace the earlier results."),
    click.option(
        "--jobs", type=click.IntRange(1), default=1, metavar="N",
        help="Run up to so many at once on this machine.",
    ),
)  # fmt: skip
