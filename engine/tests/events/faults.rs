//! Stores that are killed, stopped, or on a disk that is full or failing.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::{fs, thread};

use hivesync::policy::events::Archive;
use hivesync_testkit::{Cue, Raise, Role, eventually, setting, skip, works};
use rustix::mount::{MountFlags, mount};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use super::*;

/// The store that the argument names.
fn start(cue: &Cue) -> Store {
    Store::builder(cue.hive.path().with_file_name(&cue.argument))
        .hive(&cue.hive)
        .name(&cue.argument)
        .start()
        .unwrap()
}

fn serve(cue: Cue) {
    let _store = start(&cue);
    cue.say("serving");
    cue.hear();
}

#[test]
fn killing_the_store_at_random_under_load_loses_no_acknowledged_event() {
    let server = Role::new(serve);
    let (hive, is_over, count) = (TestHive::new(), AtomicBool::new(false), AtomicUsize::new(0));
    let kills = setting("HIVESYNC_TEST_KILLS", 100) / 5;
    let load = |batch: u64, len: usize| {
        let (mut events, mut acknowledged) = (client(&hive), Vec::new());
        while !is_over.load(Relaxed) {
            let batch: Vec<_> = (0..batch)
                .map(|_| events.sign(Draft::new(1, vec![0; len]).tag("t", ["x"])).unwrap())
                .collect();
            let receipts = events.publish_all_signed(&batch, Duration::from_millis(300)).unwrap();
            let before = acknowledged.len();
            acknowledged.extend(receipts.into_iter().flatten().map(|receipt| receipt.id));
            count.fetch_add(acknowledged.len() - before, Relaxed);
        }
        acknowledged
    };
    let acknowledged: Vec<_> = thread::scope(|scope| {
        let publishers = [(1, 10), (50, 100), (1, 130_000)]
            .map(|(batch, len)| scope.spawn(move || load(batch, len)));
        let stop = Raise(std::slice::from_ref(&is_over));
        for kill in 0..kills {
            let (before, mut store) = (count.load(Relaxed), server.start(&hive, "events"));
            // Some kills land while it creates or recovers its files.
            if kill % 3 != 0 {
                eventually("it takes events", || count.load(Relaxed) > before);
            }
            thread::sleep(Duration::from_micros(fastrand::u64(..30_000)));
            assert!(store.kill().code().is_none());
        }
        drop(stop);
        publishers.into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    let archive = Archive::open(hive.scratch().join("events")).unwrap();
    let held: HashSet<_> = archive
        .query([Filter::new().tag("t", "x")])
        .unwrap()
        .map(|event| event.unwrap().id())
        .collect();
    println!("{kills} kills: {} events acknowledged, {} held", acknowledged.len(), held.len());
    assert!(acknowledged.iter().all(|id| held.contains(id)));
    assert_eq!(archive.head().unwrap().events, held.len() as u64);
}

#[test]
fn a_publisher_fails_over_from_a_store_that_is_stopped_or_dead() {
    let server = Role::new(serve);
    let hive = TestHive::new();
    let [first, mut second, _third] = ["first", "second", "third"].map(|name| {
        let mut store = server.start(&hive, name);
        store.expect("serving");
        store
    });
    let mut events = client(&hive).stores(["first", "second", "third"]).unwrap();
    let mut acknowledger = || events.publish(Draft::new(1, ""), PATIENCE).unwrap().stores.remove(0);
    acknowledger();
    first.stop();
    assert_ne!(acknowledger(), "first");
    second.kill();
    assert_eq!(acknowledger(), "third");
    first.resume();
    eventually("the first catches up", || events.head("first", PATIENCE).unwrap().events >= 2);
}

#[test]
fn nothing_is_acknowledged_that_the_disk_has_not_confirmed() {
    let server = Role::new(|cue| {
        let _store = start(&cue);
        cue.hear();
        let calls = [libc::SYS_fsync, libc::SYS_fdatasync].map(|call| (call, Vec::new()));
        let arch = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(
            calls.into(),
            SeccompAction::Allow,
            SeccompAction::Errno(libc::EIO as u32),
            arch,
        );
        seccompiler::apply_filter_all_threads(&BpfProgram::try_from(filter.unwrap()).unwrap())
            .unwrap();
        cue.say("failing");
        cue.hear();
    });
    let hive = TestHive::new();
    let (mut store, mut events) = (server.start(&hive, "events"), client(&hive));
    let all = numbered(&mut events, 0..2);
    publish(&mut events, &all[..1]);
    store.tell("");
    store.expect("failing");
    for _ in 0..2 {
        assert_rejected(
            events.publish_signed(&all[1], PATIENCE),
            Reason::Storage,
            "full or failing",
        );
    }
    assert_eq!(everything(&mut events), all[..1]);
}

#[test]
fn a_full_disk_is_an_error_to_the_publisher_and_loses_nothing_acknowledged() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];
    let filler = Role::new(|cue| {
        let disk = cue.hive.path().with_file_name("disk");
        fs::create_dir(&disk).unwrap();
        mount("tmpfs", &disk, "tmpfs", MountFlags::empty(), c"size=16m").unwrap();
        // Once this is removed, all that follows fits, in whichever order it comes.
        fs::write(disk.join("other"), vec![1; 12 << 20]).unwrap();
        let start = |directory| Store::builder(directory).hive(&cue.hive);
        let (mut store, mut events) =
            (start(disk.clone()).start().unwrap(), cue.join("logger").events());
        let (mut acknowledged, mut refused) = (Vec::new(), Vec::new());
        while refused.len() < 30 {
            let batch: Vec<_> = [10, 3000, 90_000]
                .map(|len| events.sign(Draft::new(1, vec![0; len])).unwrap())
                .into();
            for (receipt, event) in
                events.publish_all_signed(&batch, PATIENCE).unwrap().into_iter().zip(batch)
            {
                if receipt.is_ok() { &mut acknowledged } else { &mut refused }.push(event);
                if receipt.is_err() {
                    assert_rejected(receipt, Reason::Storage, "free space on its disk");
                }
            }
        }
        assert!(
            acknowledged.len() > 30
                && store.next_problem().unwrap().unwrap().contains("disk is full")
        );
        assert_eq!(everything(&mut events), acknowledged);
        drop(store);
        let store = start(disk.clone()).start().unwrap();
        assert_eq!(everything(&mut events), acknowledged, "it opens again while the disk is full");

        let spare = start(disk.with_file_name("spare")).name("spare").start().unwrap();
        assert_eq!(
            events.publish(Draft::new(1, vec![0; 1 << 20]), PATIENCE).unwrap().stores,
            ["spare"]
        );
        fs::remove_file(disk.join("other")).unwrap();
        publish(&mut cue.join("again").events().stores(["events"]).unwrap(), &refused);
        eventually("both have all", || store.head() == spare.head());
        assert_eq!(store.head().events as usize, acknowledged.len() + refused.len() + 1);
    });
    if !works(CONTAINER) {
        return skip("user and mount namespaces");
    }
    let hive = TestHive::new();
    filler.start_under(CONTAINER, &hive, "").finish();
}

