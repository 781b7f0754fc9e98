//! Parameters within one hive, and their file.

use std::fs;
use std::time::Duration;

use hivesync::data::Datum;
use hivesync::dynamic::{DirectoryChange, Entry, EntryKind};
use hivesync::params::Param;
use hivesync::{Data, Error, Node};
use hivesync_testkit::{PATIENCE, Role, TestHive, eventually};

use crate::assert_refused;

#[derive(Data, Debug, Clone, PartialEq)]
struct Gains {
    p: f32,
    d: f32,
}

#[test]
fn the_owner_validates_and_several_are_set_as_one_change_or_not_at_all() {
    let hive = TestHive::new();
    let arm = hive.join("arm");
    let kp = arm.param("kp", 40.0).range(0.0..=200.0).declare().unwrap();
    let even = |count: &u8| if count.is_multiple_of(2) { Ok(()) } else { Err("it is odd".into()) };
    let count = arm.param("count", 2_u8).validate(even).declare().unwrap();
    let mut gains = arm.param("gains", Gains { p: 0.1, d: 0.0 }).max(0.1).declare().unwrap();
    let mut params = hive.join("tuner").params("arm").unwrap();

    assert_refused(
        params.set("kp", 201, PATIENCE),
        &["\"arm/kp\"", "201 is above its maximum of 200"],
    );
    assert_refused(params.set("kp", f64::NAN, PATIENCE), &["NaN"]);
    assert_refused(
        params.set("kp", "fast", PATIENCE),
        &["\"fast\" is not a value of the type f64"],
    );
    assert_refused(params.set("count", 2.5, PATIENCE), &["2.5", "u8"]);
    assert_refused(
        params.set_all([("kp", 1), ("count", 3)], PATIENCE),
        &["\"arm/count\"", "it is odd"],
    );
    assert_refused(params.set_all([("kp", 1), ("ki", 3)], PATIENCE), &["\"arm/ki\"", "no such"]);
    assert_refused(kp.set(-1.0), &["below its minimum of 0"]);
    assert_eq!((kp.get(), count.get()), (40.0, 2));

    params.set_all([("kp", 1), ("count", 4)], PATIENCE).unwrap();
    params.set("gains", Datum::Struct(vec![("d".into(), 0.05.into())]), PATIENCE).unwrap();
    assert_eq!((kp.get(), count.get(), gains.value()), (1.0, 4, &Gains { p: 0.1, d: 0.05 }));
    params.reset(["kp"], PATIENCE).unwrap();
    assert_eq!((kp.get(), params.get("kp", PATIENCE).unwrap().value), (40.0, 40.0.into()));

    assert_refused(arm.param("kp", 1).declare(), &["already"]);
    assert_refused(arm.param("low", 1).min(2).declare(), &["its default is wrong"]);
    assert_refused(arm.param("a/b", 1).declare(), &["bad parameter name"]);
    assert_refused(
        hive.join("other").params("leg").unwrap().set("kp", 1, PATIENCE),
        &["no parameter \"leg/kp\""],
    );
}

#[test]
fn a_control_loop_never_sees_half_a_change() {
    let hive = TestHive::new();
    let arm = hive.join("arm");
    let [a, b] = ["a", "b"].map(|name| arm.param(name, 0_u32).declare().unwrap());
    let mut params = arm.params("arm").unwrap();
    let tuner = std::thread::spawn(move || {
        (1..=300).for_each(|step| params.set_all([("a", step), ("b", step)], PATIENCE).unwrap());
    });
    while !tuner.is_finished() {
        let (left, right) = a.together(|| (a.get(), b.get()));
        assert_eq!(left, right);
    }
    tuner.join().unwrap();
    assert_eq!(b.get(), 300);
}

