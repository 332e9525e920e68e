import pytest
from support.ros import Graph


@pytest.fixture
def graph(tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS: a sourced one, or the `ros` extra")
    with Graph(tmp_path) as graph:
        yield graph
