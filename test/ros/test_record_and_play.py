"""Recording and playing over DDS. Bags are read, and foreign ones written, by ``rosbags``."""

import resource
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from support.bags import write_bag
from support.ros import alive, values
from support.run_checks import summary

from iidob_ros.cli.main import main

pytestmark = pytest.mark.slow

JOINTS = ["joint1", "joint2"]
EACH_SAMPLE = """joint_states estimate filtered_estimate nominal_command safe_command decision
barriers least_barrier intervention estimated_disturbance""".split()  # noqa: SIM905
TRACKED = ["safety.margin=tracked", "observer.eta=0.01", "observer.max_bandwidth=50"]
NOISY = [*TRACKED, "sensor.velocity_noise=0.02", "plant.velocity_noise=0.02"]


def overrides(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def read_bag(folder):
    """The decoded messages of each topic."""
    messages = defaultdict(list)
    with AnyReader([folder / "bag"]) as reader:
        for connection, _, data in reader.messages():
            messages[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return messages


def d_hat(path):
    header, rows = path.read_text().split("\n", 1)
    wanted = {name: i for i, name in enumerate(header.split(",")) if name.startswith("d_hat/")}
    columns = np.loadtxt(rows.splitlines(), delimiter=",", usecols=wanted.values()).T
    return dict(zip(wanted, columns, strict=True))


def swinging(count, start=1_700_000_000 * 10**9):
    """Joint states of the two-link arm at 500 Hz. No model explains their efforts."""
    states = []
    for k in range(count):
        q, v = 0.3 * np.sin(k / 250), 0.6 * np.cos(k / 250)
        states.append((start + 2_000_000 * k, JOINTS, [q, -q], [v, -v], [20 + q, 5 - v]))
    return states


@pytest.mark.parametrize(
    ("config", "changes"),
    [("manipulator", NOISY), ("planar", ["sensor.applied_input=command"])],
    ids=["noisy arm", "commands for efforts"],
)
def test_a_replay_reproduces_the_live_estimates(graph, tmp_path, config, changes):
    live, again, offline = (tmp_path / name for name in ("live", "again", "offline"))
    common = ["--composed", "--record", "--duration", 1, "--namespace", "cell/arm"]
    assert graph.iidob("run", config, "--out", live, *common, *overrides(*changes)).wait() == 0
    recorded = read_bag(live)
    for name in EACH_SAMPLE:  # Lockstep may send a sample twice.
        assert len(recorded[f"/cell/arm/{name}"]) >= summary(live)["samples"] == 501, name
    assert recorded["/diagnostics"] and len(recorded["/cell/arm/joint_states"]) == 501

    assert main(["replay", str(live / "config.yaml"), str(live), "--out", str(offline)]) == 0
    truth, replayed = d_hat(live / "trajectory.csv"), d_hat(offline / "estimate.csv")
    assert len(replayed) == 2
    for name, column in replayed.items():
        assert np.abs(column).max() > 1
        np.testing.assert_allclose(column, truth[name], rtol=0, atol=1e-9)

    # At full speed the player would outrun the nodes, if it did not wait for them.
    playing = ["--bag", live, "--out", again, *overrides("bag.speed=.inf")]
    assert graph.iidob("run", live / "config.yaml", *playing).wait() == 0
    replayed = d_hat(again / "trajectory.csv")
    for name, column in truth.items():
        np.testing.assert_allclose(replayed[name], column, rtol=0, atol=1e-9)


def test_shadow_nodes_say_when_they_are_ready_and_pass_over_a_sample_that_comes_twice(graph):
    from sensor_msgs.msg import JointState

    reports, commands = graph.diagnostics(), graph.listen(JointState, "/safe_command")
    states = graph.node.create_publisher(JointState, "/joint_states", 100)
    run = graph.iidob("run", "manipulator", "--plant", "none", "--composed", "--use-sim-time")
    graph.until(lambda: "Ready for joint states on /joint_states" in run.output)
    graph.until(lambda: states.get_subscription_count() and "/estimator" in reports)
    for stamp, names, position, velocity, effort in swinging(20):
        message = JointState(name=names, position=position, velocity=velocity, effort=effort)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        commands.clear()
        graph.until(lambda: commands, meanwhile=lambda: states.publish(message))  # noqa: B023
        states.publish(message)
    reports.clear()
    graph.until(lambda: "/estimator" in reports)
    assert values(reports["/estimator"])["rejected samples"] == "0"


def test_a_killed_run_leaves_a_bag_with_other_peoples_topics_too(graph, tmp_path):
    from rclpy.duration import Duration
    from std_msgs.msg import String

    from iidob_ros.nodes.common.topics import LATCHED, SENSOR

    def speaker(topic, quality):
        publisher = graph.node.create_publisher(String, topic, quality)
        return lambda: publisher.publish(String(data=topic))

    latched = graph.node.create_publisher(String, "/arm/said_once_before", LATCHED)
    latched.publish(String(data="/arm/said_once_before"))
    speakers = [speaker(name, SENSOR) for name in ("/arm/lossy", "/arm/camera/left", "/armchair")]
    reports, folder = graph.diagnostics(), tmp_path / "recording"
    changes = overrides(f"record.folder={folder}", "record.exclude=[/arm/camera/*]")
    run = graph.iidob(
        "run", "planar", "--composed", "--duration", "inf", "--namespace", "arm", *changes
    )

    def written():
        report = reports.get("/arm/recorder")
        return int(values(report)["messages"]) if report else 0

    def delivered():
        listens = latched.get_subscription_count() and graph.node.count_subscribers("/arm/lossy")
        return listens and latched.wait_for_all_acked(Duration(seconds=0.01))

    graph.until(delivered)  # On a busy host, DDS takes seconds to repeat what was latched.
    for _ in range(2):  # The first report may have been on its way.
        least = written() + 1000
        graph.until(lambda n=least: written() > n, meanwhile=lambda: [say() for say in speakers])
    promised, nodes = written(), run.nodes()
    run.kill()
    graph.until(lambda: not any(map(alive, nodes.values())))

    recorded = read_bag(folder)
    assert sum(map(len, recorded.values())) >= promised
    assert [message.data for message in recorded["/arm/said_once_before"]] == [
        "/arm/said_once_before"
    ]
    assert recorded["/arm/lossy"]
    assert not {"/arm/camera/left", "/armchair"} & set(recorded)
    with (folder / "bag" / "bag_0.mcap").open("rb") as file:
        assert make_reader(file).get_summary() is None  # It was never closed.
    out = tmp_path / "replayed"
    assert main(["replay", str(folder / "config.yaml"), str(folder), "--out", str(out)]) == 0
    assert summary(out)["samples"] == len({m.position[0] for m in recorded["/arm/joint_states"]})


def test_a_full_disk_ends_the_recording_but_not_the_run(graph, tmp_path):
    reports = graph.diagnostics()
    run = graph.iidob("run", "planar", "--composed", "--duration", "inf", "--record")
    recorder = graph.until(lambda: run.nodes().get("recorder"))
    resource.prlimit(recorder, resource.RLIMIT_FSIZE, (600_000, 600_000))
    graph.until(lambda: "/recorder" in reports and "stopped early" in reports["/recorder"].message)
    reports.clear()
    graph.until(lambda: "/plant" in reports and float(values(reports["/plant"])["rate (Hz)"]) > 0)
    assert run.interrupt() != 0
    assert "The recording stopped early" in run.output
    (folder,) = (tmp_path / "runs").iterdir()
    assert main(["replay", str(folder / "config.yaml"), str(folder), "--out", f"{folder}-2"]) == 0


def test_a_looping_bag_with_a_clock_restarts_the_nodes_and_commands_nothing(graph, tmp_path):
    """The nodes are started apart from the player, as they are beside ``ros2 bag play``."""
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool

    from iidob_ros.nodes.common.topics import LATCHED, SENSOR
    from iidob_ros.nodes.messages.serialisation import from_time

    states = swinging(150)
    stale = [(stamp, JOINTS, [], [], [99.0, 99.0]) for stamp, *_ in states]
    held = dict.fromkeys(["/effort_controller/commands", "/safe_command"], stale)
    bag = write_bag(tmp_path, "mcap", {"/joint_states": states, **held})
    commands = graph.listen(JointState, "safe_command")
    torques = graph.listen(JointState, "estimated_disturbance")
    ticks, reports = graph.listen(Clock, "/clock", SENSOR), graph.diagnostics()
    common = ["run", "manipulator", "--use-sim-time", *overrides(*TRACKED, "sensor.reset_gap=0.2")]
    graph.iidob(*common, "--plant", "none", "--composed")
    looping = overrides("bag.loop=true", "bag.topic=/joint_states")
    player = graph.iidob(*common, "--bag", bag, "--nodes", "player", *looping)

    def passes(stamps):
        return np.split(np.arange(len(stamps)), np.flatnonzero(np.diff(stamps) < 0) + 1)

    def stamps(messages):
        return [from_time(message.header.stamp) for message in messages]

    def restarts():
        return int(values(reports["/estimator"])["restarts"]) if "/estimator" in reports else 0

    graph.until(lambda: restarts() >= 4 and len(passes(stamps(torques[::20]))) > 4)
    second, third = ([torques[i] for i in rows] for rows in passes(stamps(torques))[1:3])
    # The second sample after the jump confirms it, and the estimate starts from zero.
    assert stamps(second) == stamps(third) == [state[0] for state in states[1:]]
    assert list(second[0].effort) == [0, 0]
    assert np.abs(second[-1].effort).max() > 0.1
    np.testing.assert_array_equal([m.effort for m in second], [m.effort for m in third])
    # These two listeners may have been found later than the others.
    graph.until(lambda: len(passes(stamps(commands[::20]))) > 3)
    graph.until(lambda: len(passes([from_time(tick.clock) for tick in ticks])) > 1)
    times = [from_time(tick.clock) for tick in ticks]
    assert states[0][0] <= min(times) < max(times) <= states[-1][0] + 10**6

    assert 99.0 not in {command.effort[0] for command in commands}
    published = graph.node.get_publisher_names_and_types_by_node("player", "/")
    assert {topic for topic, _ in published} == {
        *("/joint_states", "/clock", "/robot_description"),
        *("/diagnostics", "/rosout", "/parameter_events"),
    }
    assert not graph.node.count_publishers("/effort_controller/commands")

    graph.node.create_publisher(Bool, "armed", LATCHED)  # as the bridge does
    assert player.wait() == 2
    assert "/armed has another publisher" in player.output


def test_a_ros1_bag_of_another_robot_is_refused_with_the_cause(graph, tmp_path):
    strangers = [(stamp, ["left", "right"], *fields) for stamp, _, *fields in swinging(5)]
    bag = write_bag(tmp_path, "ros1", {"/joint_states": strangers})
    run = graph.iidob("run", "manipulator", "--composed", "--bag", bag)
    assert run.wait() == 2
    assert "no usable joint state. The messages name ['left', 'right']" in run.output


def test_the_recorder_counts_what_overflows_and_follows_a_weaker_publisher(graph):
    from std_msgs.msg import Int32

    from iidob_ros.nodes.bags.polled_subscriptions import PolledSubscriptions
    from iidob_ros.nodes.common.topics import SENSOR

    node, subscriptions = graph.node, PolledSubscriptions(graph.node)

    def join(quality):
        publisher = node.create_publisher(Int32, "/numbers", quality)
        taken = subscriptions.follow(
            "/numbers", Int32, node.get_publishers_info_by_topic("/numbers")
        )
        graph.until(subscriptions.collect, meanwhile=lambda: publisher.publish(Int32()))
        return publisher, taken

    publisher, quality = join(10_000)
    assert quality.reliable
    assert not subscriptions.lost
    for number in range(5000):
        publisher.publish(Int32(data=number))
    received = len(subscriptions.collect())
    assert received < 5000
    assert subscriptions.lost == {"/numbers": 5000 - received}
    assert not join(SENSOR)[1].reliable
    subscriptions.close()


def test_where_messages_have_no_usable_numbers_a_loss_shows_in_the_stamps(graph):
    from sensor_msgs.msg import JointState
    from support.resting_arm import stamped

    from iidob_ros.nodes.bags.polled_subscriptions import PolledSubscriptions

    node, subscriptions = graph.node, PolledSubscriptions(graph.node, {"/states": 0.01})
    arm, _gripper = (node.create_publisher(JointState, "/states", 100) for _ in range(2))
    graph.until(lambda: node.count_publishers("/states") == 2)
    subscriptions.follow("/states", JointState, node.get_publishers_info_by_topic("/states"))
    graph.until(subscriptions.collect, meanwhile=lambda: arm.publish(JointState()))
    for sample in (1, 2, 3, 2, 4, 9, 10):
        arm.publish(stamped(JointState(), sample * 10**7))
    graph.until(lambda: subscriptions.lost, meanwhile=subscriptions.collect)
    assert subscriptions.lost == {"/states": 4}
    subscriptions.close()
