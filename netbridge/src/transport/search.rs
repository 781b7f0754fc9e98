//! The addresses that have been found for a peer, and the order in which they are dialled.
//!
//! They are dialled in *rounds*. A round tries each address once, and the back-off passes between
//! one round and the next. An address that has just been found waits for no round. Anyone can forge
//! one, so those take turns with the round, and cannot hold it up.

use std::collections::VecDeque;

use super::path::Path;
use crate::limits::MAX_FOUND_ADDRESSES;
use crate::{MILLISECOND, SECOND, Url};

/// The least time between two dials, so that forged announcements cause little traffic.
const SPACING: u64 = 50 * MILLISECOND;
/// Announcements come from the local network, where a bridge answers much sooner than this.
const PATIENCE: u64 = SECOND;
/// An announced address is forgotten after this many dials, unless it is announced again.
const DIALS_PER_ANNOUNCEMENT: u8 = 3;

#[derive(Debug)]
struct Announced {
    url: Url,
    dials_left: u8,
}

#[derive(Debug)]
struct Dial {
    path: Path,
    url: Url,
}

#[derive(Debug, Default)]
pub(super) struct Search {
    /// Whether the peer has any lookup.
    pub is_on: bool,
    /// What DNS lists, the best first.
    listed: Vec<Url>,
    /// What has been announced, the newest first.
    announced: VecDeque<Announced>,
    /// The announced address that last gave a link. No announcement displaces it.
    proven: Option<Url>,
    /// What is left of this round.
    round: VecDeque<Url>,
    /// What has been found and not dialled since.
    news: VecDeque<Url>,
    was_news_last: bool,
    dial: Option<Dial>,
    dialled_at: u64,
}

