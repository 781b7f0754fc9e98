//! In steady state, sending, receiving, committing and reading allocate nothing and, while every
//! reader polls, make no system call.

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use hivesync::{Array, Error, Field, FieldSpec, Inbox, Node, Publisher, Sender, Subscriber};
use hivesync::{TableReader, TableWriter, WaitMode, Waiter};
use hivesync_testkit::{PATIENCE, Role, TestHive, eventually};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

#[derive(hivesync::Data, Debug, Clone, PartialEq)]
struct Status {
    #[max_len = 400]
    text: String,
    #[max_len = 50]
    path: Vec<hivesync::data::Point>,
}

/// The handles that take structs.
struct TypedLoop {
    writer: hivesync::TypedWriter<Status>,
    reader: hivesync::TypedReader<Status>,
    publisher: hivesync::TypedPublisher<Status>,
    subscriber: hivesync::TypedSubscriber<Status>,
    written: Status,
    read: Status,
}

impl TypedLoop {
    fn new(node: &Node) -> Self {
        let full = || Status { text: "x".repeat(400), path: vec![Default::default(); 50] };
        Self {
            writer: node.writer("typed").unwrap(),
            reader: node.reader("typed").unwrap(),
            subscriber: node.typed_subscriber("typed").unwrap(),
            publisher: node.typed_publisher("typed").unwrap(),
            written: full(),
            read: full(),
        }
    }

    fn round(&mut self, count: u64) {
        let Self { written, read, .. } = self;
        written.text.clear();
        written.text.extend(std::iter::repeat_n('y', count as usize % 400));
        written.path.resize(count as usize % 50, Default::default());
        self.writer.write(written).unwrap();
        self.publisher.publish(written).unwrap();
        self.reader.latest_into(read).unwrap();
        self.reader.next_into(read, PATIENCE).unwrap();
        assert_eq!(read, written);
        self.subscriber.recv_into(read, PATIENCE).unwrap();
    }
}

/// A table with a history that wraps many times, and a timer.
struct TimeLoop {
    writer: TableWriter,
    written: Field<f64>,
    reader: TableReader,
    read: Field<f64>,
    timer: hivesync::clock::Timer,
}

impl TimeLoop {
    fn new(node: &Node) -> Self {
        let mut writer = node.table("past").fields(["x"]).history_bytes(2000).create().unwrap();
        let mut reader = node.watch("past").unwrap();
        let (written, read) = (writer.field("x").unwrap(), reader.field("x").unwrap());
        (-8..0).for_each(|count| _ = writer.commit_at(2 * count).unwrap());
        reader.range(..).unwrap();
        Self { writer, written, reader, read, timer: node.timer(Duration::from_micros(1)).unwrap() }
    }

    fn round(&mut self, count: u64) {
        let time_ns = 2 * count as i64;
        self.writer.set(self.written, time_ns as f64);
        self.writer.commit_at(time_ns).unwrap();
        assert_eq!(self.reader.at(time_ns).unwrap().get(self.read), time_ns as f64);
        let between = self.reader.interpolated_at(time_ns - 1).unwrap().get(self.read);
        assert_eq!(between, (time_ns - 1).max(0) as f64);
        assert_eq!(self.reader.range(time_ns - 8..).unwrap().iter().len(), 5);
        assert!(matches!(self.reader.at(time_ns + 1), Err(Error::OutsideHistory { .. })));
        self.timer.wait().unwrap();
    }
}

/// One of each handle, talking to itself.
struct Loop {
    node: Node,
    sender: Sender,
    inbox: Inbox,
    publisher: Publisher,
    subscriber: Subscriber,
    writer: TableWriter,
    written: (Field<u64>, Array<f32>),
    reader: TableReader,
    read: Field<u64>,
    waiter: Waiter,
    typed: TypedLoop,
    time: TimeLoop,
}

impl Loop {
    fn warmed_up(node: Node) -> Self {
        let fields = [
            FieldSpec::u64("count"),
            FieldSpec::f64("path").with_resolution(0.1).trajectory(),
            FieldSpec::f32("wide").array(500).with_resolution(0.001),
        ];
        let (mut writer, mut reader) =
            (node.table("t").fields(fields).create().unwrap(), node.watch("t").unwrap());
        let mut this = Self {
            sender: node.sender(node.name()).unwrap(),
            inbox: node.inbox().unwrap(),
            subscriber: node.subscribe("t").unwrap(),
            publisher: node.publisher("t").unwrap(),
            written: (writer.field("count").unwrap(), writer.array("wide", 500).unwrap()),
            writer,
            read: reader.field("count").unwrap(),
            reader,
            waiter: node.waiter().unwrap(),
            typed: TypedLoop::new(&node),
            time: TimeLoop::new(&node),
            node,
        };
        this.round(0);
        this
    }

