//! Other mounts, a private `/tmp`, locked memory and `/dev/shm`s of odd sizes.

use std::fs::{self, File};

use hivesync::{Error, Hive, HiveError};
use hivesync_testkit::{PATIENCE, Role, TestHive, skip, works};
use rustix::mount::{MountFlags, mount, mount_bind};

use crate::{MB, is_whole, send};

const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];

/// Runs the role in a container, and returns false if there can be none.
fn run_contained(role: &Role, hive: &TestHive) -> bool {
    let is_possible = works(CONTAINER);
    if is_possible {
        role.start_under(CONTAINER, hive, "").finish();
    } else {
        skip("user and mount namespaces");
    }
    is_possible
}

fn mount_tmpfs(path: &str, options: &std::ffi::CStr) {
    mount("tmpfs", path, "tmpfs", MountFlags::empty(), options).unwrap();
}

/// The sizes of the pools in `/dev/shm`.
fn pool_bytes() -> Vec<u64> {
    let files = fs::read_dir("/dev/shm").unwrap().map(Result::unwrap);
    let pools = files.filter(|file| file.path().extension().is_some_and(|it| it == "data"));
    pools.map(|file| file.metadata().unwrap().len()).collect()
}

#[test]
fn a_hive_that_is_mounted_at_another_path_has_the_same_topics() {
    let container = Role::new(|cue| {
        let mut frames = cue.join("host").bulk("front").subscribe().unwrap();
        let elsewhere = cue.hive.path().with_file_name("elsewhere");
        fs::create_dir(&elsewhere).unwrap();
        mount_bind(cue.hive.path(), &elsewhere).unwrap();
        let node = cue.node("camera").hive(&Hive::at(elsewhere)).join().unwrap();
        let mut camera = node.bulk("front").publisher(MB).unwrap();
        send(&mut camera, 7);
        assert_eq!(frames.recv(PATIENCE).unwrap()[0], 7);
    });
    run_contained(&container, &TestHive::new());
}

#[test]
fn a_private_tmp_is_an_error_whose_remedy_works() {
    let service = Role::new(|cue| {
        let shared = cue.hive.path().with_file_name("shared");
        fs::create_dir(&shared).unwrap();
        mount_bind("/tmp/iceoryx2", &shared).unwrap();
        mount_tmpfs("/tmp", c"size=8m");
        let topic = cue.join("service").bulk("front");
        let error = topic.clone().subscribe().unwrap_err().to_string();
        assert!(error.contains("PrivateTmp=yes, add BindPaths=/tmp/iceoryx2"), "{error}");
        mount_bind(&shared, "/tmp/iceoryx2").unwrap();
        send(&mut topic.publisher(MB).unwrap(), 7);
    });
    let hive = TestHive::new();
    let _frames = hive.join("host").bulk("front").subscribe().unwrap();
    if run_contained(&service, &hive) {
        assert_eq!(hive.hive().survey().unwrap().topics[0].published, 1);
    }
}

#[test]
fn the_files_in_tmp_are_locked_against_ageing_and_their_loss_is_an_error() {
    let container = Role::new(|cue| {
        ["/dev/shm", "/tmp"].into_iter().for_each(|path| mount_tmpfs(path, c"size=64m"));
        let node = cue.node("node").hive(&Hive::at("/dev/shm/hive")).join().unwrap();
        let camera = node.bulk("front").publisher(MB).unwrap();
        // As systemd-tmpfiles does before it looks into a directory.
        assert!(File::open("/tmp/iceoryx2").unwrap().try_lock().is_err());
        fs::remove_dir_all("/tmp/iceoryx2/services").unwrap();
        let error = node.bulk("front").subscribe().unwrap_err().to_string();
        assert!(error.contains("files there were removed"), "{error}");
        drop(camera);
        let mut frames = node.bulk("front").subscribe().unwrap();
        let mut camera = node.bulk("front").publisher(MB).unwrap();
        send(&mut camera, 7);
        assert_eq!(frames.recv(PATIENCE).unwrap()[0], 7);
    });
    run_contained(&container, &TestHive::new());
}

#[test]
fn pools_are_as_large_as_was_asked_and_together_never_larger_than_the_room() {
    let container = Role::new(|cue| {
        ["/dev/shm", "/tmp"].into_iter().for_each(|path| mount_tmpfs(path, c"size=64m"));
        let node = cue.node("node").hive(&Hive::at("/dev/shm/hive")).join().unwrap();
        let _first = node.bulk("first").frames(2).publisher(6 * MB).unwrap();
        assert_eq!(pool_bytes()[0] / MB as u64, 12);
        let _more = ["second", "third"].map(|name| node.bulk(name).publisher(6 * MB).unwrap());
        let refusal = node.bulk("fourth").publisher(6 * MB).unwrap_err();
        assert!(matches!(refusal, Error::Hive(HiveError::NoRoom { .. })));
        assert!(pool_bytes().iter().sum::<u64>() < 60 * MB as u64);
    });
    run_contained(&container, &TestHive::new());
}

#[test]
fn a_dev_shm_with_no_limit_is_not_taken_for_full() {
    let container = Role::new(|cue| {
        ["/dev/shm", "/tmp"].into_iter().for_each(|path| mount_tmpfs(path, c"size=0"));
        let node = cue.node("node").hive(&Hive::at("/dev/shm/hive")).join().unwrap();
        let mut frames = node.bulk("front").subscribe().unwrap();
        let mut camera = node.bulk("front").publisher(MB).unwrap();
        send(&mut camera, 7);
        assert_eq!(frames.recv(PATIENCE).unwrap()[0], 7);
    });
    run_contained(&container, &TestHive::new());
}

#[test]
fn a_pool_that_grows_keeps_the_order_and_the_loans_that_were_out() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut frames = node.bulk("front").depth(4).subscribe().unwrap();
    let mut camera = node.bulk("front").frames(2).publisher(MB).unwrap();
    assert!(frames.try_recv().unwrap().is_none());
    send(&mut camera, 0);
    let loans = (1..20).map(|byte| {
        let mut loan = camera.loan(MB).unwrap();
        loan.fill(byte);
        loan
    });
    for (byte, loan) in (0..).zip(loans.collect::<Vec<_>>()) {
        loan.publish().unwrap();
        let frame = frames.recv(PATIENCE).unwrap();
        assert!(frame[0] == byte && frame.missed() == 0 && is_whole(&frame), "{byte}");
    }
}
