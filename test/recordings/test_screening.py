"""Bad rows, seams, strays and other units: the rest of a recording comes through as it was."""

import numpy as np
import pytest
from support.bags import write_bag
from support.replays import Columns
from support.robots import recorded_file
from support.swings import JOINTS, RATE, swing, write_table

from iidob_ros.core.errors import RecordingError
from iidob_ros.recordings.screening import strays

T, Q, V, TORQUE, _ = swing(4.5)
V = V + np.random.default_rng(0).normal(0, 0.01, V.shape)
STAMPS = [17 * 10**17 + round(t * 1e9) for t in T]
STATES = [(s, JOINTS, q, v, u) for s, q, v, u in zip(STAMPS, Q, V, TORQUE, strict=True)]


def in_cell(column, change):
    def spoil(line):
        cells = line.split(",")
        cells[column] = change if isinstance(change, str) else repr(float(cells[column]) + change)
        return ",".join(cells)

    return spoil


@pytest.mark.parametrize("row", [0, 500, 1023, len(T) - 1])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda line: line[:60], "garbled row"),
        (lambda line: line[:40] + line, "garbled row"),
        (lambda line: "\0\0\xff~" + line[9:], "garbled row"),
        (in_cell(2, "0.1.2"), "garbled row"),
        (in_cell(1, ""), "bad position"),
        (in_cell(3, "nan"), "bad velocity"),
        (in_cell(1, 0.1), "wild position"),
        (in_cell(2, -4000.0), "wild position"),
        (in_cell(4, 2.0), "wild velocity"),
        (in_cell(5, 1e6), "wild effort"),
        (in_cell(8, 1e6), "wild command"),
    ],
)
def test_one_bad_row_is_left_out_counted_and_named(tmp_path, read, spoil, cause, row):
    table = write_table(tmp_path / "a.csv", T, q=Q, dq=V, tau=TORQUE, command=TORQUE)
    lines = table.read_text().splitlines()
    lines[1 + row] = spoil(lines[1 + row])
    table.write_text("\n".join(lines) + "\n")
    found = read(table)
    assert found.position.tolist() == np.delete(Q, row, axis=0).tolist()
    assert (found.left_out, found.restarts, found.faults) == (((cause, 1),), (), ())
    assert f"{cause}, at line {row + 2}." in found.notes[0]


@pytest.mark.parametrize("error", [0.5, -0.5, 1e5, -1e5])
def test_one_wild_time_costs_one_row(tmp_path, read, error):
    found = read(write_table(tmp_path / "a.csv", T + error * (T[300] == T), q=Q, dq=V))
    assert found.time == pytest.approx(np.delete(T, 300))
    assert (found.restarts, found.gaps) == ((), (300,))


def test_real_motion_is_never_taken_for_a_stray():
    random, t = np.random.default_rng(0), np.arange(600)
    for _ in range(40):
        period, encoder = random.choice([0.001, 0.008, 1 / 30]), random.choice([1e-6, 0.0015])
        velocity = np.sin(t[:, None] * period * random.uniform(1, 12, 3)) * random.uniform(0, 4, 3)
        velocity[:100] = 0
        velocity[300:] *= -0.5  # It hits a stop, and rebounds.
        position = np.round(np.cumsum(velocity, axis=0) * period / encoder) * encoder
        velocity += random.standard_t(8, velocity.shape) * random.choice([0.002, 0.2])
        assert not strays.wild_positions(position, period).any()
        assert not strays.wild_velocities(velocity, position, period).any()
        assert not strays.leaps(np.full(599, period), position).any()


@pytest.mark.parametrize(
    ("name", "position", "velocity"),
    [("dfki_C1_sysid.csv", "pos_meas", "vel_meas"), ("ur5_no4.csv", "q", "dq")],
)
def test_nor_is_a_real_arms(name, position, velocity):
    table = Columns(recorded_file(name))
    steps, q, v = np.diff(table["time"]), table.group(position), table.group(velocity)
    period = np.median(steps)
    assert not (strays.wild_positions(q, period) | strays.wild_velocities(v, q, period)).any()
    assert not (strays.leaps(steps, q) | strays.intruders(steps, period, q, q[:, :0])).any()


@pytest.mark.parametrize("seam", ["the time restarts", "the time runs on", "a column"])
def test_episodes_are_found_whatever_the_configs_rate(tmp_path, read, seam):
    lengths = [20, 400, 100]
    number, rows = np.repeat([0, 1, 2], lengths), np.concatenate([np.arange(n) for n in lengths])
    time = (rows if seam == "the time restarts" else np.arange(520)) / 100
    position = Q[rows + 1] + (number[:, None] == 1) * (seam != "a column")
    table = write_table(tmp_path / "a.csv", time, q=position)
    if seam == "a column":
        lines = zip(table.read_text().splitlines(), ["episode_index", *number], strict=True)
        table.write_text("".join(f"{line},{cell}\n" for line, cell in lines))
    found = read(table)
    assert (found.restarts, found.left_out) == ((20, 420), ())
    assert np.diff(found.time) == pytest.approx(0.01)
    if seam != "the time runs on":
        assert read(table, episodes="1").position.tolist() == position[20:420].tolist()