    /// Payloads and ticks of every size, so that rings wrap and pad.
    fn round(&mut self, count: u64) {
        let payload = &[count as u8; 5000][..[0, 32, 32, 5000][count as usize % 4]];
        self.typed.round(count);
        self.time.round(count);
        self.sender.send(payload).unwrap();
        self.node.send(self.node.key(), payload).unwrap();
        self.publisher.publish(payload).unwrap();
        self.writer.set(self.written.0, count);
        self.writer.set_values("path", &[(count as f64).sqrt().into()]).unwrap();
        let wide: [f32; 500] = std::array::from_fn(|index| (count / (1 + index as u64 % 7)) as f32);
        self.writer.set_array(self.written.1, &wide).unwrap();
        self.writer.commit().unwrap();

        self.waiter.wait(&mut [&mut self.inbox, &mut self.subscriber], PATIENCE).unwrap();
        assert!(
            *self.inbox.recv(PATIENCE).unwrap() == *payload
                && *self.inbox.try_recv().unwrap().unwrap() == *payload
        );
        if count % 5 == 4 {
            let len = self.subscriber.recv_in_place(PATIENCE, |sample| sample.len());
            assert_eq!(len.unwrap(), payload.len());
            assert_eq!(self.reader.latest_in_place(|now| now.get(self.read)).unwrap(), count);
        } else {
            assert!(*self.subscriber.recv(PATIENCE).unwrap() == *payload);
        }
        assert_eq!(self.reader.latest().unwrap().get(self.read), count);
        assert_eq!(self.reader.next(PATIENCE).unwrap().get(self.read), count);
        assert!(matches!(self.inbox.recv(Duration::from_micros(20)), Err(Error::TimedOut)));
        assert!(self.reader.try_next().unwrap().is_none() && self.reader.writer_alive());
    }

    fn run(&mut self) {
        (1..5000).for_each(|count| self.round(count));
    }
}

#[test]
fn nothing_is_allocated() {
    for mode in [WaitMode::Spin, WaitMode::Sleep] {
        let hive = TestHive::new();
        let mut handles = Loop::warmed_up(hive.node("node").wait_mode(mode).join().unwrap());
        assert_eq!(allocation_counter::measure(|| handles.run()).count_total, 0);
    }
    assert_eq!(allocation_counter::measure(|| drop(std::hint::black_box(vec![0]))).count_total, 1);
}

#[test]
fn nothing_is_allocated_on_a_simulated_clock() {
    let hive = TestHive::new();
    let mut clock = hive.join("simulator").simulate_clock(0).unwrap();
    clock.run(0, i64::MAX, 2.0).unwrap();
    let mut handles = Loop::warmed_up(hive.join("node"));
    assert_eq!(allocation_counter::measure(|| handles.run()).count_total, 0);
}

#[test]
fn nothing_is_allocated_to_say_full_offline_or_lapped() {
    let hive = TestHive::new();
    let Loop { node, mut sender, mut writer, mut reader, .. } = Loop::warmed_up(hive.join("node"));
    let mut nobody = node.sender("nobody").unwrap();
    let allocations = allocation_counter::measure(|| {
        while !matches!(sender.send(b""), Err(Error::Full { .. })) {}
        assert!(matches!(nobody.send(b""), Err(Error::Offline { .. })));
        (0..20_000).for_each(|_| _ = writer.commit());
        assert!(reader.try_next().unwrap().unwrap().missed() > 0);
    });
    assert_eq!(allocations.count_total, 0);
}

/// From here on, any system call of this thread but exiting kills the process. Reading the clock
/// is one only on machines that `hivesync doctor` warns of.
fn forbid_system_calls() {
    let allowed = [libc::SYS_exit_group, libc::SYS_clock_gettime].map(|call| (call, Vec::new()));
    let machine = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(
        allowed.into(),
        SeccompAction::KillProcess,
        SeccompAction::Allow,
        machine,
    );
    seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
}

#[test]
fn no_system_call_is_made_until_a_reader_sleeps() {
    let confined = Role::new(|cue| {
        let mut handles =
            Loop::warmed_up(cue.node("confined").wait_mode(WaitMode::Spin).join().unwrap());
        cue.say("ready");
        cue.hear();
        rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)
            .unwrap();
        forbid_system_calls();
        handles.run();
        signal_hook::low_level::exit(0);
    });
    for sleeps in [false, true] {
        let hive = TestHive::new();
        let mut child = confined.start(&hive, "");
        child.expect("ready");
        let mut reader =
            hive.node("reader").wait_mode(WaitMode::Sleep).join().unwrap().watch("t").unwrap();
        reader.latest().unwrap();
        if sleeps {
            assert!(matches!(reader.wait(Duration::from_millis(200)), Err(Error::TimedOut)));
        }
        child.tell("go");
        eventually("the child ends", || !reader.latest().unwrap().writer_alive());
        let (status, ticks) = (child.wait(), reader.latest().unwrap().tick());
        let expected = if sleeps { (Some(libc::SIGSYS), 2) } else { (None, 5000) };
        assert_eq!((status.signal(), ticks), expected);
    }
}
