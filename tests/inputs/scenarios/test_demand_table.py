"""CSV files of scenarios, as people and spreadsheets write them."""

import tracemalloc

import pytest
from support import load

import meshbench
from meshbench.grid.columns import Bus
from meshbench.inputs.scenarios.request import make_request


def demands(folder, text, encoding="utf-8"):
    """Of buses 5 and 7 of case9, which have 90 and 100 MW."""
    path = folder / "day.csv"
    path.write_bytes(text.encode(encoding))
    return {
        each.name.removeprefix("case9#"): each.tables.bus[[4, 6], Bus.PD].round(9).tolist()
        for each in meshbench.scenarios(load("case9"), path)
    }


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("scenario,scale\nnight,0.5\nnoon,1.1\n", "utf-8"),
        ("Scenario;Scale\r\nnight;0,5\r\n;\r\nnoon;1,1\r\n", "utf-8-sig"),
        ("A day in May\n\nname\tscale\nnight\t50%\nnoon\t110 %", "utf-16"),
        ("name,scale,Remarks\nnight,0.5,calm\nnoon,1.1\n", "utf-8"),
        ("scale\nname,scale\n# by hand\nnight,0.5\n\ufeffName,Scale\nnoon,1.1\n", "utf-8"),
        ('Demand, 2024\nname,scale,note\nnight,0.5,"calm,\nand cold"\nnoon,1.1,\n', "utf-8"),
        (",P_5,Pd7 [MW]\nnight,45,50\nnoon,99,110\n", "utf-8"),
        (",hour,bus 5,bus 7\n0,night,45,50\n1,noon,99,1.1e2\n", "utf-8"),
    ],
)
def test_forms_of_one_table(tmp_path, text, encoding):
    assert demands(tmp_path, text, encoding) == {"night": [45, 50], "noon": [99, 110]}


def test_a_bus_without_a_column_keeps_its_demand_and_rows_need_no_names(tmp_path):
    assert demands(tmp_path, "bus 5\n10\n20.5\n") == {"row-1": [10, 100], "row-2": [20.5, 100]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the file is empty"),
        ("scale\n", "no row with a scenario"),
        ("name,scael\na,1\n", "line 1: the column 'scael'.*scale"),
        ("name,scale\na,1\nb,nan\n", "line 3: column 'scale' has 'nan'"),
        ("name,scale\na,1\na,2\n", "line 3: the name 'a' is also that of line 2"),
        ("name,scale\na,1\nb,2\nTotal,3\n", "line 4: the row 'Total' seems to be a sum"),
        ("scale\n1\n#DIV/0!\n2\n", "line 3: column 'scale' has '#DIV/0!'"),
        ("bus 5,bus 7\n1,2\n#N/A,#N/A\n", "line 3: column 'bus 5' has '#N/A'"),
        ("name,scale\na,0\n", "line 2: the scale is 0"),
        ("bus 5,bus 7\n1,2\n3\n", "line 3: 1 cells"),
        ("P5;P7\n1,234;20\n", "line 2: 1,234 may have a decimal mark or a mark for thousands"),
        ("bus 5,bus 77\n1,2\n", "case9 has no bus 77"),
        ("hour,bus 5\n1,980\n2,1.050\n", "line 3: 1.050 .* ambiguous; write 1050 or 1.0500"),
        ("hour\tbus 5\n1\t1.050\n2\t980\n", "line 2: 1.050 .* ambiguous"),
        ("hour;bus 5\n1;1.050\n", "line 2: 1.050 .* ambiguous"),
        ("1\n0.9\n0.8\n", "line 1: the title '1' .* If the header is missing"),
        ("1,5,7\n2,6,8\n3,4,6\n", "line 1: the title '1' .* If the header is missing"),
        ("hour,7\n1,20\n", "line 1: the title '7' may mean `load 7`, `bus 7` .* load=FILE"),
        ("hour,bus 5,7 [MW]\n1,9,20\n", "line 1: the title .* may mean `load 7`"),
        ("hour,area 1 Mvar\n1,20\n", "line 1: the column 'area 1 Mvar' is no"),
        ("hour;bus 5\n1;980\n2;1.050\n", "line 3: 1.050 .* ambiguous"),
        ("hour,bus 5,bus 7\n1,90,100\n2,80,90\n,170,190\n", "line 4: .* sum"),
        ("0.9\n1\n", "line 1: the header is missing"),
        ("2024-01-01 00:00,5\n2024-01-01 01:00,7\n", "line 1: the header is missing"),
        (",load\n4,5\n1,7\n", "line 1: the column 'load' .* --profile"),
        ("time;load\n1,5;2,5\n", "line 1: the column 'load' .* --profile"),
        ("hourly load,scale\n5,1\n", "line 1: the column 'hourly load' .* --profile"),
        ("name,P5,P7\na,1,2\nname,P7,P5\nb,1,2\n", "line 3: it seems to be another header"),
        ("name,bus 5\na,1\nname,bus 5,bus 7\nb,1,2\n", "line 3: 3 cells"),
        ("bus 5,bus 7\n90,100\n80,90\n170,190\n", "line 4: this row is the sum"),
        ("name,bus 5\n,170\na,90\nb,80\n", "line 2: this row is the sum"),
        ("hour,bus 5\n1,90\n2,80\nAverage,85\n", "line 4: it lacks a time"),
        ('name,scale,note\na,1,"5 inch\nb,1,6 inch"\n', "line 2: a quotation mark is not closed"),
        ("time,scale\n14:00,1\n14:00,1\n", "line 3: the name '14:00' is also that of line 2"),
        ("time,scale\n2:00 PM,1\n2:00 PM,1\n", "line 3: the name"),
        ("time,scale\n02:00,1\n02:00,1\n02:00,1\n", "line 4: the name"),
        ("time,scale\n01:00,1\n02:00,1\n01:00,1\n02:00,1\n", "line 5: the name"),
        ("name,P5,bus 5\na,1,2\n", "line 1: the column 'bus 5' is there twice"),
        ("name,area 1,bus 5\na,1,2\n", "line 1: two columns give the demand of bus 5"),
        ("name,area 2\na,1\n", "line 1: case9 has no area 2"),
        ("name,q5 MW\na,1\n", "line 1: the column 'q5 MW'"),
    ],
)
def test_bad_tables_name_the_place_and_the_cause(tmp_path, text, words):
    with pytest.raises(meshbench.InputError, match=f"day.csv.*{words}"):
        demands(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "last", "note"),
    [
        ("hour\tbus 5\n1\t1.050\n", 1.05, "line 2: the point in 1.050 is read as a decimal point"),
        ("hour,bus 5\n1,90\n#2,80\n", 90, "line 3: left out, as it starts with #"),
        ("name,P5,P7\na,1,2\nb,2,4\nall,3,6\n", 3, "line 4: this row is the sum of the others"),
    ],
)
def test_a_doubtful_reading_is_named(tmp_path, text, last, note):
    with pytest.warns(meshbench.CaseWarning, match=note):
        assert list(demands(tmp_path, text).values())[-1][0] == last


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "at_bus_5"),
    [
        ('hour,bus 5\n1,980\n2,"1,050.5"\n3,1.120\n', [980, 1050.5, 1.12]),
        ("hour;bus 5\n1;1.050,5\n2;1 120\n3;1,120\n", [1050.5, 1120, 1.12]),
        ("hour;scale\n1;1.050\n", [94.5]),
        ("bus 5,bus 7\n90,100\nbus 5,bus 7\n5,7\n", [90, 5]),
        ("scale\n0,5\n1,1\n", [45, 99]),
        ("hour|5 P\n1|10\n", [10]),
        ("scale\n0.4\n0.6\n1\n", [36, 54, 90]),
        ("name,scale\n#1,1\n#2,2\n", [90, 180]),
        ("# bus 5,bus 7\n6,8\n", [6]),
        ("date,hour,bus 5\n2024-01-01,1,10\n,2,20\n", [10, 20]),
    ],
)
def test_what_has_one_reading_gets_no_note(tmp_path, text, at_bus_5):
    assert [mw for mw, _ in demands(tmp_path, text).values()] == at_bus_5


