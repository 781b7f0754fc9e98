//! Learning a codebook's patterns from examples of text.
//!
//! Each example becomes a *template*: its words and marks, with a slot in place of each word that has
//! a digit. Similar templates are then merged into more general ones, which keep what they have in
//! common. The codebook gets the templates of both kinds that save the most.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Codebook;

/// The most patterns that are learned.
pub const MAX_LEARNED_PATTERNS: usize = 4096;
/// Only so much of an example's start can become fixed text, in words and marks and in bytes.
const MAX_TOKENS: usize = 160;
const MAX_FIXED_BYTES: usize = 1024;
/// The most templates that it tries to merge, the commonest first.
const MAX_MERGED: usize = 20_000;
/// With how many groups a template is compared in full.
const CANDIDATES: usize = 4;
/// What a slot costs beyond its text, and what a reference to a pattern costs beyond a plain string.
const SLOT_BYTES: usize = 2;
const REFERENCE_BYTES: usize = 6;

/// A piece of fixed text, or None for a slot.
type Token<'a> = Option<&'a str>;
type Template<'a> = Vec<Token<'a>>;

/// Marks such as these stand within numbers, times, addresses and paths.
fn is_part_of_word(c: char) -> bool {
    c.is_alphanumeric() || "._-+/:@%".contains(c)
}

fn push<'a>(template: &mut Template<'a>, token: Token<'a>) {
    if token.is_some() || template.last() != Some(&None) {
        template.push(token);
    }
}

fn template_of(text: &str) -> Template<'_> {
    let mut template = Vec::new();
    let mut fixed_bytes = 0;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let word = &rest[..rest.find(|c| !is_part_of_word(c)).unwrap_or(rest.len())];
        // At its end such a mark is punctuation.
        let len = word.trim_end_matches(['.', ':']).len().max(first.len_utf8());
        let token;
        (token, rest) = rest.split_at(len);
        let token = Some(token).filter(|token| !token.contains(|c: char| c.is_ascii_digit()));
        fixed_bytes += token.map_or(0, str::len);
        if template.len() == MAX_TOKENS || fixed_bytes > MAX_FIXED_BYTES {
            push(&mut template, None);
            break;
        }
        push(&mut template, token);
    }
    template
}

