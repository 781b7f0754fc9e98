use std::time::{Duration, Instant};

use hivesync::policy::hello::{DEFAULT_DELAY, Keeper};
use hivesync::{FieldSpec, TableWriter};
use hivesync_testkit::{PATIENCE, TestHive};

fn keeper(hive: &TestHive, name: &str) -> Keeper {
    Keeper::new(&hive.node(name).requests().join().unwrap()).unwrap()
}

fn origin(hive: &TestHive) -> Keeper {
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
fn spread(hive: &TestHive, keepers: &mut [&mut Keeper], value: u64) {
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