#[test]
fn parameters_are_listed_and_watched_until_their_owner_is_killed() {
    let owner = Role::new(|cue| {
        let _kp = cue.join("arm").param("kp", 1.5).unit("N/m").declare().unwrap();
        cue.hear();
    });
    let hive = TestHive::new();
    let node = hive.join("tuner");
    let mut params = node.params("arm").unwrap();
    let mut directory = node.directory().unwrap();
    assert!(params.list(PATIENCE).unwrap().is_empty());
    let mut process = owner.start(&hive, "");

    let entry = Entry::new(EntryKind::Param, "arm/kp");
    while directory.next(PATIENCE).unwrap() != DirectoryChange::Added(entry.clone()) {}
    let nodes = directory.entries().unwrap().into_iter().filter(|it| it.kind == EntryKind::Node);
    assert_eq!(nodes.map(|it| it.name).collect::<Vec<_>>(), ["arm", "tuner"]);
    assert_eq!(params.next(PATIENCE).unwrap().spec.unit(), Some("N/m"));
    node.params("arm").unwrap().set("kp", 2, PATIENCE).unwrap();
    assert_eq!(params.next(PATIENCE).unwrap().value, 2.0.into());

    // A request that its caller has given up on is never carried out.
    process.stop();
    assert!(matches!(params.set("kp", 3, Duration::from_millis(50)), Err(Error::TimedOut)));
    process.resume();
    assert_refused(params.set("none", 0, PATIENCE), &["no such"]);
    assert_eq!(params.get("kp", PATIENCE).unwrap().value, 2.0.into());

    process.kill();
    while directory.next(PATIENCE).unwrap() != DirectoryChange::Removed(entry.clone()) {}
    assert!(params.list(PATIENCE).unwrap().is_empty());
}

fn persistent(node: &Node, name: &str) -> Param<f64> {
    node.param(name, 1.0).range(0.0..=100.0).persist().declare().unwrap()
}

#[test]
fn a_file_that_people_have_spoilt_is_reported_by_line_and_not_lost() {
    let hive = TestHive::new();
    let path = hive.scratch().join("params/arm.toml");
    let text = "\u{FEFF}# Tuned by hand.\r\na = 2 # gently\r\nb = 900\r\nc = [3,\r\nd = 4\r\nd = 5\r\nold = 6\r\n[e]\r\nf = 7\r\n";
    fs::create_dir(path.parent().unwrap()).unwrap();
    fs::write(&path, text).unwrap();
    let join = || hive.node("arm").state_directory(hive.scratch()).join().unwrap();
    let declare = |arm: &Node| ["a", "b", "c", "d", "e.f"].map(|name| persistent(arm, name));
    let arm = join();
    let all = declare(&arm);
    assert_eq!(all.each_ref().map(Param::get), [2.0, 1.0, 1.0, 4.0, 7.0]);
    let mut params = arm.params("arm").unwrap();
    let mut problem = |name| params.get(name, PATIENCE).unwrap().problem.unwrap_or_default();
    assert!(problem("b").contains("arm.toml\", line 3: 900 is above"), "{}", problem("b"));
    assert!(problem("c").contains("line 4") && problem("a").is_empty());
    assert_eq!(fs::read_to_string(&path).unwrap(), text);

    params.set_all([("a", 8), ("c", 9), ("e.f", 10)], PATIENCE).unwrap();
    params.reset(["d"], PATIENCE).unwrap();
    let saved = fs::read_to_string(&path).unwrap();
    for kept in ["# Tuned by hand.", "a = 8.0 # gently", "b = 900", "old = 6", "[e]\nf = 10.0"] {
        assert!(saved.contains(kept), "{saved}");
    }
    assert_eq!(fs::read_to_string(path.with_extension("toml.bak")).unwrap(), text);
    drop((params, all, arm));
    let arm = join();
    let all = declare(&arm);
    assert_eq!(all.each_ref().map(Param::get), [8.0, 1.0, 9.0, 1.0, 10.0]);

    // A value that cannot be kept is not used.
    fs::create_dir(path.with_extension("toml.new")).unwrap();
    assert_refused(all[0].set(11.0), &["cannot write", "arm.toml"]);
    assert_eq!(all[0].get(), 8.0);
}

#[test]
fn a_kill_at_any_moment_leaves_a_file_with_the_last_accepted_change_or_a_later_one() {
    let owner = Role::new(|cue| {
        let arm = cue.node("arm").state_directory(cue.hear()).join().unwrap();
        let [a, b] = ["a", "b"].map(|name| arm.param(name, 0_u64).persist().declare().unwrap());
        assert_eq!(a.get(), b.get());
        let mut params = arm.params("arm").unwrap();
        loop {
            let value = a.get();
            cue.say(value);
            params.set_all([("a", value + 1), ("b", value + 1)], PATIENCE).unwrap();
        }
    });
    let hive = TestHive::new();
    let mut accepted = 0;
    for _ in 0..20 {
        let mut process = owner.start(&hive, "");
        process.tell(hive.scratch().to_str().unwrap());
        assert!(process.hear().parse::<u64>().unwrap() >= accepted);
        eventually("it has set one", || process.hear().parse::<u64>().unwrap() > accepted);
        std::thread::sleep(Duration::from_micros(fastrand::u64(..2000)));
        process.kill();
        accepted = process.hear_all().last().map_or(accepted + 1, |last| last.parse().unwrap());
    }
}
