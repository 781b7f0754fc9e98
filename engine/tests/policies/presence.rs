use std::time::Duration;

use hivesync::Error;
use hivesync::policy::presence::{Notice, Presence};
use hivesync_testkit::{PATIENCE, Role, TestHive};

fn next(presence: &mut Presence) -> String {
    match presence.next(PATIENCE).unwrap() {
        Notice::Joined(member) => format!("+{} {}", member.name, member.capabilities.join(",")),
        Notice::Left(member) => format!("-{}", member.name),
        notice => panic!("{notice:?}"),
    }
}

#[test]
fn joining_and_leaving_are_pushed_and_a_death_is_noticed() {
    let arm = Role::new(|cue| {
        let _node = cue.node("arm").capabilities(["grasp", "wave"]).join().unwrap();
        cue.hear();
    });
    let hive = TestHive::new();
    let _early = hive.join("early");
    // This one would never look by itself in time.
    let mut sleeper =
        hive.node("sleeper").liveness_interval(10 * PATIENCE).join().unwrap().presence().unwrap();
    assert_eq!(next(&mut sleeper), "+early ");
    assert!(matches!(sleeper.next(Duration::ZERO), Err(Error::TimedOut)));
    let mut process = arm.start(&hive, "");
    assert_eq!(next(&mut sleeper), "+arm grasp,wave");
    process.tell("leave");
    assert_eq!(next(&mut sleeper), "-arm");

    drop(sleeper);
    let (mut presence, mut process) =
        (hive.join("watcher").presence().unwrap(), arm.start(&hive, ""));
    let mut seen = [next(&mut presence), next(&mut presence)];
    seen.sort();
    assert_eq!(seen, ["+arm grasp,wave", "+early "]);
    process.kill();
    assert_eq!(next(&mut presence), "-arm");
}

#[test]
fn the_capable_take_turns_a_full_one_is_passed_over_and_a_broadcast_counts() {
    let hive = TestHive::new();
    let mut presence = hive.join("planner").presence().unwrap();
    assert!(matches!(presence.send_to_any("grasp", b""), Err(Error::NobodyCan { .. })));
    let arms =
        ["left", "right"].map(|name| hive.node(name).capabilities(["grasp"]).join().unwrap());
    let camera = hive.join("camera");
    let mut chosen = |payload: &[u8]| presence.send_to_any("grasp", payload).map(|it| it.name);
    assert_ne!(chosen(b"").unwrap(), chosen(b"").unwrap());
    let mut inbox = arms[1].inbox().unwrap();
    let names: Vec<_> = (0..12)
        .map(|_| (chosen(&[0; 60_000]).unwrap(), while inbox.try_recv().unwrap().is_some() {}).0)
        .collect();
    assert_eq!(names.iter().filter(|name| *name == "left").count(), 2);

    let all = presence.broadcast(None, &[1; 60_000]).unwrap();
    assert_eq!((all.delivered, all.missed), (2, 1));
    assert_eq!(presence.broadcast(Some("grasp"), b"small").unwrap().delivered, 2);
    assert_eq!(camera.inbox().unwrap().try_recv().unwrap().unwrap().len(), 60_000);
    assert_eq!(presence.find("grasp").unwrap().len(), 2);
}

#[test]
fn bad_capabilities_are_refused() {
    let hive = TestHive::new();
    let refusal =
        |names: Vec<String>| hive.node("node").capabilities(names).join().unwrap_err().to_string();
    assert!(refusal(vec!["two words".into()]).contains("bad capability name"));
    assert!(refusal(vec!["!requests".into()]).contains("bad capability name"));
    assert!(refusal(vec!["x".repeat(100); 5]).contains("past the limit of 500"));
}
