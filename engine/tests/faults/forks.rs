//! Children of a process that has joined, and threads that end before it does.

#![allow(unsafe_code)]

use std::process::{Command, Stdio};

use hivesync::{Error, HiveError};
use hivesync_testkit::{Cue, Role, TestHive};
use nix::unistd::{ForkResult, fork};

use crate::checked::{TABLE, Writer};

/// Joins and forks. The child tries all that it inherited, drops it, and joins anew.
fn join_and_fork(cue: Cue) {
    let node = cue.join("parent");
    let (mut writer, mut reader) = (Writer::create(&node, 0), node.watch(TABLE).unwrap());
    let (mut publisher, mut inbox, mut waiter) =
        (node.publisher("t").unwrap(), node.inbox().unwrap(), node.waiter().unwrap());
    writer.commit();
    node.send("parent", b"kept").unwrap();
    let borrowed = inbox.try_recv().unwrap().unwrap();
    // SAFETY: the other threads are asleep and hold no lock that the child will need.
    match unsafe { fork() }.unwrap() {
        ForkResult::Child => {
            drop(borrowed);
            let refusals = [
                writer.table.commit().err(),
                publisher.publish(b"").err(),
                node.send("parent", b"").err(),
                node.watch("other").err(),
                reader.latest().err(),
                inbox.try_recv().err(),
                waiter.poll(&mut []).err(),
            ];
            assert!(
                refusals.iter().all(|error| matches!(error, Some(Error::Hive(HiveError::Forked)))),
                "{refusals:?}"
            );
            drop((writer, reader, publisher, inbox, waiter, node));
            let _node = cue.join("child");
            cue.say("forked");
            if cue.argument == "child stays" {
                cue.hear();
            }
            signal_hook::low_level::exit(0);
        }
        ForkResult::Parent { child } => {
            assert_eq!(
                nix::sys::wait::waitpid(child, None).unwrap(),
                nix::sys::wait::WaitStatus::Exited(child, 0)
            );
            assert_eq!(borrowed.payload(), b"kept");
            cue.say(format_args!("tick {}, {} reader", writer.commit(), writer.table.readers()));
            cue.hear();
        }
    }
}

fn names(hive: &TestHive) -> Vec<String> {
    hive.hive().survey().unwrap().nodes.into_iter().map(|node| node.name).collect()
}

#[test]
fn a_forked_child_can_neither_use_nor_end_nor_prolong_its_parents_node() {
    let forker = Role::new(join_and_fork);
    let hive = TestHive::new();
    let mut parent = forker.start(&hive, "child exits");
    parent.expect("forked");
    parent.expect("tick 2, 1 reader");
    let survey = hive.hive().survey().unwrap();
    assert_eq!(
        (survey.nodes.len(), survey.nodes[0].backlog, survey.tables[0].writer.as_deref()),
        (1, 1, Some("parent"))
    );
    assert!(hive.join("other").table(TABLE).create().is_err());
    parent.finish();

    let mut parent = forker.start(&hive, "child stays");
    parent.expect("forked");
    parent.kill();
    assert_eq!(names(&hive), ["child"]);
    assert_eq!(Writer::create(&hive.join("parent"), 0).commit(), 4);
    parent.tell("child, exit");
    assert_eq!(parent.hear_all(), [""; 0]);
}

#[test]
fn a_spawned_child_and_the_joining_threads_end_leave_liveness_right() {
    let spawner = Role::new(|cue| {
        let _writer = std::thread::scope(|scope| {
            scope.spawn(|| Writer::create(&cue.join("parent"), 0)).join().unwrap()
        });
        Command::new("true").status().unwrap();
        let mut child = Command::new("cat").stdout(Stdio::null()).spawn().unwrap();
        cue.say("spawned");
        child.wait().unwrap();
    });
    let hive = TestHive::new();
    let mut parent = spawner.start(&hive, "");
    parent.expect("spawned");
    assert_eq!(names(&hive), ["parent"]);
    parent.kill();
    assert_eq!(names(&hive), [""; 0]);
    Writer::create(&hive.join("parent"), 0);
}

#[test]
fn liveness_holds_where_the_kernel_offers_no_robust_list() {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
    let confined = Role::new(|cue| {
        let (denied, refusal) =
            ([(libc::SYS_get_robust_list, Vec::new())], SeccompAction::Errno(libc::ENOSYS as u32));
        let filter = SeccompFilter::new(
            denied.into(),
            SeccompAction::Allow,
            refusal,
            std::env::consts::ARCH.try_into().unwrap(),
        );
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        let node = cue.join("confined");
        node.send("confined", b"").unwrap();
        cue.say("joined");
        cue.hear();
    });
    let hive = TestHive::new();
    let (node, mut confined) = (hive.join("node"), confined.start(&hive, ""));
    confined.expect("joined");
    node.send("confined", b"").unwrap();
    confined.kill();
    assert!(matches!(node.send("confined", b""), Err(Error::Offline { unread: 1, .. })));
}
