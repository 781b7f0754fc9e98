//! Bridges over real sockets on loopback. Each test runs on every back end.

mod faults;
mod guards;
mod traffic;

use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hivesync::SecretKey;
use hivesync::survey::LinkInfo;
use hivesync_netbridge::{Backend, Bridge, Config, Peer, Url};
use hivesync_testkit::{PATIENCE, TestHive, eventually};

const TCP: &str = "tcp://127.0.0.1:0";
const UDP: &str = "udp://127.0.0.1:0";

/// Runs `test` on every back end, with an address to listen on for each carrier.
fn everywhere(test: impl Fn(Backend, &str)) {
    for (&backend, url) in Backend::ALL.iter().flat_map(|it| [(it, TCP), (it, UDP)]) {
        println!("{backend}, {url}");
        test(backend, url);
    }
}

/// The key of the hive that its peers call `name`.
fn key(name: &str) -> SecretKey {
    SecretKey::from_seed(&[name.as_bytes()[0]; 32])
}

fn peer(name: &str) -> Peer {
    Peer::new(name, key(name).public())
}

/// Its time-out is long, so that a busy machine ends no link.
fn config(name: &str, hive: &TestHive, backend: Backend) -> Config {
    Config::new(key(name)).hive(&hive.hive()).backend(backend).timeout(PATIENCE)
}

/// A hive whose bridge runs on a thread.
struct Host {
    stop: Option<(Sender<()>, JoinHandle<()>)>,
    events: Receiver<String>,
    address: Option<Url>,
    hive: TestHive,
}

impl Host {
    fn start(name: &str, backend: Backend, adjust: impl FnOnce(Config) -> Config) -> Self {
        let hive = TestHive::new();
        let config = adjust(config(name, &hive, backend));
        let ((stop, stopped), (say, events), (post, address)) =
            (mpsc::channel(), mpsc::channel(), mpsc::channel());
        let thread = thread::spawn(move || {
            let mut bridge = Bridge::start(config).unwrap();
            if bridge.backend() != backend {
                hivesync_testkit::skip(&format!("a kernel that allows {backend}"));
            }
            post.send(bridge.addresses().first().cloned()).unwrap();
            while stopped.try_recv() == Err(TryRecvError::Empty) {
                bridge.wait(&mut [], Duration::from_millis(20)).unwrap();
                std::iter::from_fn(|| bridge.next_event())
                    .for_each(|it| _ = say.send(it.to_string()));
            }
        });
        Self { address: address.recv().unwrap(), stop: Some((stop, thread)), events, hive }
    }

    /// `rover`, which allows `base` and `console`.
    fn rover(backend: Backend, url: &str, adjust: impl FnOnce(Config) -> Config) -> Self {
        Self::start("rover", backend, |it| {
            adjust(it.listen(url.parse().unwrap()).peers([peer("base"), peer("console")]))
        })
    }

    /// `base`, whose link to `rover` at this address is up.
    fn base(backend: Backend, url: Url) -> Self {
        let base = Self::start("base", backend, |it| it.peers([peer("rover").connect(url)]));
        base.await_event("the link to rover is up");
        base
    }

    fn pair(backend: Backend, url: &str) -> (Self, Self) {
        let rover = Self::rover(backend, url, |it| it);
        (Self::base(backend, rover.url()), rover)
    }

    fn url(&self) -> Url {
        self.address.clone().unwrap()
    }

    #[track_caller]
    fn await_event(&self, text: &str) {
        while !self.events.recv_timeout(PATIENCE).expect(text).contains(text) {}
    }

    fn link(&self, peer: &str) -> LinkInfo {
        self.hive.hive().survey().unwrap().links.into_iter().find(|it| it.name == peer).unwrap()
    }

    #[track_caller]
    fn await_node(&self, peer: &str, node: &str) {
        eventually("the node is known", || self.link(peer).nodes.contains(&node.into()));
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let (stop, thread) = self.stop.take().unwrap();
        drop(stop);
        assert!(thread.join().is_ok() || thread::panicking());
    }
}
