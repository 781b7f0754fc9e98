//! Namespaces, users and small file systems.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use hivesync::{Error, HiveError, Node};
use hivesync_testkit::{Cue, PATIENCE, Role, TestHive, skip, works};
use nix::unistd::{Gid, Uid, geteuid, setgid, setgroups, setuid};
use rustix::mount::{MountFlags, mount};

use crate::checked::{TABLE, Writer, check_tick};

#[test]
fn two_containers_whose_processes_share_an_id_share_a_hive() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--pid", "--kill-child"];
    let writer = Role::new(|cue| {
        let node = cue.join("writer");
        let (mut writer, mut inbox) = (Writer::create(&node, 0), node.inbox().unwrap());
        cue.say(std::process::id());
        while inbox.recv(PATIENCE).is_ok() {
            writer.commit();
        }
    });
    let reader = Role::new(|cue| {
        let node = cue.join("reader");
        let mut reader = node.watch(TABLE).unwrap();
        for number in 1..=100 {
            node.send("writer", b"more").unwrap();
            let tick = reader.next(PATIENCE).unwrap();
            assert_eq!((check_tick(&tick), tick.writer_alive()), (number, true));
        }
        cue.say(std::process::id());
        assert!(matches!(reader.next(PATIENCE), Err(Error::WriterGone { .. })));
    });
    if !works(CONTAINER) {
        return skip("user and PID namespaces");
    }
    let hive = TestHive::new();
    let mut writer = writer.start_under(CONTAINER, &hive, "");
    writer.expect("1");
    let mut reader = reader.start_under(CONTAINER, &hive, "");
    reader.expect("1");
    assert_eq!(hive.hive().survey().unwrap().nodes.len(), 2);
    writer.kill();
    reader.finish();
}

const GROUP: u32 = 54_320;

/// Joins as the user that the argument gives, writes a tick, and says what came of it.
fn visit(cue: Cue) {
    let (uid, settings) = cue.argument.split_once(' ').unwrap();
    let (uid, groups) = (
        uid.parse().unwrap(),
        if settings.contains("member") { vec![Gid::from_raw(GROUP)] } else { vec![] },
    );
    setgroups(&groups).and(setgid(Gid::from_raw(uid))).and(setuid(Uid::from_raw(uid))).unwrap();
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
    let hive = if settings.contains("grant") {
        cue.hive.clone().with_group(GROUP.to_string())
    } else {
        cue.hive.clone()
    };
    match Node::builder("visitor").hive(&hive).join() {
        Ok(node) => {
            node.publisher("topic").unwrap().publish(b"").unwrap();
            node.send("visitor", b"").unwrap();
            node.waiter().unwrap().descriptor().unwrap();
            Writer::create(&node, uid as u64 % 2 * 300).commit();
            cue.say(format_args!(
                "tick {}",
                check_tick(&node.watch(TABLE).unwrap().snapshot().unwrap())
            ));
            // Leaves what a crash leaves.
            signal_hook::low_level::exit(0);
        }
        Err(error) => cue.say(error),
    }
}

#[test]
fn users_share_a_hive_only_where_the_group_was_granted() {
    let visitor = Role::new(visit);
    if !geteuid().is_root()
        || !works(&["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups"])
    {
        return skip("root, to act as other users");
    }
    let [owned, roots] = [(); 2].map(|()| TestHive::new());
    let visit = |hive: &TestHive, who: &str| {
        fs::set_permissions(hive.scratch(), fs::Permissions::from_mode(0o1777)).unwrap();
        let mut visitor = visitor.start(hive, who);
        (visitor.hear(), visitor.finish()).0
    };
    let assert_denied = |hive: &TestHive, who: &str, owner: &str| {
        let said = visit(hive, who);
        let parts = ["permission denied", hive.path().to_str().unwrap(), owner, "HIVESYNC_GROUP"];
        assert!(parts.iter().all(|part| said.contains(part)), "{said}");
    };
    assert_eq!(visit(&owned, "54322 member"), "tick 1");
    assert_denied(&owned, "54321 member", "uid 54322");
    // Root's files in a user's hive are the user's.
    assert_eq!([visit(&owned, "0 -"), visit(&owned, "54322 -")], ["tick 2", "tick 3"]);
    assert_eq!(
        [visit(&owned, "54322 member grant"), visit(&owned, "54321 member")],
        ["tick 4", "tick 5"]
    );
    assert_eq!(visit(&owned, "54322 member"), "tick 6");
    assert_denied(&owned, "54323 -", "uid 54322");
    assert!(owned.files("").iter().all(|file| file.metadata().unwrap().mode() & 0o007 == 0));

    assert_eq!(visit(&roots, "0 -"), "tick 1");
    assert_denied(&roots, "54321 member", "user root");
    assert_eq!([visit(&roots, "0 grant"), visit(&roots, "54321 member")], ["tick 2", "tick 3"]);
}