#[test]
fn a_store_on_a_full_disk_can_be_read_and_started_and_recovers_by_its_retention() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];
    let filler = Role::new(|cue| {
        let disk = cue.hive.path().with_file_name("disk");
        fs::create_dir(&disk).unwrap();
        mount("tmpfs", &disk, "tmpfs", MountFlags::empty(), c"size=24m").unwrap();
        let builder = Store::builder(disk.join("store")).hive(&cue.hive);
        let (store, mut events) = (builder.clone().start().unwrap(), cue.join("logger").events());
        let mut publish = || events.publish(Draft::new(1, vec![0; 500_000]), PATIENCE);
        let stored = (0..100).take_while(|_| publish().is_ok()).count() as u64;
        assert!((40..48).contains(&stored), "{stored}: the log must give way to the database");
        drop(store);
        fs::write(disk.join("logs"), vec![1; 24 << 20]).unwrap_err();

        let archive = hivesync::policy::events::Archive::open(disk.join("store")).unwrap();
        assert_eq!(archive.head().unwrap().events, stored);
        drop(archive);
        let store = builder.retention(std::time::Duration::from_secs(2)).start().unwrap();
        eventually("all have expired", || store.head().events == 0);
        eventually("it takes an event", || publish().is_ok());
    });
    if !works(CONTAINER) {
        return skip("user and mount namespaces");
    }
    filler.start_under(CONTAINER, &TestHive::new(), "").finish();
}
