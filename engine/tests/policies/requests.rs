use std::time::Duration;

use hivesync::policy::requests::{Call, Exchange, Incoming, Request};
use hivesync::stf::{Belief, Dual, Goal, Term};
use hivesync::{Error, Fault};
use hivesync_testkit::{PATIENCE, Role, TestHive};

use crate::exchange;

fn request(server: &mut Exchange) -> Request {
    match server.next(PATIENCE).unwrap() {
        Incoming::Request(request) => request,
        other => panic!("{other:?}"),
    }
}

fn outcome(caller: &mut Exchange) -> hivesync::Result<Vec<u8>> {
    match caller.next(PATIENCE).unwrap() {
        Incoming::Reply(_, outcome) => outcome,
        other => panic!("{other:?}"),
    }
}

#[test]
fn thousands_of_calls_at_once_are_answered_in_any_order() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["echo"]));
    let serving = std::thread::spawn(move || {
        let requests: Vec<_> = (0..3000).map(|_| request(&mut server)).collect();
        for request in requests.into_iter().rev() {
            assert_eq!((request.sender_name(), request.timeout()), ("caller", Some(PATIENCE)));
            let arguments = request.arguments().to_vec();
            server.reply(request, &arguments).unwrap();
        }
        server.flush(PATIENCE).unwrap();
    });
    let start = |number: u16| {
        let arguments = number.to_le_bytes().repeat(100);
        let call = Call::new("server", "echo", &arguments);
        (
            caller
                .start([call, call.urgent(), call.compressed()][usize::from(number % 3)], PATIENCE)
                .unwrap(),
            arguments,
        )
    };
    let mut expected: std::collections::HashMap<_, _> = (0..3000).map(start).collect();
    while !expected.is_empty() {
        let Incoming::Reply(id, reply) = caller.next(PATIENCE).unwrap() else { panic!() };
        assert_eq!(reply.unwrap(), expected.remove(&id).unwrap());
    }
    serving.join().unwrap();
}

#[test]
fn each_way_to_fail_has_its_type() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["grasp"]));
    let (plain, mut call) = (hive.join("plain"), |to, arguments: &[u8], timeout| {
        caller.call(Call::new(to, "grasp", arguments), timeout).map(drop)
    });
    assert!(matches!(call("nobody", b"", PATIENCE), Err(Error::Offline { .. })));
    assert!(matches!(call("plain", b"", PATIENCE), Err(Error::NoRequests { .. })));
    assert!(matches!(call("server", &[0; 65_001], PATIENCE), Err(Error::Oversize { .. })));
    assert!(matches!(call("server", b"", Duration::from_millis(5)), Err(Error::TimedOut)));
    assert!(
        matches!(plain.exchange(), Err(Error::Misuse(_)))
            && plain.inbox().unwrap().try_recv().unwrap().is_none()
    );

    for method in ["wave", "grasp", "grasp"] {
        caller.start(Call::new("server", method, b""), PATIENCE).unwrap();
    }
    let (refused, too_long) = (request(&mut server), request(&mut server));
    server.fail(refused, &Fault::new(100, "too heavy")).unwrap();
    assert!(matches!(server.reply(too_long, &[0; 65_001]), Err(Error::Oversize { .. })));
    for (code, text) in [
        (Fault::UNKNOWN_METHOD, "it offers [\"grasp\"]"),
        (100, "too heavy"),
        (Fault::FAILED, "past the limit"),
    ] {
        assert!(
            matches!(outcome(&mut caller), Err(Error::Fault(it)) if it.code == code && it.message.contains(text))
        );
    }
}

#[test]
fn a_call_fails_when_its_server_dies_but_not_when_that_replies_and_exits() {
    let server = Role::new(|cue| {
        let mut server = cue.node("server").requests().join().unwrap().exchange().unwrap();
        server.offer("work", "Works").unwrap();
        cue.say("ready");
        let request = request(&mut server);
        cue.say("asked");
        cue.hear();
        server.reply(request, b"done").unwrap();
    });
    let hive = TestHive::new();
    let mut caller = exchange(&hive, "caller", &[]);
    for dies in [true, false] {
        let mut process = server.start(&hive, "");
        process.expect("ready");
        assert_eq!(caller.methods_of("server", PATIENCE).unwrap()["work"], "Works");
        caller.start(Call::new("server", "work", b""), Duration::MAX).unwrap();
        process.expect("asked");
        if dies {
            process.kill();
            assert!(matches!(outcome(&mut caller), Err(Error::Offline { .. })));
        } else {
            process.finish();
            assert_eq!(outcome(&mut caller).unwrap(), b"done");
        }
    }
}

#[test]
fn beliefs_reach_those_who_want_them_and_a_goal_one_who_can() {
    let hive = TestHive::new();
    let (mut planner, mut deaf) = (exchange(&hive, "planner", &[]), exchange(&hive, "deaf", &[]));
    let node = hive.node("arm").capabilities(["grasp"]).requests().join().unwrap();
    let (mut arm, mut waiter) = (node.exchange().unwrap(), node.waiter().unwrap());
    arm.accept_beliefs();
    arm.accept_goals();
    let dual = Dual { value: 0.5, rate: -0.25 };
    let belief =
        Belief { id: [1; 16], confidence: dual, content: Term::Bool(true), sources: Vec::new() };
    let goal = Goal { id: [2; 16], priority: dual, deadline_ns: Some(7), content: Term::Nil };
    assert_eq!(planner.broadcast_belief(&belief).unwrap().delivered, 2);
    assert!(matches!(planner.delegate("fly", &goal, PATIENCE), Err(Error::NobodyCan { .. })));
    planner.delegate("grasp", &goal, PATIENCE).unwrap();

    assert_eq!(waiter.wait(&mut [&mut node.inbox().unwrap(), &mut arm], PATIENCE).unwrap(), 1);
    assert!(
        matches!(arm.next(Duration::ZERO), Ok(Incoming::Belief(it)) if it.belief().unwrap() == belief)
    );
    let Incoming::Goal(request) = arm.next(PATIENCE).unwrap() else { panic!() };
    assert_eq!(request.goal().unwrap(), goal);
    arm.reply(request, b"reached").unwrap();
    assert_eq!(outcome(&mut planner).unwrap(), b"reached");
    assert!(matches!(deaf.next(Duration::ZERO), Err(Error::TimedOut)));
}

