"""The manual's settings file and its control loop."""

from pathlib import Path

from hosts import eventually

DOCS = Path(__file__).parents[3] / "docs"


def example(page, language):
    return (DOCS / page).read_text().split(f"```{language}\n")[1].split("```")[0]


def test_the_settings_file_is_accepted(host):
    (host.scratch / "ros_ws/src/robot_msgs/msg").mkdir(parents=True)
    (host.scratch / "etc").mkdir()
    (host.scratch / "etc/ros2.toml").write_text(example("ros2.md", "toml"))
    host.run("set", "arm/joints", "shoulder=1", "wrist=[1,2]", "torques=[3,4]")
    host.gateway("--config etc/ros2.toml")
    route = eventually(lambda: host.route("/arm/joint_states", "export"))
    assert route["problem"] == ""


def test_a_control_loop_drives_a_ros_robot_and_stops_without_odometry(host):
    host.gateway(example("coming-from-ros2.md", "sh").removeprefix("hivesync ros2"))
    host.python(example("coming-from-ros2.md", "python"))
    robot = host.peer("kilted")
    robot.advertise("odom", "nav_msgs/msg/Odometry")
    robot.subscribe("cmd_vel", "geometry_msgs/msg/Twist")

    def speed():
        return [it["linear"]["x"] for it in robot.messages("cmd_vel")[-1:]]

    robot.publish_until("odom", {}, lambda: speed() == [0.2])
    eventually(lambda: speed() == [0])