/// A node as most are: a table of its own, and two lanes.
fn small_node(cue: &Cue, number: usize) -> hivesync::Result<(Node, hivesync::TableWriter)> {
    let node = cue.node(&format!("node-{number}")).join()?;
    let mut table =
        node.table(node.name()).fields((0..30).map(|field| format!("field {field}"))).create()?;
    table.commit()?;
    for other in [number, number.saturating_sub(1)] {
        node.send(&format!("node-{other}"), b"hello")?;
    }
    Ok((node, table))
}

#[test]
fn a_full_file_system_is_an_error_at_creation_and_never_a_crash_later() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];
    let filler = Role::new(|cue| {
        let parent = cue.hive.path().parent().unwrap();
        mount("tmpfs", parent, "tmpfs", MountFlags::empty(), c"size=64m").unwrap();
        // A node that never reads cannot have its lanes crowd the others out.
        let (deaf, sender) = (cue.join("deaf"), cue.join("sender"));
        let refusal =
            std::iter::repeat_with(|| sender.clone().send("deaf", b"")).find_map(Result::err);
        assert!(matches!(refusal, Some(Error::Full { .. })), "{refusal:?}");
        fs::write(parent.join("rest"), vec![1; 30 << 20])
            .and(fs::remove_file(parent.join("rest")))
            .unwrap();
        drop((deaf, sender));

        let mut nodes = Vec::new();
        let error = loop {
            match small_node(&cue, nodes.len()) {
                Ok(node) => nodes.push(node),
                Err(error) => break error,
            }
        };
        assert!(
            matches!(error, Error::Hive(HiveError::NoRoom { need_bytes, free_bytes, .. }) if free_bytes < need_bytes)
        );
        cue.say(nodes.len());
        cue.say(error);
        // With not one page left, every page of every ring is written for the first time.
        fs::write(parent.join("rest"), vec![1; 1 << 20]).unwrap_err();
        for (node, table) in &mut nodes {
            (0..3000).for_each(|_| _ = table.commit().unwrap());
            while node.send(node.name(), &[1; 5000]).is_ok() {}
        }
        let (fields, table) = (nodes[0].1.fields().len(), &mut nodes[0].1);
        table.add_fields((0..1000).map(|field| field.to_string())).unwrap_err();
        assert_eq!((table.fields().len(), table.commit().unwrap()), (fields, 3002));
        nodes.truncate(nodes.len() - 2);
        cue.hive.clean().unwrap();
        small_node(&cue, nodes.len()).unwrap();
    });
    if !works(CONTAINER) {
        return skip("user and mount namespaces");
    }
    let hive = TestHive::new();
    let mut filler = filler.start_under(CONTAINER, &hive, "");
    let (nodes, error) = (filler.hear().parse::<usize>().unwrap(), filler.hear());
    println!("{nodes} small nodes fit into 64 MiB");
    assert!(nodes >= 100);
    assert!(
        ["bytes are needed", "are free", "--shm-size"].iter().all(|part| error.contains(part)),
        "{error}"
    );
    filler.finish();
}