def long_file(folder, rows):
    path = folder / "long.csv"
    path.write_text("name,scale\n" + "".join(f"h{row},0.{row}\n" for row in range(1, rows + 1)))
    return path


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_too_many_rows_are_refused_before_they_are_held(tmp_path):
    path, case = long_file(tmp_path, 300_000), load("case9")

    def refuse():
        with pytest.raises(meshbench.InputError, match=r"long.csv.*1,000 runs.*--scenario"):
            make_request(path).on(case, print, most=1000)

    assert peak_bytes(refuse) < 3 * path.stat().st_size  # its bytes, and its text


@pytest.mark.slow
def test_a_sweep_takes_no_more_than_150_000_rows(tmp_path):
    with pytest.raises(meshbench.InputError, match=r"long.csv.*150,000.*--scenario"):
        make_request(long_file(tmp_path, 150_001)).on(load("case9"), print)


def test_rows_beyond_the_limit_can_be_chosen_or_listed(tmp_path):
    path, case = long_file(tmp_path, 5), meshbench.load_case("case9")
    assert len(make_request(path).on(case, print, most=5).chosen) == 5
    assert len(make_request(path).on(case, print, most=None).chosen) == 5
    chosen = make_request(path, ["4..5", "h1"]).on(case, print, most=3).chosen
    assert [(each.name, each.factor) for each in chosen] == [("h1", 0.1), ("h4", 0.4), ("h5", 0.5)]
    with pytest.raises(meshbench.InputError, match="4 rows are chosen, and the limit is 3"):
        make_request(path, "2..5").on(case, print, most=3)


@pytest.mark.slow
def test_python_lists_a_long_file_in_little_memory(tmp_path):
    path, case, found = long_file(tmp_path, 150_001), meshbench.load_case("case9"), []
    assert peak_bytes(lambda: found.append(meshbench.scenarios(case, path))) < 200 * 150_001
    assert (len(found[0]), found[0][-1].name) == (150_001, "case9#h150001")