impl Search {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, ..Self::default() }
    }

    pub fn has_addresses(&self) -> bool {
        !self.listed.is_empty() || !self.announced.is_empty() || self.proven.is_some()
    }

    fn add_news(&mut self, url: &Url) {
        if self.news.len() < MAX_FOUND_ADDRESSES && !self.news.contains(url) {
            self.news.push_back(url.clone());
        }
    }

    /// Replaces what DNS lists.
    pub fn set_listed(&mut self, mut urls: Vec<Url>) {
        urls.truncate(MAX_FOUND_ADDRESSES);
        let old = std::mem::take(&mut self.listed);
        if urls.iter().any(|url| !old.contains(url)) {
            // All of them, so that a new address does not overtake a better one.
            self.round.retain(|url| !old.contains(url));
            self.news.retain(|url| !old.contains(url));
            urls.iter().for_each(|url| self.add_news(url));
        }
        self.listed = urls;
    }

    /// Adds the addresses of one announcement. It may be forged, so it replaces no earlier one.
    pub fn add_announced(&mut self, urls: &[Url]) {
        urls.iter().for_each(|url| self.add_news(url));
        self.announced.retain(|old| !urls.contains(&old.url));
        for url in urls.iter().rev().cloned() {
            self.announced.push_front(Announced { url, dials_left: DIALS_PER_ANNOUNCEMENT });
        }
        self.announced.truncate(MAX_FOUND_ADDRESSES);
    }

    pub fn is_round_over(&self) -> bool {
        self.round.is_empty()
    }

    pub fn begin_round(&mut self) {
        let announced = self.announced.iter().map(|it| &it.url);
        for url in self.listed.iter().chain(&self.proven).chain(announced) {
            if !self.round.contains(url) && !self.news.contains(url) {
                self.round.push_back(url.clone());
            }
        }
    }

    /// The address to dial now, if there is one.
    pub fn next_address(&mut self, now: u64) -> Option<Url> {
        if now < self.dialled_at + SPACING {
            return None;
        }
        self.was_news_last =
            !self.news.is_empty() && (self.round.is_empty() || !self.was_news_last);
        let url = if self.was_news_last { self.news.pop_front() } else { self.round.pop_front() }?;
        self.announced.retain_mut(|it| {
            it.dials_left -= u8::from(it.url == url);
            it.dials_left > 0
        });
        Some(url)
    }

    pub fn on_dial(&mut self, path: Path, url: Url, now: u64) {
        self.dial = Some(Dial { path, url });
        self.dialled_at = now;
    }

    /// A dial of an announced address that has gone unanswered, and keeps a newer one waiting.
    pub fn dial_in_the_way(&self, now: u64) -> Option<Path> {
        let dial = self.dial.as_ref().filter(|dial| !self.listed.contains(&dial.url))?;
        (!self.news.is_empty() && now >= self.dialled_at + PATIENCE).then_some(dial.path)
    }

    /// Returns whether `path` was a dial of a found address. Its failure leaves the back-off alone.
    pub fn on_path_ended(&mut self, path: Path) -> bool {
        self.dial.take_if(|dial| dial.path == path).is_some()
    }

    pub fn on_link_up(&mut self, path: Path) {
        self.round.clear();
        self.news.clear();
        if let Some(dial) = self.dial.take_if(|dial| dial.path == path)
            && !self.listed.contains(&dial.url)
        {
            self.proven = Some(dial.url);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Carrier;
    use crate::transport::PathId;

    const PATH: Path = Path { carrier: Carrier::Udp, id: PathId::Dialled(1) };

    fn urls(ports: impl IntoIterator<Item = u16>) -> Vec<Url> {
        ports.into_iter().map(|port| Url::new(Carrier::Udp, ([10, 0, 0, 1], port).into())).collect()
    }

    fn dial_all(search: &mut Search) -> Vec<u16> {
        std::iter::from_fn(|| search.next_address(SECOND)).map(|url| url.port()).collect()
    }

    #[test]
    fn a_flood_of_announcements_holds_up_neither_the_proven_address_nor_the_listed_ones() {
        let mut search = Search::new(true);
        search.set_listed(urls([1]));
        search.on_dial(PATH, urls([2]).remove(0), 0);
        search.on_link_up(PATH);
        search.add_announced(&urls(100..1000));
        search.begin_round();
        let mut dialled = Vec::new();
        for port in 1000..1004 {
            search.add_announced(&urls([port]));
            dialled.push(search.next_address(SECOND).unwrap().port());
        }
        assert_eq!(dialled, [100, 1, 101, 2]);
        assert_eq!(search.announced.len(), MAX_FOUND_ADDRESSES);
    }

    #[test]
    fn an_announced_address_that_keeps_failing_is_forgotten() {
        let mut search = Search::new(true);
        search.add_announced(&urls([1]));
        search.add_announced(&urls([2]));
        assert_eq!(dial_all(&mut search), [1, 2]);
        for expected in [&[2, 1][..], &[2, 1], &[]] {
            search.begin_round();
            assert_eq!(dial_all(&mut search), expected);
        }
    }

    #[test]
    fn a_changed_list_is_dialled_at_once_and_in_its_order() {
        let mut search = Search::new(true);
        search.set_listed(urls([1, 2]));
        assert_eq!(dial_all(&mut search), [1, 2]);
        search.set_listed(urls([2, 1]));
        assert!(dial_all(&mut search).is_empty());
        search.begin_round();
        search.set_listed(urls([2, 3]));
        assert_eq!(dial_all(&mut search), [2, 3]);
    }

    #[test]
    fn only_a_dial_that_has_been_silent_for_a_while_gives_way_to_news() {
        let mut search = Search::new(true);
        search.on_dial(PATH, urls([1]).remove(0), SECOND);
        assert_eq!(search.dial_in_the_way(9 * SECOND), None);
        search.add_announced(&urls([2]));
        assert_eq!(search.next_address(SECOND + SPACING - 1), None);
        assert_eq!(search.dial_in_the_way(SECOND + PATIENCE - 1), None);
        assert_eq!(search.dial_in_the_way(SECOND + PATIENCE), Some(PATH));
    }
}