fn fixed_bytes(template: &[Token<'_>]) -> usize {
    template.iter().flatten().map(|text| text.len()).sum()
}

/// The template with the most fixed text that matches whatever either of these does.
fn merge<'a>(left: &[Token<'a>], right: &[Token<'a>]) -> Template<'a> {
    // `shared[i][j]` is the most fixed text that `left[i..]` and `right[j..]` have in the same order.
    let mut shared = vec![vec![0; right.len() + 1]; left.len() + 1];
    let gain = |i: usize, j: usize| left[i].filter(|_| left[i] == right[j]).map(str::len);
    for i in (0..left.len()).rev() {
        for j in (0..right.len()).rev() {
            let paired = gain(i, j).map_or(0, |gain| gain + shared[i + 1][j + 1]);
            shared[i][j] = paired.max(shared[i + 1][j]).max(shared[i][j + 1]);
        }
    }
    let mut merged = Vec::new();
    let (mut i, mut j) = (0, 0);
    while i < left.len() && j < right.len() {
        let is_paired = gain(i, j).is_some_and(|gain| shared[i][j] == gain + shared[i + 1][j + 1]);
        push(&mut merged, left[i].filter(|_| is_paired));
        match is_paired {
            true => (i, j) = (i + 1, j + 1),
            false if shared[i + 1][j] >= shared[i][j + 1] => i += 1,
            false => j += 1,
        }
    }
    if i < left.len() || j < right.len() {
        push(&mut merged, None);
    }
    merged
}

/// A template's pattern, and how many bytes a text saves by it.
fn pattern_of(template: &[Token<'_>]) -> (String, usize) {
    let mut texts: Vec<String> = template
        .split(Option::is_none)
        .map(|run| run.iter().flatten().copied().collect())
        .collect();
    // Between two slots, a text that is no longer than a slot's cost is cheaper inside one slot.
    let last = texts.len() - 1;
    let mut places = 0..;
    texts.retain(|text| {
        places.next().is_some_and(|at| at == 0 || at == last) || text.len() > SLOT_BYTES
    });
    let cost = REFERENCE_BYTES + SLOT_BYTES * (texts.len() - 1);
    let saved = texts.iter().map(String::len).sum::<usize>().saturating_sub(cost);
    let escaped = texts.iter().map(|text| text.replace('{', "{{").replace('}', "}}"));
    (escaped.collect::<Vec<_>>().join("{}"), saved)
}

/// Templates that have been merged, with how many examples each stands for.
#[derive(Debug, Default)]
struct Groups<'a> {
    groups: Vec<(Template<'a>, usize)>,
    /// The groups whose first template has a word.
    by_word: HashMap<&'a str, Vec<usize>>,
}

impl<'a> Groups<'a> {
    fn add(&mut self, template: &Template<'a>, count: usize) {
        let words: BTreeSet<_> =
            template.iter().flatten().copied().filter(|it| it.len() > 1).collect();
        let mut overlaps = BTreeMap::<usize, usize>::new();
        for word in &words {
            // A word that very many groups have says little, and would take long.
            for &group in self.by_word.get(word).into_iter().flatten().take(256) {
                *overlaps.entry(group).or_default() += word.len();
            }
        }
        let mut candidates = Vec::from_iter(overlaps);
        candidates.sort_by_key(|&(_, overlap)| Reverse(overlap));
        let merges = candidates.iter().take(CANDIDATES).filter_map(|&(group, _)| {
            let general = &self.groups[group].0;
            let merged = merge(general, template);
            // It must keep most of both, or it would come to match everything and save nothing.
            let longer = fixed_bytes(general).max(fixed_bytes(template));
            (3 * fixed_bytes(&merged) >= 2 * longer).then_some((group, merged))
        });
        match merges.max_by_key(|(_, merged)| fixed_bytes(merged)) {
            Some((group, merged)) => self.groups[group] = (merged, self.groups[group].1 + count),
            None => {
                for word in words {
                    self.by_word.entry(word).or_default().push(self.groups.len());
                }
                self.groups.push((template.clone(), count));
            }
        }
    }
}

impl Codebook {
    /// Learns up to [`MAX_LEARNED_PATTERNS`] patterns from examples, such as log lines. A pattern
    /// needs at least two examples. The same examples give the same codebook, in any order.
    ///
    /// ```
    /// # use hivesync_codec::stf::Codebook;
    /// let codebook = Codebook::learn(["battery is down to 31%, going home", "battery is down to 9%, going home"]);
    /// assert_eq!(Vec::from_iter(codebook.patterns()), [(0, "battery is down to {}, going home")]);
    /// ```
    pub fn learn<'a>(examples: impl IntoIterator<Item = &'a str>) -> Self {
        let mut counts = BTreeMap::<Template<'a>, usize>::new();
        for example in examples {
            *counts.entry(template_of(example)).or_default() += 1;
        }
        let mut templates = Vec::from_iter(counts);
        templates.sort_by_key(|&(_, count)| Reverse(count));
        let mut groups = Groups::default();
        for (template, count) in templates.iter().take(MAX_MERGED) {
            groups.add(template, *count);
        }
        let mut savings = BTreeMap::<String, usize>::new();
        for (template, count) in
            templates.iter().chain(&groups.groups).filter(|(_, count)| *count > 1)
        {
            let (pattern, saved) = pattern_of(template);
            let total = savings.entry(pattern).or_default();
            *total = (*total).max(saved * count);
        }
        let mut patterns = Vec::from_iter(savings.into_iter().filter(|&(_, saved)| saved > 0));
        patterns.sort_by_key(|&(_, saved)| Reverse(saved));
        let best = patterns.into_iter().take(MAX_LEARNED_PATTERNS).map(|(pattern, _)| pattern);
        Self::new((0..).zip(best)).expect("its patterns are short, and their braces are doubled")
    }
}
