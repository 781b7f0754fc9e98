//! The writer of a table with a history is killed.

use hivesync::FieldSpec;
use hivesync_testkit::{PATIENCE, Role, TestHive, setting};

const LEN: usize = 200;

#[test]
fn writers_that_are_killed_flat_out_leave_one_history_of_whole_ticks() {
    let role = Role::new(|cue| {
        let table = cue.join("writer").table("t").fields([FieldSpec::i64("x").array(LEN)]);
        let mut writer = table.history_bytes(100_000).create().unwrap();
        let x = writer.array::<i64>("x", LEN).unwrap();
        loop {
            let time_ns = writer.tick() as i64 + 1;
            writer.set_array(x, &[time_ns; LEN]).unwrap();
            writer.commit_at(time_ns).unwrap();
        }
    });
    let hive = TestHive::new();
    let mut reader = hive.join("reader").watch("t").unwrap();
    let x = reader.array::<i64>("x", LEN).unwrap();
    let mut newest = 0;
    for _ in 0..setting("HIVESYNC_TEST_KILLS", 30) {
        let mut writer = role.start(&hive, "");
        while !reader.latest().is_ok_and(|values| values.tick() > newest) {
            reader.wait(PATIENCE).unwrap();
        }
        writer.kill();
        newest = reader.latest().unwrap().tick();

        let ticks = reader.range(..).unwrap();
        assert!(ticks.iter().all(|tick| tick.elements(x).all(|value| value == tick.time_ns())));
        assert!(ticks.iter().all(|tick| tick.missed() == 0));
        // The tick that the writer was killed in may be in the history alone.
        assert!((newest..=newest + 1).contains(&ticks.iter().last().unwrap().tick()));
        assert!(ticks.iter().len() as u64 >= newest.min(60));
    }
}
