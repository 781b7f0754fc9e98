//! Waiting under tokio.

use std::time::Duration;

use hivesync_testkit::{PATIENCE, TestHive};
use tokio::time::timeout;

#[tokio::test]
async fn tasks_await_a_table_a_topic_and_an_inbox_and_a_cancelled_wait_loses_nothing() {
    let hive = TestHive::new();
    // No timer ends a wait, so only a wake-up can.
    let (node, other) =
        (hive.node("planner").liveness_interval(2 * PATIENCE).join().unwrap(), hive.join("arm"));
    let (mut table, mut topic, mut inbox) =
        (node.watch("t").unwrap(), node.subscribe("log").unwrap(), node.inbox().unwrap());
    let (mut waiter, mut own, mut answers) =
        (node.async_waiter().unwrap(), other.async_waiter().unwrap(), other.inbox().unwrap());
    assert!(timeout(Duration::from_millis(5), waiter.ready(&mut inbox)).await.is_err());
    let echo = tokio::spawn(async move {
        for _ in 0..300 {
            let index = waiter.wait(&mut [&mut table, &mut topic, &mut inbox]).await.unwrap();
            let found = [
                table.try_next().unwrap().is_some(),
                topic.try_recv().unwrap().is_some(),
                inbox.try_recv().unwrap().is_some(),
            ];
            assert!(found[index]);
            node.send("arm", &[index as u8]).unwrap();
        }
    });
    let (mut writer, mut publisher) =
        (other.table("t").fields(["x"]).create().unwrap(), other.publisher("log").unwrap());
    for index in (0..3).cycle().take(300) {
        match index {
            0 => writer.commit().map(drop),
            1 => publisher.publish(b""),
            _ => other.send("planner", b"").map(drop),
        }
        .unwrap();
        let answers = timeout(PATIENCE, own.ready(&mut answers)).await.unwrap().unwrap();
        assert_eq!(*answers.try_recv().unwrap().unwrap(), [index]);
    }
    echo.await.unwrap();
}

#[test]
fn outside_a_runtime_it_is_an_error() {
    let hive = TestHive::new();
    assert!(
        hive.join("planner")
            .async_waiter()
            .unwrap_err()
            .to_string()
            .contains("within a tokio runtime")
    );
}