@pytest.mark.parametrize(
    "other",
    [
        pytest.param(lambda s, q, v, u: (s + 10**6, JOINTS, q, 1.3 * v, 0 * u), id="a relay"),
        pytest.param(lambda s, q, v, u: (s + 3 * 10**6, JOINTS, q, v, u), id="a copy"),
        pytest.param(lambda s, q, v, u: (s + 10**5, JOINTS, [1, 2], [], []), id="sliders"),
        pytest.param(lambda s, q, v, u: (s + 10**6, JOINTS, 0 * q, 0 * v, 0 * u), id="zeros"),
    ],
)
def test_a_second_publisher_is_left_out_and_named(tmp_path, read, other):
    others = [other(stamp, *fields) for stamp, _, *fields in STATES[5:400:10]]
    states = sorted(STATES[1:410] + others, key=lambda state: state[0])
    found = read(write_bag(tmp_path, "mcap", {"/joint_states": states}))
    assert found.effort.tolist() == TORQUE[1:410].tolist()
    assert "second publisher" in " ".join(found.notes)


def test_a_second_publisher_at_the_same_rate_is_named(tmp_path, read):
    others = [(s + 2 * 10**6, names, q + 0.7, v, u) for s, names, q, v, u in STATES[:300]]
    states = sorted(STATES[:300] + others, key=lambda state: state[0])
    assert "second publisher" in " ".join(read(write_bag(tmp_path, "mcap", {"/j": states})).faults)


@pytest.mark.parametrize("first", [0, 1])
def test_messages_about_parts_of_the_arm_are_joined(tmp_path, read, first):
    halves = [
        (stamp + 10**4 * j, [JOINTS[j]], *([field[j]] for field in fields))
        for stamp, _, *fields in STATES[:100]
        for j in (0, 1)
    ]
    found = read(write_bag(tmp_path, "mcap", {"/joint_states": halves[first:]}))
    assert found.position[-97:].tolist() == Q[3:100].tolist()
    assert found.effort[-97:].tolist() == TORQUE[3:100].tolist()
    assert "joined" in found.notes[0] and found.left_out == ()


@pytest.mark.parametrize("position", [Q, Q - [1, 0.7]], ids=["through zero", "below it"])
def test_wrapped_angles_are_named_and_unwrapped(tmp_path, read_servos, position):
    wrapped = {"q": position % (2 * np.pi), "dq": V, "command": (position + 0.01) % (2 * np.pi)}
    found = read_servos(write_table(tmp_path / "a.csv", T, **wrapped))
    assert found.position == pytest.approx(position)
    assert found.command == pytest.approx(position + 0.01)
    assert "joint1, joint2 are wrapped" in found.notes[0] and not found.restarts


def test_velocities_of_zero_are_named_and_not_used(tmp_path, read):
    still = np.minimum(np.arange(len(T)), np.maximum(np.arange(len(T)) - 400, 0))
    found = read(write_table(tmp_path / "a.csv", T, q=Q[still], dq=0 * V))
    assert found.velocity is None and "all zero" in found.notes[0]
    assert found.velocity_or_slope[500] == pytest.approx((Q[100] - Q[99]) * RATE)


def test_degrees_are_never_guessed_nor_converted_twice(tmp_path, read_servos):
    degrees = {"q": np.degrees(Q), "dq": np.degrees(V), "command": np.degrees(Q + 0.01)}
    table = write_table(tmp_path / "a.csv", T, **degrees)
    with pytest.raises(RecordingError, match=r"not in radians.*degrees, give --angle-unit deg"):
        read_servos(table)
    for _ in range(2):
        found = read_servos(table, angle_unit="deg")
        values = np.hstack([found.position, found.velocity, found.command])
        assert values == pytest.approx(np.hstack([Q, V, Q + 0.01]))
        table.write_text(table.read_text().replace(",q0,q1", ",q0 [deg],q1 [deg]"))


def test_a_few_degrees_are_doubted_until_the_unit_is_given(tmp_path, read_servos):
    table = write_table(tmp_path / "a.csv", T, q=7 * Q)
    assert "--angle-unit deg" in read_servos(table).faults[0]
    found = read_servos(table, angle_unit="rad")
    assert not found.faults and "its range in the URDF is -2.5 to 2.5" in found.notes[-1]
