//! Writes results for people and for scripts.

use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Right,
}

/// A reader that has seen enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    print_if_read(text).map(drop)
}

/// Says whether anyone is still reading.
pub fn print_if_read(text: &str) -> Result<bool> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written.map(|()| true).context("cannot write the output"),
    }
}

/// Goes to standard error, and so stays out of a script's way.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "note: {}", printable(text));
}

pub fn json(message: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(message)? + "\n")
}

/// Escapes control characters, so that a name cannot move the cursor or forge a line.
pub fn printable(text: &str) -> String {
    let is_bidi_control = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || is_bidi_control(c) {
            shown.extend(c.escape_debug());
        } else {
            shown.push(c);
        }
    }
    shown
}

pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A heading, and under it a cell for each row.
pub fn column<T>(
    align: Align,
    head: &str,
    rows: &[T],
    cell: impl Fn(&T) -> String,
) -> (Align, Vec<String>) {
    (align, [head.to_owned()].into_iter().chain(rows.iter().map(cell)).collect())
}

/// Lays out columns of equal length side by side.
pub fn table(columns: &[(Align, Vec<String>)]) -> String {
    let mut lines = vec![String::new(); columns.first().map_or(0, |(_, cells)| cells.len())];
    for (align, cells) in columns {
        let cells: Vec<String> = cells.iter().map(|cell| printable(cell)).collect();
        let width = cells.iter().map(|cell| cell.width()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells) {
            let padding = " ".repeat(width - cell.width());
            *line += &match align {
                Align::Left => format!("{cell}{padding}  "),
                Align::Right => format!("{padding}{cell}  "),
            };
        }
    }
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}
