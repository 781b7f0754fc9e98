use std::time::{Duration, Instant};

use hivesync::policy::hello::{DEFAULT_DELAY, TableReplicator};
use hivesync::policy::requests::Call;
use hivesync::{FieldSpec, TableWriter};
use hivesync_testkit::{PATIENCE, TestHive, eventually};

fn keeper(hive: &TestHive, name: &str) -> TableReplicator {
    TableReplicator::new(&hive.node(name).requests().join().unwrap()).unwrap()
}

fn origin(hive: &TestHive) -> TableReplicator {
    let mut origin = keeper(hive, "origin");
    origin.share("map").unwrap();
    origin
}

fn map(hive: &TestHive) -> TableWriter {
    hive.join("mapper")
        .table("map")
        .fields([FieldSpec::u64("cells").array(50_000)])
        .create()
        .unwrap()
}

fn draw(map: &mut TableWriter, value: u64) {
    let cells = map.array::<u64>("cells", 50_000).unwrap();
    map.set_element(cells, 7, value).and_then(|()| map.commit()).unwrap();
}

/// Runs the keepers until the table `copy` has this value.
#[track_caller]
fn spread(hive: &TestHive, keepers: &mut [&mut TableReplicator], value: u64) {
    let (mut reader, started) = (hive.join("reader").watch("copy").unwrap(), Instant::now());
    let cells = reader.array::<u64>("cells", 50_000).unwrap();
    while !reader
        .latest()
        .is_ok_and(|it| it.elements(cells).nth(7) == Some(value) && it.writer_alive())
    {
        assert!(started.elapsed() < PATIENCE);
        keepers.iter_mut().for_each(|keeper| keeper.run(Duration::from_micros(200)).unwrap());
    }
}

#[test]
fn a_change_moves_only_what_changed_and_no_restart_moves_anything() {
    let hive = TestHive::new();
    let copier = || {
        let mut copier = keeper(&hive, "copier");
        copier.copy("map", "copy", ["origin"], DEFAULT_DELAY).unwrap();
        copier
    };
    let (mut near, mut far, mut map) = (copier(), origin(&hive), map(&hive));
    draw(&mut map, 1);
    spread(&hive, &mut [&mut near, &mut far], 1);
    let whole = near.transfers().pulled_bytes;
    (2..=50).for_each(|value| draw(&mut map, value));
    spread(&hive, &mut [&mut near, &mut far], 50);
    assert!(
        whole > 400_000
            && near.transfers().pulled_bytes - whole < 30
            && near.transfers().pulls == 2
    );
    assert_eq!((near.head("map"), near.head("map").unwrap().tick), (far.head("map"), 50));

    drop((near, far));
    let (mut near, mut far) = (copier(), origin(&hive));
    spread(&hive, &mut [&mut near, &mut far], 50);
    assert_eq!((near.transfers().pulls, near.head("map")), (0, far.head("map")));
    near.remove("map").unwrap();
    far.run(Duration::ZERO).unwrap();
    assert_eq!(far.subscriptions(), []);
}

#[test]
fn a_copy_follows_an_origin_that_starts_over_and_one_that_it_never_subscribed_to() {
    let hive = TestHive::new();
    let mut near = keeper(&hive, "copier");
    near.copy("map", "copy", [""; 0], DEFAULT_DELAY).unwrap();
    for (commits, value) in [(9, 1), (1, 2)] {
        let (mut far, mut map) = (origin(&hive), map(&hive));
        far.notify("map", "copier", Duration::ZERO).unwrap();
        (0..commits).for_each(|_| draw(&mut map, value));
        spread(&hive, &mut [&mut near, &mut far], value);
        assert_eq!((near.head("map").unwrap().tick, far.subscriptions().len()), (commits, 1));
        drop((far, map));
        hive.hive().clean().unwrap();
    }
}

