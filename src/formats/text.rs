//! The one place where a file's bytes become text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8};

const MAX_FILE_BYTES: u64 = 1 << 30;

/// Reads UTF-8, or UTF-16 with a byte-order mark. Every line then ends in `\n`.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).with_context(|| path.display().to_string())
}

pub(super) fn decode(bytes: &[u8]) -> Result<String> {
    if bytes.len() as u64 > MAX_FILE_BYTES {
        bail!("the file is over the limit of {} MiB", MAX_FILE_BYTES >> 20);
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // UTF-16 without its mark passes for UTF-8 that is full of NULs.
    let is_stray = |c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER);
    if let Some(at) = text.find(is_stray) {
        let line = text[..at].matches('\n').count() + 1;
        bail!("line {line}: not {} text; save the file as UTF-8", encoding.name());
    }
    Ok(text)
}
