use std::fs;
use std::os::unix::fs::PermissionsExt;

use hivesync::limits::{MAX_NODE_NAME_BYTES, MAX_PATH_BYTES};
use hivesync::{Hive, Key, SecretKey};
use hivesync_testkit::TestHive;

use crate::assert_refused;

#[test]
fn bad_names_are_refused_with_their_cause_and_make_no_file() {
    let hive = TestHive::new();
    let long = "x".repeat(MAX_PATH_BYTES + 1);
    let bad = [
        ("", "empty"),
        (&long, "limit"),
        ("..", ".."),
        ("a/../b", ".."),
        ("/a", "between"),
        ("a b", "' '"),
        ("a\0", "'\\0'"),
        ("a%b", "'%'"),
    ];
    for (name, cause) in bad {
        assert_refused(hive.node(name).join(), &["bad node name", cause]);
    }
    assert_refused(
        hive.node(&SecretKey::generate().unwrap().public().to_string()).join(),
        &["reads as a key"],
    );
    assert_refused(Hive::new(".."), &["bad hive name"]);
    assert!(!hive.path().exists());

    let node = hive.join(&long[..MAX_NODE_NAME_BYTES]);
    for (name, cause) in bad {
        assert_refused(node.table(name).create(), &["bad table name", cause]);
        assert_refused(node.watch(name), &["bad table name", cause]);
        assert_refused(node.publisher(name), &["bad topic name", cause]);
        assert_refused(node.subscribe(name), &["bad topic name", cause]);
        assert_refused(node.send(name, b""), &["bad node name", cause]);
    }
    assert_eq!(hive.files("").len(), 1);
    for name in [&long[1..], "bras/épaule.1", "腕"] {
        node.table(name).create().unwrap().commit().unwrap();
        node.publisher(name).unwrap();
    }
    assert_eq!(hive.hive().survey().unwrap().tables[0].name, "bras/épaule.1");
}

#[test]
fn a_name_and_a_key_belong_to_one_live_node() {
    let (hive, key) = (TestHive::new(), SecretKey::generate().unwrap());
    let arm = hive.node("arm").key(key.clone()).join().unwrap();
    assert_refused(hive.node("arm").join(), &["name \"arm\"", &std::process::id().to_string()]);
    assert_refused(hive.node("leg").key(key.clone()).join(), &["key", "node \"arm\""]);
    let reader = arm.watch("t").unwrap();
    drop(arm);
    assert_refused(hive.node("arm").join(), &["taken"]);
    drop(reader);
    assert_eq!(hive.node("arm").key(key.clone()).join().unwrap().key(), key.public());
}

#[test]
fn a_key_file_is_private_and_never_replaced() {
    let hive = TestHive::new();
    // The first test vector of RFC 8032.
    let hex = |text: &str| {
        std::array::from_fn(|at| u8::from_str_radix(&text[2 * at..][..2], 16).unwrap())
    };
    let key = SecretKey::from_seed(&hex(
        "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
    ));
    let public =
        Key::from_bytes(hex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"));
    let path = hive.scratch().join("key");
    key.save(&path).unwrap();
    assert_refused(SecretKey::generate().unwrap().save(&path), &["exists"]);
    assert_eq!(SecretKey::load(&path).unwrap().public(), public);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(public.to_string().parse::<Key>().unwrap(), public);
    assert_refused("0OIl".parse::<Key>(), &["not a key"]);
    for len in [0, 31, 33] {
        fs::write(&path, vec![1; len]).unwrap();
        assert_refused(SecretKey::load(&path), &["exactly 32"]);
    }
}

#[test]
fn clean_takes_only_what_no_live_process_uses() {
    let hive = TestHive::new();
    assert_eq!(hive.hive().clean().unwrap().files, 0);
    assert!(hive.hive().survey().unwrap().nodes.is_empty() && !hive.path().exists());
    let node = hive.join("node");
    for name in ["read", "idle"] {
        node.table(name).create().unwrap().commit().unwrap();
        node.publisher(name).unwrap();
    }
    let (mut reader, subscriber) = (node.watch("read").unwrap(), node.subscribe("read").unwrap());
    fs::write(hive.path().join("notes.data.txt"), "mine").unwrap();

    let cleaned = hive.hive().clean().unwrap();
    assert_eq!(
        (cleaned.files, cleaned.in_use, hive.files("idle").len(), hive.files("read").len()),
        (2, true, 0, 3)
    );
    assert_eq!(reader.latest().unwrap().tick(), 1);
    drop((reader, subscriber, node));
    assert!(!hive.hive().clean().unwrap().in_use);
    assert_eq!(hive.files(""), [hive.path().join("notes.data.txt")]);
}

#[test]
fn a_hive_under_a_guessable_name_refuses_a_trap() {
    struct Removed(Hive);
    impl Drop for Removed {
        fn drop(&mut self) {
            let _ = fs::remove_dir_all(self.0.path());
        }
    }
    let (decoy, hive) =
        (TestHive::new(), Removed(Hive::new(&format!("test-{:x}", fastrand::u64(..))).unwrap()));
    let (path, join) = (hive.0.path(), || decoy.node("node").hive(&hive.0).join());
    std::os::unix::fs::symlink(decoy.scratch(), path).unwrap();
    assert_refused(join(), &["symbolic link"]);
    fs::remove_file(path).unwrap();
    drop(join().unwrap());
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o7777, 0o700);
    fs::set_permissions(path, fs::Permissions::from_mode(0o777)).unwrap();
    assert_refused(join(), &["anyone can write"]);
    fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
    hive.0.clean().unwrap();
    assert!(!path.exists());
}

#[test]
fn what_is_absent_is_reported_with_the_hive_in_which_it_was_sought() {
    let hive = TestHive::new();
    assert_eq!(hive.hive().id().unwrap(), None);
    let node = hive.join("node");
    let label = format!("{:?} (id {:08x})", hive.path(), hive.hive().id().unwrap().unwrap());
    assert_refused(node.watch("t").unwrap().latest(), &[&label]);
    assert_refused(node.send("nobody", b""), &[&label]);
    assert_refused(node.send("rover:nobody", b""), &[&label]);
    assert_refused(node.presence().unwrap().send_to_any("grasp", b""), &[&label]);
}
