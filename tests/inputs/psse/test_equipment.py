"""Equipment in a RAW file that carries power is modelled, or the file is refused."""

import math
import re

import pytest
from support import ROOT, assert_same_tables, solved

import meshbench
from meshbench import InputError
from meshbench.grid.build import build_network
from meshbench.grid.columns import DcLine
from meshbench.inputs.psse import tables_from_raw

FAULTS = ROOT / "cases" / "faults"
GRID = re.sub(r"(?m)^2,'1 ',1,1,2,.*\n", "", (FAULTS / "motor.raw").read_text())
GRID = GRID.replace("MACHINE DATA\nQ", "MACHINE DATA, BEGIN SUBSTATION DATA\n0\nQ")
GRID = GRID.replace("0 / END OF BUS", "4,'DEAD',230,4\n0 / END OF BUS")


def with_records(**records):
    """The keys are the first words of sections."""
    text = GRID
    for word, record in records.items():
        heading = re.search(f"BEGIN {word.replace('_', '-')}.*\n", text)[0]
        text = text.replace(heading, f"{heading}{record}\n")
    return tables_from_raw(text, "grid.raw")


def test_the_induction_machine_is_named():
    with pytest.raises(InputError, match=r"motor.raw, line 30: induction machine 1 at bus 2 is in"):
        meshbench.load_case(FAULTS / "motor.raw")


def test_the_vsc_link_feeds_its_bus():
    solution = solved(FAULTS / "vsc.raw")
    (line,) = solution.dc_lines.itertuples()
    ka = (300 - math.sqrt(300**2 - 4 * 0.5 * 50)) / (2 * 0.5)
    assert (line.from_bus, line.to_bus) == (1, 2)
    assert (line.p_from_mw, line.p_to_mw) == pytest.approx((300 * ka, -50))
    assert "proved" not in str(meshbench.explain(FAULTS / "vsc.raw"))


def test_a_vsc_link_in_reverse_with_losses_and_ratings():
    """At 200 A, bus 2's converter loses 500 kW, the line 400 kW, and the other its least, 300."""
    at_voltage_end = f"1,1,1,100,1,50,0.5,300,0,{25_000 / math.sqrt(3) / 230},1,40,-5"
    at_power_end = "2,2,1,-20.9,1,100,2,0,30,0,1,9,-40"
    (line,) = with_records(VSC=f"'V',1,10\n{at_voltage_end}\n{at_power_end}").dcline
    assert line[:5] == pytest.approx([2, 1, 1, 20.9, 19.7])
    assert line[DcLine.QMINF : DcLine.QMAXT + 1] == pytest.approx(
        [-math.sqrt(30**2 - 20.9**2), 9, -5, math.sqrt(25**2 - 19.7**2)]
    )


def test_a_statcom_gives_reactive_power_alone():
    solution = solved(build_network(with_records(FACTS="'S',2,0,1,0,0,1.0,4"), "grid"))
    *_, statcom = solution.generators.itertuples()
    assert (statcom.bus, statcom.p_mw, statcom.q_mvar) == pytest.approx((2, 0, 4), abs=1e-2)


MULTI_TERMINAL = "'M',2,2,1,{},1\n1,2,20\n3,2,20\n1,1\n2,3\n1,2,'1',1,5"
GNE = "'G','MODEL',1,2,1,1,0\n{},1,2\n3.5\n0"  # its last line is no end of the section


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ({"INDUCTION": "2,'A'"}, "induction machine A at bus 2 is in service"),
        ({"INDUCTION": "2,'A',0\n3,'B',1"}, "induction machine B at bus 3"),
        ({"INDUCTION": "2,'A',yes"}, "induction machine record cannot be read"),
        ({"MULTI_TERMINAL": MULTI_TERMINAL.format(1)}, "multi-terminal DC line M is in service"),
        ({"MULTI_TERMINAL": "'M',99,0,0,0"}, "multi-terminal DC record cannot be read"),
        ({"GNE": GNE.format(1)}, "GNE device G is in service"),
        ({"GNE": GNE.format(0), "INDUCTION": "2,'A',1"}, "induction machine A"),
        ({"FACTS": "'U',1,2"}, "FACTS device U at bus 1 has a series element"),
        ({"VSC": "'V',1,1\n1,2,1,9\n2,2,1,9"}, "one converter must have TYPE 1"),
        ({"VSC": "'V',1,99\n1,1,1,9\n2,2,1,9"}, "cannot carry 9 MW at 9 kV"),
        ({"VSC": "'V',1,0\n1,1,1,99\n2,2,1,9,1,0,0,0,8"}, "converter 2 would carry 9 MW"),
    ],
    ids=range(11),
)
def test_equipment_without_a_model_is_named(records, message):
    with pytest.raises(InputError, match=f"grid.raw, .*{message}"):
        with_records(**records)


def substation(status=1, far_bus=2, node_status=1, kind="'L','1 '"):
    """Bus 2 has its lines at node 1, and one more element behind a breaker."""
    return (
        f"7,'S',0,0,0.1\n1,'A',2,1\n2,'B',{far_bus},{node_status}\n0\n"
        f"1,2,'1','BREAKER',2,{status},1,0.0001\n0\n"
        f"2,1,'B',1,'1'\n2,1,'B',3,'1'\n2,2,{kind}\n0"
    )


@pytest.mark.parametrize(
    "records",
    [
        {"INDUCTION": "2,'A',0,1,2,1,1,1,1,1,100,230,1,100"},
        {"INDUCTION": "4,'A',1"},
        {"MULTI_TERMINAL": MULTI_TERMINAL.format(0)},
        {"GNE": GNE.format(0)},
        {"FACTS": "'U',1,2,0\n'S',2,0,0\n'D',1,4,1"},
        {"VSC": "'V',0,1\n1,1,1,99\n2,2,1,9"},
        {"VSC": "'V',1,1\n1,0\n2,0"},
        {"SUBSTATION": substation()},
        {"SUBSTATION": substation(status=0, kind="'L','9'"), "LOAD": "2,'9',0,1,1,30"},
    ],
    ids=range(9),
)
def test_equipment_that_is_off_changes_nothing(records):
    tables, plain = with_records(**records), with_records()
    assert_same_tables(tables, plain)
    assert not len(tables.dcline) and tables.warnings == plain.warnings


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (substation(status=0), "cut off from the rest of bus 2"),
        (substation(node_status=0), "cut off from the rest of bus 2"),
        (substation(far_bus=3), "a closed switch joins bus 2 and 3"),
        (substation() + "\n" + substation(status=0), "cut off"),
        (substation(far_bus="'B'"), "do not fit together"),
    ],
    ids=range(5),
)
def test_a_substation_that_changes_the_grid_is_refused(record, message):
    with pytest.raises(InputError, match=f"in substation 7, .*{message}"):
        with_records(SUBSTATION=record)
