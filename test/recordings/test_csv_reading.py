"""A CSV file as people save it gives the same numbers, or a message that names the cause."""

import math
import re
from decimal import Decimal

import numpy as np
import pytest
from support.bags import as_lists

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.validation import JointStateLayout
from iidob_ros.recordings import Selection, open_joint_states

JOINTS = ("shoulder", "elbow")
LAYOUT = JointStateLayout(JOINTS, JOINTS, True)
HEADER = "time,q0,q1,dq0,dq1,tau0,tau1"
TIMES = [Decimal(k * 2_000_003) / 10**9 for k in range(12)]
NUMBERS = np.random.default_rng(3).normal(size=(12, 6)).tolist()
EXPECTED = [
    (10**9 + k * 2_000_003, list(JOINTS), row[:2], row[2:4], row[4:])
    for k, row in enumerate(NUMBERS)
]


def table(header=HEADER, time=str):
    rows = (",".join([time(t), *map(repr, row)]) for t, row in zip(TIMES, NUMBERS, strict=True))
    return "\n".join([header, *rows]) + "\n"


def read(tmp_path, text, layout=LAYOUT, **patterns):
    (path := tmp_path / "arm.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return open_joint_states(path, layout, Selection(**patterns))


PLAIN = table()
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FIELDS = ("position", "velocity", "effort")
ECHO = "".join(
    f"17,{int(t * 10**9)},,shoulder,elbow,{','.join(map(repr, row))}\n"
    for t, row in zip(TIMES, NUMBERS, strict=True)
)
SAME = {
    "plain": PLAIN,
    "no final newline": PLAIN.strip(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": ("Größe; März\n" + GERMAN).encode("cp1252"),
    "semicolons and decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "numpy.savetxt": "# " + PLAIN.replace(",", "  "),
    "padding": PLAIN.replace(",", " , "),
    "title": 'sep=,\nRun 4, "left arm", time 10:00,,,,\n\n' + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,,\n# a comment\n"),
    "empty last column": PLAIN.replace("\n", ",\n"),
    "row numbers": "".join(f"{k or ''},{row}\n" for k, row in enumerate(PLAIN.splitlines())),
    "capitals": table(HEADER.upper()),
    "words": table("Time,Pos Meas1,Pos Meas2,Vel 1,Vel 2,Tau J0,Tau J1"),
    "from one": table("t,pos_1,pos_2,vel_1,vel_2,effort_1,effort_2"),
    "units": table("Time (s),q0 [rad],q1 [rad],dq0 [rad/s],dq1 [rad/s],tau0 [Nm],tau1 [Nm]"),
    "names": table(
        "stamp," + ",".join(f"{j}/{x}" for x in ("position", "velocity", "effort") for j in JOINTS)
    ),
    "negative times": table(time=lambda t: str(t - Decimal("0.01"))),
    "epoch seconds": table(time=lambda t: str(t + 1_700_000_000)),
    "epoch milliseconds": table(time=lambda t: str((t + 1_700_000_000) * 1000)),
    "epoch nanoseconds": table(time=lambda t: str(int((t + 1_700_000_000) * 10**9))),
    "nanoseconds": table(time=lambda t: str(int(t * 10**9))),
    "named milliseconds": table(HEADER.replace("time", "time_ms"), lambda t: str(t * 1000)),
    "a row of units": PLAIN.replace("\n", "\ns,rad,rad,rad/s,rad/s,N m,N m\n", 1),
    "a row of units in brackets": table(
        HEADER + "\n\n[ms],(rad),-,,,[Nm],[Nm]", lambda t: str(t * 1000)
    ),
    "a prefix": table("t," + ",".join(f"/arm/js/{j}/{x}" for x in FIELDS for j in JOINTS)),
    "libfranka": "".join(
        f"{row},{'success_rate,cmd.q[0],cmd.q[1]' if 'time' in row else '1,0,0'}\n"
        for row in table(
            "time," + ",".join(f"state.{x}[{i}]" for x in ("q", "dq", "tau_J") for i in (0, 1)),
            lambda t: str(t * 1000 + 734512),
        ).splitlines()
    ),
    "ros2 topic echo": ECHO,
    "ros2 topic echo, from a German spreadsheet": ECHO.replace(",", ";").replace(".", ","),
    "rostopic echo, with its columns moved": table(
        "%time," + ",".join(f"field.{x}{i}" for x in FIELDS for i in (0, 1))
    )
    .replace("\n", ",elbow,7,shoulder\n")
    .replace("elbow,7,shoulder", "field.name1,x,field.name0", 1),
    "a row a joint": "time,joint_name,position,velocity,effort\n"
    + "".join(
        f"{t},{joint},{','.join(map(repr, row[j::2]))}\n"
        for t, row in zip(TIMES, NUMBERS, strict=True)
        for j, joint in enumerate(JOINTS)
    ),
    "lists in the cells": "Time,name,position,velocity,effort\n"
    + "".join(
        f'{t},"{list(JOINTS)}","{tuple(row[:2])}","{row[2:4]}","array(\'d\', {row[4:]})"\n'
        for t, row in zip(TIMES, NUMBERS, strict=True)
    ),
    "dates": table(time=lambda t: f"2024-03-01T10:00:0{t:.9f}Z"),
}
REFUSED = {
    "is empty": "",
    "no rows": HEADER + "\n",
    "no header": PLAIN.partition("\n")[2],
    "line 2: the row has 13 cells.*decimal commas": PLAIN.replace(".", ","),
    "line 14: a second header": PLAIN + table("time,q1,q0,dq0,dq1,tau0,tau1"),
    "line 2: 'x' in column 'q0' is not a number": re.sub(r"(?m)^([\d.E-]+),[^,]+", r"\1,x", PLAIN),
    "The column 'q0' is empty": re.sub(r"(?m)^([\d.E-]+),[^,]+", r"\1,", PLAIN),
    "--time-unit": table(time=lambda t: str(t * 1000)),
    "rounded it": table(time=lambda t: "1.7E+18"),
    "runs backwards": table(time=lambda t: str(-t)),
    "are both named 'q0'": PLAIN.replace("\n", ",q0\n"),
    r"--position 'q\{i\}' or --position 'q\{n\}'": PLAIN.replace("\n", ",q2\n"),
    "a column 'q3' too": table("t,q1,q2,dq1,dq2,tau1,tau2").replace("\n", ",q3\n"),
    r"unit of 'tau0 \[oz in\]'": table(HEADER.replace("tau0", "tau0 [oz in]")),
    r"unit of 'q1 \[ticks\]'": table(HEADER + "\ns,rad,ticks,,,,"),
    "Name it with --time": table(HEADER.replace("time", "clock")),
    "workbook": b"PK\x03\x04....",
    "neither a bag nor a text file": bytes(range(256)),
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_gives_the_same_numbers(tmp_path, form):
    assert as_lists(read(tmp_path, SAME[form])) == EXPECTED


@pytest.mark.parametrize("cause", REFUSED)
def test_a_form_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(RecordingError, match=cause):
        list(read(tmp_path, REFUSED[cause]))


def test_patterns_count_from_zero_from_one_or_by_name(tmp_path):
    text = table("clock,a0,a1,b1,b2,c.shoulder,c.elbow", lambda t: str(t * 10**6))
    patterns = {"time": "Clock", "position": "a{i}", "velocity": "b{n}", "effort": "c.{name}"}
    assert as_lists(read(tmp_path, text, time_unit="us", **patterns)) == EXPECTED
    for pattern, cause in [("a{n}", "no column 'a2'"), ("a0", "needs"), ("b{n}", "two quantities")]:
        with pytest.raises(RecordingError, match=cause):
            read(tmp_path, text, **{**patterns, "position": pattern})


def test_degrees_are_converted(tmp_path):
    states = as_lists(read(tmp_path, table(HEADER.replace(",q1", ",q1 (deg)"))))
    assert states[3][2] == pytest.approx([NUMBERS[3][0], math.radians(NUMBERS[3][1])])


def test_an_empty_cell_is_nan_and_a_cut_row_is_reported(tmp_path):
    stream = read(tmp_path, PLAIN.replace(repr(NUMBERS[1][1]), "")[:-50])
    states = as_lists(stream)
    assert math.isnan(states[1][2][1]) and states[2:] == EXPECTED[2:-1]
    assert "truncated" in stream.notes[0]


def test_rostopic_output_is_named_by_its_name_columns(tmp_path):
    fields = [f"field.{x}{i}" for x in ("name", "position", "velocity", "effort") for i in range(3)]
    rows = [f"{17 * 10**17 + k},{17 * 10**17 + k * 10**6}" for k in range(3)]
    text = f"%time,field.header.stamp,{','.join(fields)}\n" + "".join(
        f"{row},elbow,finger,shoulder,1,2,3,4,5,6,7,8,9\n" for row in rows
    )
    names = ["elbow", "finger", "shoulder"]
    assert as_lists(read(tmp_path, text))[1] == (
        1_001_000_000,
        names,
        [1, 2, 3],
        [4, 5, 6],
        [7, 8, 9],
    )


def test_a_row_of_units_is_applied(tmp_path):
    _, _, q, v, u = as_lists(read(tmp_path, table(HEADER + "\ns,deg,mm,rpm,deg/s,mNm,A")))[3]
    factors = [math.pi / 180, 1e-3, math.pi / 30, math.pi / 180, 1e-3, 1]
    assert q + v + u == pytest.approx(np.multiply(NUMBERS[3], factors))


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "NaN", ""])
@pytest.mark.parametrize("row", [0, 4])
def test_a_row_without_a_time_is_counted(tmp_path, error, row):
    stream = read(tmp_path, table(time=lambda t: error if t == TIMES[row] else str(t)))
    assert [s[2:] for s in as_lists(stream)] == [s[2:] for s in EXPECTED if s != EXPECTED[row]]
    assert stream.left_out.counts == {"missing time": 1}


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (
            "%time,field.header.stamp,field.name0,field.position0,field.effort0\n"
            "1,1700000000000000000,finger,0.5,0.0\n1,1700000000001000000,2,1,1.0,2.0,3.0,4.0\n",
            {},
        ),
        (
            "WARNING: topic [/js] does not appear to be published yet\n"
            "5,0,,finger,0.5,,0.0\nA message was lost!!!\n5,1000000,base,2,1,1.0,2.0,,3.0,4.0\n",
            {"no joint state": 1},
        ),
    ],
)
def test_echoed_messages_may_differ_in_their_joints_and_lack_a_field(tmp_path, text, left_out):
    stream = read(tmp_path, text, JointStateLayout(("1", "2"), ("1", "2"), True))
    assert as_lists(stream) == [
        (10**9, ["finger"], [0.5], [], [0]),
        (10**9 + 10**6, ["2", "1"], [1, 2], [], [3, 4]),
    ]
    assert stream.left_out.counts == left_out


def test_the_input_of_our_own_trajectory_belongs_to_the_next_row(tmp_path):
    layout = JointStateLayout(("x1", "x2"), ("force",), False)
    states = as_lists(read(tmp_path, "t,x/x1,x/x2,u/force\n0,1,2,3\n0.01,4,5,6\n", layout))
    _, names, position, _, effort = states[1]
    assert (names, position[:2], effort[2]) == (["x1", "x2", "force"], [4, 5], 3)
