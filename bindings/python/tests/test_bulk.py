import gc

import hivesync
import numpy as np
import pytest
from conftest import PATIENCE, finish

MB = 1 << 20


def test_a_frame_is_written_and_read_in_place(hive, node):
    frames = node.bulk_subscriber("camera")
    camera = hive.python("""
        import numpy as np
        publisher = hivesync.Node("camera").bulk_publisher("camera", 8 << 20)
        with publisher.loan(8 << 20) as loan:
            np.frombuffer(loan, np.uint32)[:] = np.arange(2 << 20)
            loan.publish()
        input()
    """)
    with frames.recv(PATIENCE) as frame:
        image = np.frombuffer(frame, np.uint32)
        assert np.shares_memory(image, np.frombuffer(frame, np.uint8))
    assert not image.flags.writeable
    with pytest.raises(hivesync.Closed):
        memoryview(frame)
    camera.stdin.write("\n")
    finish(camera)
    node.close()
    del frame, frames
    gc.collect()
    assert np.array_equal(image, np.arange(2 * MB))


def test_a_view_holds_its_frame_and_then_gives_it_back(node):
    frames, camera = node.bulk_subscriber("camera"), node.bulk_publisher("camera", MB)
    views = []
    for number in range(4):
        camera.publish(np.full((4, 4), number, np.uint8).T)
        with frames.recv(PATIENCE) as frame:
            views.append(memoryview(frame))
    for _ in range(100):
        camera.publish(b"later" * 10)
    with pytest.raises(hivesync.HiveError, match="holds"):
        frames.recv(PATIENCE)
    assert [bytes(view) for view in views] == [bytes([number]) * 16 for number in range(4)]
    views.pop().release()
    del frame
    assert bytes(frames.recv(PATIENCE)) == b"later" * 10


def test_a_loan_is_published_once_and_only_with_no_view(node):
    frames, camera = node.bulk_subscriber("camera"), node.bulk_publisher("camera", MB)
    loan = camera.loan(3)
    with memoryview(loan) as view:
        view[:] = b"abc"
        with pytest.raises(BufferError, match="del"):
            loan.publish()
    loan.publish()
    for use in (loan.publish, lambda: memoryview(loan)):
        with pytest.raises(hivesync.Closed):
            use()
    camera.loan(5).close()
    camera.publish(b"")
    assert [bytes(frames.recv(PATIENCE)) for _ in range(2)] == [b"abc", b""]
    assert frames.try_recv() is None


def test_an_array_that_ends_its_view_early_keeps_its_memory(node):
    frames, camera = node.bulk_subscriber("camera"), node.bulk_publisher("camera", MB)
    with camera.loan(4) as loan:
        written = np.ndarray((2, 2), np.uint8, buffer=loan)
        written[:] = 7
        loan.publish()
    with frames.recv(PATIENCE) as frame:
        read = np.ndarray((2, 2), np.uint8, buffer=frame)
    for _ in range(100):
        camera.publish(b"next")
    node.close()
    del frame, frames, loan, camera
    gc.collect()
    assert read.tolist() == written.tolist() == [[7, 7], [7, 7]]
