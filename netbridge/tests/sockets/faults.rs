//! Bridges in processes of their own, under signals, seccomp and limits.

use std::net::TcpStream;

use hivesync::FieldSpec;
use hivesync_testkit::{Cue, Role};
use rustix::process::{Resource, Rlimit, setrlimit};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use super::*;

/// Runs a bridge and says its events, until the process is killed.
fn serve(cue: &Cue, name: &str, adjust: impl FnOnce(Config) -> Config, prepare: impl FnOnce()) {
    let mut bridge =
        Bridge::start(adjust(Config::new(key(name)).hive(&cue.hive).timeout(PATIENCE))).unwrap();
    prepare();
    bridge.addresses().iter().for_each(|address| cue.say(address));
    loop {
        std::iter::from_fn(|| bridge.next_event()).for_each(|event| cue.say(event));
        bridge.wait(&mut [], Duration::from_millis(20)).unwrap();
    }
}

fn private_kib(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

#[test]
fn a_peer_that_stops_reading_delays_nobody_costs_no_memory_and_then_gets_fresh_state() {
    let bridge = Role::new(|cue| {
        let [name, backend, url] = cue.argument.split(' ').collect::<Vec<_>>().try_into().unwrap();
        let adjust = |it: Config| match (it.backend(backend.parse().unwrap()), name) {
            (it, "rover") => it.listen(url.parse().unwrap()).peers([peer("base"), peer("console")]),
            (it, _) => it.peers([peer("rover").connect(url.parse().unwrap())]),
        };
        serve(&cue, name, adjust, || ());
    });
    everywhere(|backend, url| {
        let (origin, slow) = (TestHive::new(), TestHive::new());
        let mut rover = bridge.start(&origin, format!("rover {backend} {url}"));
        let url: Url = rover.hear().parse().unwrap();
        let (console, base) =
            (bridge.start(&slow, format!("console {backend} {url}")), Host::base(backend, url));
        let mut writer = origin
            .join("arm")
            .table("t")
            .fields([FieldSpec::u64("wide").array(2000)])
            .create()
            .unwrap();
        let (wide, mut random) =
            (writer.array::<u64>("wide", 2000).unwrap(), fastrand::Rng::with_seed(1));
        let mut readers =
            [&base.hive, &slow].map(|hive| hive.join("reader").watch("rover:t").unwrap());
        // Each tick is 16 KB, and is awaited by the first `waiting` readers.
        let mut commit = |ticks, waiting: usize| {
            for _ in 0..ticks {
                writer.set_array(wide, &[(); 2000].map(|()| random.u64(..))).unwrap();
                let tick = writer.commit().unwrap();
                for reader in &mut readers[..waiting] {
                    assert_eq!(reader.next(PATIENCE).unwrap().tick(), tick);
                }
            }
        };
        commit(5, 2);
        console.stop();
        commit(100, 1);
        let before = private_kib(rover.id());
        commit(600, 1);
        assert!(private_kib(rover.id()) < before + 2048, "9 MB have passed");
        console.resume();
        let mut backlog = 0;
        while readers[1].next(PATIENCE).unwrap().tick() < 705 {
            backlog += 1;
        }
        // One congestion window was on its way. That is about 15 ticks, and more on a busy machine,
        // whose round trips are longer. The kernel's buffers alone would have held over 250.
        assert!(backlog < 150, "{backlog}");
    });
}

#[test]
fn a_peer_that_is_killed_or_reboots_is_followed_at_once() {
    let bridge = Role::new(|cue| {
        let (backend, url) = cue.argument.split_once(' ').unwrap();
        let to_rover = peer("rover").connect(url.parse().unwrap());
        serve(&cue, "base", |it| it.backend(backend.parse().unwrap()).peers([to_rover]), || ());
    });
    everywhere(|backend, url| {
        let (rover, hives) =
            (Host::rover(backend, url, |it| it), [TestHive::new(), TestHive::new()]);
        let mut writers = hives
            .each_ref()
            .map(|hive| hive.join("arm").table("t").fields(["x"]).create().unwrap());
        for (writer, value) in writers.iter_mut().zip([1.0, 2.0]) {
            writer.set_values("x", &[hivesync::Value::F64(value)]).unwrap();
            writer.commit().unwrap();
        }
        let mut reader = rover.hive.join("reader").watch("base:t").unwrap();
        let x = reader.field::<f64>("x").unwrap();
        // The same hive with no new write, and then a new one at the same tick. The second bridge
        // is only stopped, so that its link neither closes nor times out.
        let mut stopped = Vec::new();
        for (life, (hive, value)) in
            (1..).zip([(&hives[0], 1.0), (&hives[0], 1.0), (&hives[1], 2.0)])
        {
            let mut base = bridge.start(hive, format!("{backend} {}", rover.url()));
            eventually("the mirror agrees", || {
                rover.link("base").counts.connections == life
                    && reader.latest().is_ok_and(|it| it.writer_alive() && it.get(x) == value)
            });
            if life == 1 {
                _ = base.kill()
            } else {
                base.stop()
            }
            stopped.push(base);
        }
        eventually("two ticks are counted", || rover.link("base").counts.ticks_received == 2);
    });
}

#[test]
fn large_samples_that_a_capped_link_leaves_out_are_counted_at_that_hop() {
    everywhere(|backend, url| {
        let capped = peer("base").max_bytes_per_second(2_000_000);
        let rover =
            Host::start("rover", backend, |it| it.listen(url.parse().unwrap()).peers([capped]));
        let base = Host::base(backend, rover.url());
        let mut frames = base.hive.join("viewer").subscribe("rover:frames").unwrap();
        let mut camera = rover.hive.join("camera").publisher("frames").unwrap();
        eventually("it has subscribed", || camera.subscribers() == 1);
        (1..=250).for_each(|number| camera.publish(&[number; 60_000]).unwrap());
        let mut accounted = 0;
        while accounted < 250 {
            let sample = frames.recv(PATIENCE).unwrap();
            accounted += sample.missed() + 1;
            assert!(sample.payload() == [accounted as u8; 60_000]);
        }
        eventually("both sides have counted", || {
            let (sent, got) = (rover.link("base").counts, base.link("rover").counts);
            sent.samples_sent + sent.samples_skipped == 250
                && got.samples_missed == sent.samples_skipped
        });
        assert!(rover.link("base").counts.samples_skipped > 0);
    });
}

#[test]
fn where_io_uring_is_denied_the_bridge_falls_back_and_says_so_once() {
    let confined = Role::new(|cue| {
        let denied = [(libc::SYS_io_uring_setup, Vec::new())];
        let (refusal, machine) =
            (SeccompAction::Errno(cue.number() as u32), std::env::consts::ARCH.try_into());
        let filter =
            SeccompFilter::new(denied.into(), SeccompAction::Allow, refusal, machine.unwrap());
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        serve(&cue, "rover", |it| it.listen(TCP.parse().unwrap()).peers([peer("base")]), || ());
    });
    // Docker's answers, and that of a kernel which does not know the flags.
    for (errno, reason) in
        [(libc::EPERM, "denied"), (libc::ENOSYS, "denied"), (libc::EINVAL, "too old")]
    {
        let hive = TestHive::new();
        let mut rover = confined.start(&hive, errno);
        let (url, said) = (rover.hear().parse().unwrap(), rover.hear());
        assert!(said.starts_with("falling back on epoll") && said.contains(reason), "{said}");
        let base = Host::base(Backend::Epoll, url);
        hive.join("arm").table("t").fields(["x"]).create().unwrap().commit().unwrap();
        base.hive.join("reader").watch("rover:t").unwrap().next(PATIENCE).unwrap();
        assert!(rover.hear().contains("is up"));
    }
}

#[test]
fn a_listener_that_runs_out_of_descriptors_recovers() {
    let short = Role::new(|cue| {
        let adjust = |it: Config| {
            it.backend(cue.argument.parse().unwrap())
                .listen(TCP.parse().unwrap())
                .peers([peer("base")])
        };
        serve(&cue, "rover", adjust, || {
            setrlimit(Resource::Nofile, Rlimit { current: Some(24), maximum: Some(24) }).unwrap()
        });
    });
    for &backend in Backend::ALL {
        let hive = TestHive::new();
        let mut rover = short.start(&hive, backend);
        let url: Url = rover.hear().parse().unwrap();
        let crowd: Vec<_> =
            (0..40).map(|_| TcpStream::connect((url.host(), url.port())).unwrap()).collect();
        let descriptors = || std::fs::read_dir(format!("/proc/{}/fd", rover.id())).unwrap().count();
        eventually("it has run out", || descriptors() >= 24);
        drop(crowd);
        Host::base(backend, url);
        eventually("it has closed the others", || descriptors() < 16);
    }
}
