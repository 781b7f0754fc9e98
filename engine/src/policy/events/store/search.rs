//! Finding the events that may match filters, in order, through the indexes.
//!
//! Any condition of a filter could drive the search. The index of each is read a short way, and the
//! one that gets furthest is the most selective at that point. So no statistics are needed, and the
//! store's size hardly matters.

use rusqlite::Connection;

use super::super::Filter;
use super::super::filter::Filters;
use super::schema::{Sql, author_term, tag_term};

/// How many entries of a field's index one step reads.
const STRIDE: usize = 128;
/// A prefix that stands for more keys than this is no use as an index.
const MAX_AUTHORS: usize = 256;

/// An event's time and number; for the newest first, both negated.
pub(super) type SortKey = (i64, i64);

/// Before every event.
pub(super) const OUTSET: SortKey = (-i64::MAX, -i64::MAX);

#[derive(Debug, Clone, Copy)]
enum Index {
    Time,
    Kind,
    Author,
    Tag,
}

macro_rules! statements {
    ($source:literal) => {
        [
            concat!(
                "SELECT time, number FROM ",
                $source,
                " AND time BETWEEN ?2 AND ?3",
                " AND (time > ?4 OR number > ?5) ORDER BY time, number"
            ),
            concat!(
                "SELECT -time, -number FROM ",
                $source,
                " AND time BETWEEN -?3 AND -?2",
                " AND (time < -?4 OR number < -?5) ORDER BY time DESC, number DESC"
            ),
        ]
    };
}

impl Index {
    fn statements(self) -> [&'static str; 2] {
        match self {
            Self::Time => statements!("events INDEXED BY by_time WHERE ?1 = 0"),
            Self::Kind => statements!("events INDEXED BY by_kind WHERE kind = ?1"),
            Self::Author => statements!("events INDEXED BY by_author WHERE author = ?1"),
            Self::Tag => statements!("tags WHERE term = ?1"),
        }
    }
}

/// Candidates in order, of which none is missing up to `reach`.
#[derive(Debug)]
pub(super) struct Candidates {
    pub spots: Vec<SortKey>,
    pub reach: SortKey,
}

/// After every event.
pub(super) const END: SortKey = (i64::MAX, i64::MAX);

impl Candidates {
    pub fn is_last(&self) -> bool {
        self.reach == END
    }

    fn unite(stretches: impl Iterator<Item = Sql<Self>>) -> Sql<Self> {
        let mut spots = Vec::new();
        let mut reach = END;
        for stretch in stretches {
            let stretch = stretch?;
            spots.extend(stretch.spots);
            reach = reach.min(stretch.reach);
        }
        spots.retain(|&sort_key| sort_key <= reach);
        spots.sort_unstable();
        spots.dedup();
        Ok(Self { spots, reach })
    }
}

/// One step of a search.
#[derive(Debug, Clone, Copy)]
pub(super) struct Search<'a> {
    pub connection: &'a Connection,
    pub is_newest_first: bool,
    pub after: SortKey,
}

impl Search<'_> {
    pub fn candidates(self, filters: &Filters) -> Sql<Candidates> {
        Candidates::unite(filters.0.iter().map(|filter| self.by_best_field(filter)))
    }

    fn by_best_field(self, filter: &Filter) -> Sql<Candidates> {
        let terms_of = |(key, values): &(String, Vec<Option<String>>)| {
            (Index::Tag, values.iter().map(|value| tag_term(key, value.as_deref())).collect())
        };
        let mut fields: Vec<(_, Vec<i64>)> = filter.tags.iter().map(terms_of).collect();
        fields.extend(self.authors(filter)?.map(|terms| (Index::Author, terms)));
        if !filter.kinds.is_empty() {
            fields.push((Index::Kind, filter.kinds.iter().map(|&kind| kind.into()).collect()));
        }
        let mut best = None::<Candidates>;
        for (index, terms) in fields {
            let stride = (STRIDE / terms.len().max(1)).max(8);
            let stretch = Candidates::unite(
                terms.iter().map(|&term| self.read(index, term, filter, stride)),
            )?;
            if stretch.is_last() {
                return Ok(stretch);
            }
            best = best.filter(|best| best.reach >= stretch.reach).or(Some(stretch));
        }
        best.map_or_else(|| self.read(Index::Time, 0, filter, STRIDE), Ok)
    }

    /// The terms of the keys that a filter's prefixes stand for.
    fn authors(self, filter: &Filter) -> Sql<Option<Vec<i64>>> {
        let mut terms = Vec::new();
        let mut next = self
            .connection
            .prepare_cached("SELECT min(author) FROM events WHERE author BETWEEN ? AND ?")?;
        for prefix in &filter.authors {
            let padded = |padding| {
                author_term(std::array::from_fn(|at| *prefix.get(at).unwrap_or(&padding)))
            };
            let mut least = Some(padded(0));
            let greatest = padded(0xFF);
            let start = terms.len();
            while let Some(from) = least.filter(|&least| least <= greatest)
                && let Some(term) =
                    next.query_row([from, greatest], |row| row.get::<_, Option<i64>>(0))?
            {
                if terms.len() - start == MAX_AUTHORS {
                    return Ok(None);
                }
                terms.push(term);
                least = term.checked_add(1);
            }
        }
        Ok((!filter.authors.is_empty()).then_some(terms))
    }

    fn read(self, index: Index, term: i64, filter: &Filter, stride: usize) -> Sql<Candidates> {
        let [since, until] = [filter.since_ns.unwrap_or(0), filter.until_ns.unwrap_or(u64::MAX)]
            .map(|time| i64::try_from(time).unwrap_or(i64::MAX));
        let (first, last) = if self.is_newest_first { (-until, -since) } else { (since, until) };
        let mut statement = self
            .connection
            .prepare_cached(index.statements()[usize::from(self.is_newest_first)])?;
        let (time, number) = self.after;
        let rows = statement
            .query_map([term, first.max(time), last, time, number], |row| row.try_into())?;
        let spots = rows.take(stride).collect::<Sql<Vec<SortKey>>>()?;
        Ok(Candidates { reach: spots.get(stride - 1).copied().unwrap_or(END), spots })
    }
}