#[test]
fn a_steady_call_and_its_reply_allocate_nothing() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["echo"]));
    let count = |round: &mut dyn FnMut()| {
        (0..10).for_each(|_| round());
        allocation_counter::measure(|| (0..2000).for_each(|_| round())).count_total
    };
    std::thread::scope(|scope| {
        let serving = scope.spawn(|| {
            count(&mut || {
                let request = request(&mut server);
                server.reply(request, b"pong").unwrap();
            })
        });
        let calling = count(&mut || {
            assert_eq!(
                caller.call(Call::new("server", "echo", b"ping"), PATIENCE).unwrap(),
                b"pong"
            )
        });
        assert_eq!((calling, serving.join().unwrap()), (0, 0));
    });
}

/// Calls `m` with ever longer time-outs until the server gets one in time, however busy the machine is.
fn request_that_is_about_to_expire(
    caller: &mut Exchange,
    server: &mut Exchange,
) -> (Request, Duration) {
    let mut timeout = Duration::from_millis(20);
    loop {
        caller.start(Call::new("server", "m", b""), timeout).unwrap();
        if let Ok(Incoming::Request(request)) = server.next(Duration::ZERO) {
            return (request, timeout);
        }
        assert!(matches!(outcome(caller), Err(Error::TimedOut)));
        timeout *= 2;
    }
}

fn losses(hive: &TestHive, node: &str) -> (u64, u64) {
    let nodes = hive.hive().survey().unwrap().nodes;
    let node = nodes.iter().find(|it| it.name == node).unwrap();
    (node.expired, node.replies_lost)
}

#[test]
fn a_request_whose_caller_has_timed_out_is_dropped_and_counted() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["m"]));
    let brief = Duration::from_millis(30);
    // The first expires in its lane. The second is read while the server waits for something else.
    assert!(matches!(caller.call(Call::new("server", "m", b"1"), brief), Err(Error::TimedOut)));
    caller.start(Call::new("server", "m", b"2"), brief).unwrap();
    assert!(matches!(server.call(Call::new("caller", "x", b""), brief), Err(Error::TimedOut)));
    caller.start(Call::new("server", "m", b"3"), PATIENCE).unwrap();
    caller.start(Call::new("server", "m", b"4"), Duration::MAX).unwrap();
    caller.tell(Call::new("server", "m", b"5")).unwrap();

    let timed = request(&mut server);
    assert_eq!((timed.arguments(), losses(&hive, "server")), (&b"3"[..], (2, 0)));
    assert!(timed.time_left().is_some_and(|left| !left.is_zero() && left < PATIENCE));
    assert_eq!([request(&mut server).time_left(), request(&mut server).time_left()], [None; 2]);
}

#[test]
fn a_reply_to_a_caller_that_has_given_up_left_or_stopped_reading_is_only_counted() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["m"]));
    let (late, timeout) = request_that_is_about_to_expire(&mut caller, &mut server);
    std::thread::sleep(timeout);
    assert_eq!(late.time_left(), Some(Duration::ZERO));
    server.reply(late, b"").unwrap();
    assert_eq!(losses(&hive, "server").1, 1);

    (0..201).for_each(|_| _ = caller.start(Call::new("server", "m", b""), PATIENCE).unwrap());
    for _ in 0..200 {
        let unread = request(&mut server);
        server.reply(unread, &[0; 60_000]).unwrap();
    }
    let lost = losses(&hive, "server").1;
    assert!(lost > 50, "{lost}");

    let orphan = request(&mut server);
    drop(caller);
    server.fail(orphan, &Fault::new(100, "")).unwrap();
    assert_eq!(losses(&hive, "server").1, lost + 1);
}

#[test]
fn a_reply_that_lies_unread_at_the_deadline_still_counts() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["m"]));
    let (request, timeout) = request_that_is_about_to_expire(&mut caller, &mut server);
    server.reply(request, b"done").unwrap();
    std::thread::sleep(timeout);
    assert!(matches!(caller.next(PATIENCE), Ok(Incoming::Reply(_, Ok(reply))) if reply == b"done"));
}

#[test]
fn a_method_that_is_withdrawn_is_unknown() {
    let hive = TestHive::new();
    let (mut caller, mut server) =
        (exchange(&hive, "caller", &[]), exchange(&hive, "server", &["old", "new"]));
    server.withdraw("old");
    for method in ["old", "new"] {
        caller.start(Call::new("server", method, b""), PATIENCE).unwrap();
    }
    assert_eq!(request(&mut server).method(), "new");
    let refusal = outcome(&mut caller).unwrap_err();
    assert!(matches!(refusal, Error::Fault(fault) if fault.code == Fault::UNKNOWN_METHOD));
}
