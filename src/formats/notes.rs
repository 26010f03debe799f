//! Counts what was assumed and what was left out, so that each is told once.

use std::collections::BTreeMap;

const MAX_LEFT_OUT: usize = 24;

#[derive(Debug, Default)]
pub struct Notes {
    /// What is counted, what holds of it, and the count; in the order of first mention.
    entries: Vec<(&'static str, String, usize)>,
    left_out: BTreeMap<&'static str, BTreeMap<String, usize>>,
}

impl Notes {
    /// Of the whole file.
    pub fn say(&mut self, text: &str) {
        self.add(1, "", text);
    }

    /// Of `count` more of `noun`. The text must not vary with each, or the list would have no bound.
    pub fn add(&mut self, count: usize, noun: &'static str, text: &str) {
        match self.entries.iter_mut().find(|entry| entry.0 == noun && entry.1 == text) {
            Some(entry) => entry.2 += count,
            None if count > 0 => self.entries.push((noun, text.into(), count)),
            None => {}
        }
    }

    /// Of one value that has no place in a topology. `owners` is a plural.
    pub fn leave_out(&mut self, owners: &'static str, name: &str) {
        let names = self.left_out.entry(owners).or_default();
        let name =
            if names.len() < MAX_LEFT_OUT || names.contains_key(name) { name } else { "..." };
        match names.get_mut(name) {
            Some(count) => *count += 1,
            None => drop(names.insert(name.into(), 1)),
        }
    }

    pub fn into_lines(self) -> Vec<String> {
        let entries = self.entries.into_iter().map(|(noun, text, times)| {
            if noun.is_empty() { text } else { format!("{}: {text}", count(times, noun)) }
        });
        let left_out = self.left_out.into_iter().map(|(owners, names)| {
            let names = names.iter().map(|(name, count)| format!("{name:.40} ({count})"));
            format!("left out of the {owners}: {}", names.collect::<Vec<_>>().join(", "))
        });
        entries.chain(left_out).collect()
    }
}

pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
