"""Load profiles in the layouts in which they are published. All their numbers are made up."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cli, load, read_csv, solved

import meshbench
from meshbench import CaseWarning, InputError
from meshbench.benchmark.points import Grid, points_of
from meshbench.grid.columns import Bus
from meshbench.inputs.scenarios.request import make_request

FILES = ROOT / "cases" / "files"
RTS = "Year,Month,Day,Period,1,2,3\n2020,1,1,1,40,30,20\n2020,1,1,2,80,45,50\n"


def written(folder, text):
    (path := folder / "load.csv").write_text(text, encoding="utf-8")
    return path


def totals(path, **options):
    """The MW of each scenario of case9, whose own demand is 315."""
    return {
        each.name.removeprefix("case9#"): round(each.tables.bus[:, Bus.PD].sum(), 9)
        for each in meshbench.scenarios(load("case9"), path, **options)
    }


LAYOUTS = {
    "RTS-GMLC": (RTS, 1, ["2020-01-01 1", "2020-01-01 2"]),
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified\n"
        "11/5/2023 5:00:00 AM,11/5/2023 1:00:00 AM,AE,700.125,True\n"
        "11/5/2023 6:00:00 AM,11/5/2023 1:00:00 AM,AE,1400.25,True\n",
        "MW",
        ["11/5/2023 5:00:00 AM", "11/5/2023 6:00:00 AM"],
    ),
    "ENTSO-E": (
        '"Time (CET/CEST)","Forecast [MW] - BZN|FR","Actual Total Load [MW] - BZN|FR"\n'
        '"01.01.2023 00:00 - 01.01.2023 00:15","-","20000"\n'
        '"01.01.2023 00:15 - 01.01.2023 00:30","N/A","40000"\n',
        "Actual Total Load [MW] - BZN|FR",
        ["01.01.2023 00:00 - 01.01.2023 00:15", "01.01.2023 00:15 - 01.01.2023 00:30"],
    ),
    "SimBench": (
        "time;H0-A_qload;H0-A_pload\n01.01.2016 00:00;-0.1;0.125\n01.01.2016 00:15;0;0.25\n",
        "H0-A_pload",
        ["01.01.2016 00:00", "01.01.2016 00:15"],
    ),
    "ERCOT by day": (
        "OperDay,HourEnding,COAST,TOTAL,DSTFlag\n01/01/2023,23:00,1,5.5,N\n01/01/2023,24:00,3,11,N\n",
        "TOTAL",
        ["01/01/2023 23:00", "01/01/2023 24:00"],
    ),
    "ERCOT by year": (
        'Hour Ending,ERCOT\n11/05/2023 02:00,"20,000.25"\n11/05/2023 02:00 DST,"40,000.50"\n',
        "ERCOT",
        ["11/05/2023 02:00", "11/05/2023 02:00 DST"],
    ),
    "NYISO": (
        '"Time Stamp","Time Zone","Name","PTID","Load"\n'
        '"01/01/2024 00:00:00","EST","WEST",61752,800.5\n'
        '"01/01/2024 00:05:00","EST","WEST",61752,1601\n',
        "Load",
        ["01/01/2024 00:00:00", "01/01/2024 00:05:00"],
    ),
    "OPSD": (
        "utc_timestamp,cet_cest_timestamp,AT_load,DE_load\n"
        "2015-01-01T00:00:00Z,2015-01-01T01:00:00+0100,,20000\n"
        "2015-01-01T01:00:00Z,2015-01-01T02:00:00+0100,5,40000\n",
        "DE_load",
        ["2015-01-01T00:00:00Z", "2015-01-01T01:00:00Z"],
    ),
    "pandas": (
        pd.Series([3, 6], pd.date_range("2024", periods=2, freq="h", tz="CET"), name="p").to_csv(),
        "p",
        ["2024-01-01 00:00:00+01:00", "2024-01-01 01:00:00+01:00"],
    ),
    "a column for each part": (
        "year,month,day,hour,minute,load\n2024,1,2,3,0,1\n2024,1,2,3,5,2\n",
        "load",
        ["2024-01-02 3:00", "2024-01-02 3:05"],
    ),
    "titled": ("Load\nZeitpunkt;Load\n1.1.24;0,5\n2.1.24;1\n", "Load", ["1.1.24", "2.1.24"]),
    "no times": ("a,b\n7,50%\n1,100%\n", "b", ["row-1", "row-2"]),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_profile_peaks_at_the_cases_own_demand(tmp_path, layout):
    text, column, (first, second) = LAYOUTS[layout]
    path = written(tmp_path, text)
    assert totals(path, profile=column) == {first: 157.5, second: 315}
    assert totals(path, profile=column, scenario="1..1") == {first: 157.5}
    with pytest.raises(InputError, match="--profile"):
        totals(path)


def test_a_gap_in_a_profile_is_left_out_and_named(tmp_path):
    path = written(tmp_path, "time,mw\n01:00,5\n02:00,\n03:00,N/A\n04:00,10\n")
    with pytest.warns(CaseWarning, match="line 3, 4: left out"):
        assert totals(path, profile="mw") == {"01:00": 157.5, "04:00": 315}
    with pytest.raises(InputError, match="line 3: the profile has no value"):
        totals(path, profile="mw", scenario="02:00")


@pytest.mark.parametrize(("only", "places"), [((), [0, 1]), ("1..4", [0, 1]), ("3..4", [1])])
def test_a_gap_in_a_profile_has_no_place_among_the_points(tmp_path, only, places):
    path = written(tmp_path, "time,mw\n01:00,5\n02:00,\n03:00,N/A\n04:00,10\n")
    points = points_of(Grid(load("case9")), [1], make_request(path, only, profile="mw"), print)
    assert [(each.place, each.places) for each in points] == [(place, 2) for place in places]
    assert points[-1].name == "case9#04:00"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,AT,DE\n01:00,1,2\n", "line 1: the header has no column 'mw'. There are 'time'"),
        ("time,mw,MW\n01:00,1,2\n", "line 1: the column 'mw' is there twice"),
        ("time,mw\n01:00,1\n02:00,3\nMax,3\n", "line 4: it lacks a time"),
        ("mw\n1\n2\n4\n3\n10\n", "line 6: this row is the sum"),
        ('time,mw,"note\n1,9,a\n2,3,b"\n3,1,c\n', "line 1: a quotation mark is not closed"),
        ("time,mw\n01:00,0\n", "no value above 0"),
        ("time,mw\n01:00,5\n02:00,-1\n", "line 3: the scale is -0.2"),
        ('time,mw\n01:00,987\n02:00,"1,050"\n', "line 3: 1,050 .* ambiguous"),
        ("time,Name,mw\n00:00,A,1\n00:00,B,3\n00:00,C,9\n", "line 4: .* keep those of one zone"),
        ("time,Name,mw\n0:00,A,1\n0:00,B,3\n1:00,A,1\n1:00,B,2\n", "line 5: .* of one zone"),
    ],
)  # fmt: skip
def test_a_profile_that_cannot_be_trusted_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"load.csv.*{words}"):
        totals(written(tmp_path, text), profile="mw")


def test_a_row_like_a_header_of_numbers_is_not_skipped(tmp_path):
    text = "5,7\n90,100\n5,7\n80,90\n"
    with pytest.raises(InputError, match="line 3: it seems to be another header"):
        totals(f"bus={written(tmp_path, text)}")


@pytest.mark.parametrize("source", [None, 5, "n-1", "contab_ACTIVSg200"])
def test_a_profile_needs_a_csv_file(source):
    with pytest.raises(InputError, match="--profile names a column of a CSV file"):
        make_request(source, profile="mw")


@pytest.mark.parametrize(
    "rows",
    [
        ["time,mw", *(f"29.10.2023 02:{minute},1" for minute in ("00", "30") * 2)],
        ["time,mw", *(f"{day}.10.{year} 02:00,1" for day, year in [(29, 2023), (27, 2024)] * 2)],
        ["date,HE,mw", *(f"11/5/2023,{hour},1" for hour in (1, 2, 2, 3))],
        ["time,zone,mw", *(f"11/5/2023 {hour}:00,AE,1" for hour in (0, 1, 1, 2))],
    ],
)
def test_the_hour_that_comes_twice_in_autumn(tmp_path, rows):
    with pytest.warns(CaseWarning, match=r"line 4: a time comes again.* \(2\)"):
        assert len(totals(written(tmp_path, "\n".join(rows)), profile="mw")) == 4


def by_area(network, column):
    bus = network.tables.bus
    return np.bincount(bus[:, Bus.BUS_AREA].astype(int), bus[:, column])[1:]


def test_an_area_is_scaled_to_its_column_and_keeps_its_power_factor(tmp_path):
    case = load("case30")
    (varied,) = meshbench.scenarios(
        case, written(tmp_path, "Area_1,area 3 (MW),scale\n40,20,0.5\n")
    )
    assert by_area(varied, Bus.PD) == pytest.approx([40, 56.2 / 2, 20])
    factors = np.array([40 / 84.5, 0.5, 20 / 48.5])[
        case.tables.bus[:, Bus.BUS_AREA].astype(int) - 1
    ]
    for column in (Bus.PD, Bus.QD):
        assert varied.tables.bus[:, column] == pytest.approx(factors * case.tables.bus[:, column])


@pytest.mark.parametrize("case", ["case9", "case30"])  # both have these buses, and one these areas
def test_columns_1_2_3_are_never_guessed(tmp_path, case):
    with pytest.raises(InputError, match="line 1: the title '1' may mean `load 1`, `bus 1` or"):
        meshbench.scenarios(load(case), written(tmp_path, RTS))


@pytest.mark.parametrize("title", ["5 Mvar", "bus 5 (MVAr)", "Q5", "qd_5", "bus_5_q"])
def test_a_column_of_reactive_demand(tmp_path, title):
    (varied,) = meshbench.scenarios(load("case9"), written(tmp_path, f"P5,{title},P7\n45,-3,50\n"))
    assert varied.tables.bus[[4, 6], Bus.PD : Bus.QD + 1].tolist() == [[45, -3], [50, 17.5]]


def test_a_load_scale_multiplies_what_the_file_gives(tmp_path):
    def at_levels(path, column):
        points = points_of(Grid(load("case9")), [0.5, 1, 1.5], make_request(path), print)
        return [p.scenario.applied_to(p.network).tables.bus[:, column].sum() for p in points]

    path = written(tmp_path, "scenario,bus 5,bus 7,bus 9\nday,90,100,125\n")
    assert at_levels(path, Bus.PD) == pytest.approx([157.5, 315, 472.5])
    path = written(tmp_path, "area 1,5 Mvar\n630,10\n")
    assert at_levels(path, Bus.QD) == pytest.approx([90, 180, 270])  # 10 + 2·(35 + 50)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("noheader_scales.csv", "line 1: the header is missing"),
        ("openquote.csv", "line 2: a quotation mark is not closed"),
        ("scen.xlsx", "workbook.* as CSV"),
    ],
)
def test_files_that_invite_a_misreading(name, words):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        totals(FILES / name)


def test_times_name_the_rows_and_a_range_counts_them(tmp_path):
    repeated = written(tmp_path, "hour,P5,P7\n1,90,100\nhour,P5,P7\n2,80,90\n")
    assert totals(repeated) == {"1": 315, "2": 295}
    indexed = written(tmp_path, ",P5,P7\n2024-01-01 00:00,90,100\n2024-01-01 01:00,91,101\n")
    assert totals(indexed) == {"2024-01-01 00:00": 315, "2024-01-01 01:00": 317}
    assert totals(indexed, scenario="row-2") == {"2024-01-01 01:00": 317}
    times = [row["timestamp"] for row in read_csv(FILES / "quarter.csv")]
    assert list(totals(FILES / "quarter.csv", scenario="1..24")) == times[:24]


def test_a_range_goes_by_the_numbers_of_names_that_are_no_times(tmp_path):
    path = written(tmp_path, "hour,scale\n0,1\n1,1\n2,1\n")
    assert list(totals(path, scenario="1..2")) == ["1", "2"]
    path = written(tmp_path, "day,hour,scale\n1,1,1\n1,2,1\n2,1,1\n")
    assert list(totals(path, scenario="1..2")) == ["1 1", "1 2"]


@pytest.mark.parametrize(
    ("name", "only", "count", "costs"),  # the costs are MATPOWER's
    [
        ("clock_change.csv", (), 4, {2: 2753.041}),
        ("datetime_column.csv", (), 2, {0: 3281.093, 1: 3880.722}),
        ("named_hours.csv", "1..2", 2, {0: 3281.093, 1: 3880.722}),
    ],
)
def test_hours_cost_what_they_do_in_matpower(name, only, count, costs):
    hours = meshbench.scenarios(load("case9"), FILES / name, scenario=only)
    assert len(hours) == count
    for row, cost in costs.items():
        assert solved(hours[row], limit="mva").objective == pytest.approx(cost, abs=1e-3)


@pytest.mark.slow
def test_a_profile_is_recorded_and_compared(tmp_path):
    path = written(tmp_path, "time,North [MW],South\n1.1.2024 0:00,7,8\n1.1.2024 1:00,10,10\n")
    common = {"scenarios": path, "scenario": "1..1", "limit": "mva", "out": tmp_path / "out"}
    north = meshbench.run_benchmark("case9", "exact-1", profile="North [MW]", **common).iloc[0]
    assert north.objective == pytest.approx(3281.093, abs=1e-3)
    assert "--profile 'North [MW]'" in north.command
    again = json.loads(cli("solve", *shlex.split(north.case_flags), "--json", cwd=tmp_path).stdout)
    assert again["objective"] == pytest.approx(north.objective)
    refusal = cli("explain", "--case", "case9", "--scenarios", path, "--profile", "South", expect=2)
    assert "--scenario '1.1.2024 0:00'" in refusal.stderr
    # Another hour, so that only the profile can tell the stored run from the new ones.
    common["scenario"] = "2..2"
    with pytest.warns(UserWarning, match="1 of 1 stored runs are not reused .*scenarios"):
        south = meshbench.run_benchmark("case9", "exact-1", profile="South", resume=True, **common)
    assert south.scenario.tolist() == ["1.1.2024 1:00"]