#[test]
fn a_restarted_copy_takes_no_older_head_and_still_follows_its_origin() {
    let hive = TestHive::new();
    let copier = |name: &str, into: &str, source: &str| {
        let mut copier = keeper(&hive, name);
        copier.copy("map", into, [source], DEFAULT_DELAY).unwrap();
        copier
    };
    let (mut far, mut map) = (origin(&hive), map(&hive));
    let mut behind = copier("behind", "old", "origin");
    draw(&mut map, 1);
    eventually("it has the first tick", || {
        far.run(Duration::ZERO).and(behind.run(Duration::ZERO)).unwrap();
        behind.head("map").is_some()
    });
    let mut near = copier("copier", "copy", "origin");
    draw(&mut map, 2);
    spread(&hive, &mut [&mut near, &mut far], 2);
    let newest = near.head("map");
    drop((near, far));

    let mut near = copier("copier", "copy", "behind");
    eventually("it has heard of the older head", || {
        near.run(Duration::ZERO).and(behind.run(Duration::ZERO)).unwrap();
        near.transfers().hellos_received > 0
    });
    for _ in 0..10 {
        near.run(Duration::ZERO).and(behind.run(Duration::ZERO)).unwrap();
    }
    assert_eq!((near.head("map"), near.transfers().pulls), (newest, 0));

    let mut far = origin(&hive);
    draw(&mut map, 3);
    spread(&hive, &mut [&mut near, &mut behind, &mut far], 3);

    drop(near);
    let mut near = keeper(&hive, "copier");
    near.copy("another", "copy", ["origin"], DEFAULT_DELAY).unwrap();
    assert_eq!(near.head("another").unwrap().epoch, 0);
}

#[test]
fn two_origins_do_not_outbid_each_other_round_after_round() {
    let hive = TestHive::new();
    let (mut first, mut second, mut near, mut map) =
        (origin(&hive), keeper(&hive, "second"), keeper(&hive, "copier"), map(&hive));
    std::thread::sleep(Duration::from_millis(2));
    second.share("map").unwrap();
    near.copy("map", "copy", ["origin", "second"], DEFAULT_DELAY).unwrap();
    draw(&mut map, 1);
    spread(&hive, &mut [&mut near, &mut first, &mut second], 1);
    let (started, epoch) = (Instant::now(), near.head("map").unwrap().epoch);
    while started.elapsed() < Duration::from_secs(2) {
        [&mut near, &mut first, &mut second]
            .into_iter()
            .for_each(|it| it.run(Duration::from_millis(1)).unwrap());
    }
    let rises = [&first, &second].map(|it| it.head("map").unwrap().epoch.saturating_sub(epoch));
    assert!(rises.iter().all(|&it| it <= 8), "{rises:?}");
}

#[test]
fn a_copy_without_sources_tells_an_origin_which_epoch_to_go_past() {
    let hive = TestHive::new();
    let (mut near, mut far, mut map) = (keeper(&hive, "copier"), origin(&hive), map(&hive));
    near.copy("map", "copy", [""; 0], DEFAULT_DELAY).unwrap();
    let epoch = u64::MAX / 2;
    let ahead = hivesync::stf::to_bytes(&("map", epoch)).unwrap();
    crate::exchange(&hive, "earlier", &[])
        .tell(Call::new("copier", "hello/epoch", &ahead))
        .unwrap();
    near.run(Duration::from_millis(1)).unwrap();
    far.notify("map", "copier", Duration::ZERO).unwrap();
    draw(&mut map, 1);
    eventually("the origin is ahead", || {
        near.run(Duration::ZERO).and(far.run(Duration::ZERO)).unwrap();
        near.head("map").is_some_and(|head| head.epoch > epoch)
    });
}

#[test]
fn a_copy_that_was_damaged_while_nobody_kept_it_is_pulled_again() {
    let hive = TestHive::new();
    let copier = || {
        let mut copier = keeper(&hive, "copier");
        copier.copy("map", "copy", ["origin"], DEFAULT_DELAY).unwrap();
        copier
    };
    let (mut far, mut map) = (origin(&hive), map(&hive));
    draw(&mut map, 1234.5678_f64.to_bits());
    spread(&hive, &mut [&mut copier(), &mut far], 1234.5678_f64.to_bits());
    draw(&mut map, 1);
    draw(&mut map, 2);
    draw(&mut map, 3);
    far.run(Duration::ZERO).unwrap();
    assert!(hive.replace_in_tables(1234.5678, 1.0) > 0);
    spread(&hive, &mut [&mut copier(), &mut far], 3);
}
