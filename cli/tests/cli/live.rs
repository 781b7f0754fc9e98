//! `top` and `watch` on a terminal, and the same counters for Prometheus.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

use hivesync::{FieldSpec, Value};
use hivesync_testkit::{TestHive, eventually};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

use crate::serving::await_notice;
use crate::{run, start};

/// The program on a terminal of 12 lines.
pub struct Terminal {
    child: Child,
    master: File,
    parser: vt100::Parser,
}

impl Terminal {
    pub fn start(hive: &TestHive, arguments: &str) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = File::from(openpt(flags).unwrap());
        unlockpt(&master).unwrap();
        tcsetwinsize(&master, Winsize { ws_row: 12, ws_col: 100, ws_xpixel: 0, ws_ypixel: 0 })
            .unwrap();
        rustix::io::ioctl_fionbio(&master, true).unwrap();
        let side = || ioctl_tiocgptpeer(&master, flags).unwrap();
        let mut command = Command::new("setsid");
        command.args(["--ctty", env!("CARGO_BIN_EXE_hivesync")]).args(arguments.split(' '));
        command.current_dir(hive.scratch());
        command.env("HIVESYNC_HIVE", hive.path()).stdin(side()).stdout(side()).stderr(side());
        Self { child: command.spawn().unwrap(), master, parser: vt100::Parser::new(12, 100, 0) }
    }

    fn lines(&mut self) -> Vec<String> {
        let mut bytes = Vec::new();
        // It ends with an error when there is no more for now.
        let _ = self.master.read_to_end(&mut bytes);
        self.parser.process(&bytes);
        self.parser.screen().rows(0, 100).collect()
    }

    /// Waits for a line that has all these words.
    #[track_caller]
    pub fn shows(&mut self, words: &[&str]) {
        let has_all = |line: &String| words.iter().all(|word| line.contains(word));
        eventually(&format!("a line has {words:?}"), || self.lines().iter().any(has_all));
    }

    pub fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    /// The key must end it well, and leave the terminal as it was.
    pub fn quit(mut self, key: &[u8]) {
        self.master.write_all(key).unwrap();
        eventually("it ends", || (self.lines(), self.child.try_wait().unwrap().is_some()).1);
        self.lines();
        assert!(self.child.wait().unwrap().success());
        assert!(!self.parser.screen().alternate_screen() && !self.parser.screen().hide_cursor());
        assert!(tcgetattr(&self.master).unwrap().local_modes.contains(LocalModes::ICANON));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

#[test]
fn watch_shows_values_with_their_past_and_scrolls() {
    let hive = TestHive::new();
    let mut terminal = Terminal::start(&hive, "watch t");
    terminal.shows(&["waiting for the first tick"]);
    let fields = [FieldSpec::f64("\u{202e}x"), FieldSpec::f32("scan").array(50)];
    let mut writer = hive.join("w").table("t").fields(fields).create().unwrap();
    for (value, shown) in [(-1.5, "▁"), (2.25, "▁█")] {
        writer.set_values("\u{202e}x", &[Value::F64(value)]).unwrap();
        writer.commit().unwrap();
        terminal.shows(&["\\u{202e}x", &value.to_string(), "-1.500", shown]);
    }
    terminal.master.write_all(b"\x1b[F").unwrap();
    terminal.shows(&["scan[49]"]);
    drop(writer);
    terminal.shows(&["tick 2", "no writer"]);
    terminal.quit(b"\x03");
}

#[test]
fn watch_shows_text_enums_and_lists() {
    let hive = TestHive::new();
    run(&hive, "set t status:text=ok mode:enum(Idle|Moving)=Moving ranges:f32[..3]=[1.5,2]").ok();
    let mut terminal = Terminal::start(&hive, "watch t");
    terminal.shows(&["status", "ok"]);
    terminal.shows(&["mode", "Moving"]);
    terminal.shows(&["ranges", "[1.5,2]"]);
    terminal.quit(b"q");
}

#[test]
fn top_shows_lag_without_joining() {
    let hive = TestHive::new();
    run(&hive, "top").fails(2, &["terminal", "hivesync ls"]);
    let mut terminal = Terminal::start(&hive, "top --interval 0.05");
    terminal.shows(&["nothing is in it"]);
    let node = hive.join("arm");
    let (_reader, mut writer) =
        (node.watch("joints").unwrap(), node.table("joints").fields(["x"]).create().unwrap());
    (0..77).for_each(|_| _ = writer.commit().unwrap());
    terminal.shows(&["joints", "  1   77  ", "arm"]);
    assert_eq!(hive.hive().survey().unwrap().nodes.len(), 1);
    terminal.quit(b"q");
}

#[test]
fn top_shows_a_simulated_clock_and_its_driver() {
    let hive = TestHive::new();
    let mut clock = hive.join("physics").simulate_clock(0).unwrap();
    let mut terminal = Terminal::start(&hive, "top --interval 0.05");
    terminal.shows(&["simulated", " 0 s", "physics"]);
    clock.jump_to(12_500_000_000).unwrap();
    terminal.shows(&["simulated", "12.5 s", "physics"]);
    terminal.quit(b"q");
}

#[test]
fn a_line_that_is_cut_says_so_and_scrolls_sideways() {
    let hive = TestHive::new();
    let _node = hive.node("arm").capabilities(["x".repeat(40), "last".into()]).join().unwrap();
    let mut terminal = Terminal::start(&hive, "top --interval 0.05");
    terminal.shows(&["arm", "x…"]);
    terminal.master.write_all(&b"\x1b[C".repeat(9)).unwrap();
    terminal.shows(&["…", "x,last"]);
    terminal.quit(b"q");
}

#[test]
fn prometheus_gets_the_counters_while_another_scraper_stalls() {
    let hive = TestHive::new();
    let mut server = start(&hive, "serve --metrics 127.0.0.1:0");
    let address = await_notice(&mut server, "metrics are at http://").replace("/metrics", "");
    let ask = |request: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(&address).unwrap(), String::new());
        stream
            .write_all(request.as_bytes())
            .and_then(|()| stream.read_to_string(&mut answer))
            .unwrap();
        answer
    };
    let node = hive.join("arm");
    let _readers = [node.watch("t").unwrap(), node.watch("t").unwrap()];
    (0..3).for_each(|_| _ = run(&hive, "set t x=1").ok());
    let _stalled = TcpStream::connect(&address).unwrap();
    let answer = ask("GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n");
    for part in [
        "# TYPE hivesync_table_ticks_total counter\nhivesync_table_ticks_total{table=\"t\"} 3\n",
        "gauge\nhivesync_table_reader_lag{table=\"t\",node=\"arm\"} 3\n#",
        "hivesync_table_writer_alive{table=\"t\"} 0\n",
    ] {
        assert!(answer.starts_with("HTTP/1.1 200") && answer.contains(part), "{part} in {answer}");
    }
    assert!(ask("GET / HTTP/1.0\r\n\r\n").starts_with("HTTP/1.1 404"));
    assert!(ask("\x16\x03\x01\r\n").starts_with("HTTP/1.1 400"));
}
