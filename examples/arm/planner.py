"""Leads the arm through some poses, and then stops it."""

import hivesync
import numpy as np

POSES = np.array([[0.5, -0.25, 1.0], [-0.5, 0.75, 0.0], [0.1, 0.2, 0.3]])


def main() -> None:
    with hivesync.Node("planner") as node:
        joints = node.watch("arm/joints")
        goal = node.table("arm/goal", [hivesync.FieldSpec("angles", "f64", 3)])
        for pose in POSES:
            goal["angles"] = pose
            while True:
                goal.commit()  # again and again, so that the controller sees it fresh
                joints.wait(timeout=60)
                now = joints.latest()
                if np.array_equal(now["angles"], pose):
                    break
            print(f"planner: at {pose} in tick {now.tick}")
        node.send("controller", b"stop")


if __name__ == "__main__":
    main()
