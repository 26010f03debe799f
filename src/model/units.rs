//! Bandwidths, delays and losses as people write them.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

const SPANS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

/// The unit of delays that a file gives as bare numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DelayUnit {
    Us,
    Ms,
    S,
}

impl DelayUnit {
    pub fn microseconds(self) -> u64 {
        match self {
            Self::Us => 1,
            Self::Ms => 1_000,
            Self::S => 1_000_000,
        }
    }
}

/// Reads `2.5G`, `100 Mbit/s` or `10gbps` as bits a second. A bare number is bits a second,
/// unless it is so small that megabits or gigabits were probably meant.
pub fn parse_bandwidth(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let lower = unit.to_lowercase();
    let prefixes = [('k', 3), ('m', 6), ('g', 9), ('t', 12)];
    let (power, rest) = prefixes
        .iter()
        .find_map(|&(prefix, power)| Some((power, lower.strip_prefix(prefix)?)))
        .unwrap_or((0, &lower));
    // A capital B is bytes by convention and bits by habit, unless it is spelled out.
    if rest.starts_with('b') && unit.contains('B') && !rest.starts_with("bit") {
        return Err(format!("{text:?} could be bytes or bits; write it as in 2.5G or 2.5Gbit/s"));
    }
    if !["", "b", "b/s", "bps", "bit", "bits", "bit/s", "bits/s"].contains(&rest) {
        return Err(format!("{text:?} is not a bandwidth such as 2.5G or 100Mbit/s"));
    }
    let bps = scale_exactly(text, number, 10u64.pow(power), "bits a second")?;
    if unit.is_empty() && (1..1_000_000).contains(&bps) {
        return Err(format!("{text:?} needs a unit, as in {bps}M, {bps}G or {bps}bit/s"));
    }
    Ok(bps)
}

/// Reads `20ms`, `1500 µs` or `0.1s` as microseconds. Only zero may go without a unit.
pub fn parse_delay(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let unit = match unit.to_lowercase().as_str() {
        // Both the micro sign and the Greek letter.
        "us" | "\u{b5}s" | "\u{3bc}s" => DelayUnit::Us,
        "ms" => DelayUnit::Ms,
        "s" => DelayUnit::S,
        "" if number.parse() == Ok(0.0) => DelayUnit::Us,
        _ => return Err(format!("{text:?} needs a unit of us, ms or s, as in 20ms")),
    };
    scale_exactly(text, number, unit.microseconds(), "microseconds")
}

/// Reads `500ms`, `90s`, `10m`, `2h` or `1d` as milliseconds.
pub fn parse_duration_ms(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let unit = if unit.eq_ignore_ascii_case("m") { "min" } else { unit };
    (SPANS.iter().find(|(name, _)| unit.eq_ignore_ascii_case(name)))
        .and_then(|&(_, ms)| scale(number, ms).filter(|&ms| ms > 0))
        .ok_or_else(|| format!("{text:?} is not a length of time such as 90s, 10min or 2h"))
}

/// Reads `0.1%` or `0.001` as a fraction.
pub fn parse_loss(text: &str) -> Result<f64, String> {
    let (number, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |rest| (rest, 100.0));
    (number.trim().parse::<f64>().ok())
        .map(|value| value / whole)
        .filter(|loss| (0.0..=1.0).contains(loss))
        .ok_or_else(|| format!("{text:?} is not a share from 0 to 1, or from 0% to 100%"))
}

/// A non-negative decimal number times `factor`, to the nearest integer.
pub fn scale(number: &str, factor: u64) -> Option<u64> {
    if let Ok(whole) = number.parse::<u64>() {
        return whole.checked_mul(factor);
    }
    let scaled = number.parse::<f64>().ok()? * factor as f64;
    (0.0..u64::MAX as f64).contains(&scaled).then(|| scaled.round() as u64)
}

/// A bound must not be rounded, for that would loosen or tighten it unseen.
fn scale_exactly(text: &str, number: &str, factor: u64, unit: &str) -> Result<u64, String> {
    let decimals = number.split_once('.').map_or(0, |(_, rest)| rest.trim_end_matches('0').len());
    scale(number, factor)
        .filter(|_| decimals <= factor.ilog10() as usize)
        .ok_or_else(|| format!("{text:?} is not a whole number of {unit} that fits 64 bits"))
}

fn split_unit(text: &str) -> (&str, &str) {
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    (&text[..end], text[end..].trim_start())
}

/// Shows bits a second, without rounding.
pub struct Bandwidth(pub u64);

/// Shows microseconds, without rounding.
pub struct Delay(pub u64);

/// Shows milliseconds, as in `1 h 30 min`.
pub struct Span(pub u64);

/// Shows a fraction as a percentage.
pub struct Loss(pub f64);

impl Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"])
    }
}

impl Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &["us", "ms", "s"])
    }
}

impl Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut rest, mut parts) = (self.0, Vec::new());
        for (name, ms) in SPANS {
            parts.extend((rest >= ms).then(|| format!("{} {name}", rest / ms)));
            rest %= ms;
        }
        f.write_str(&if parts.is_empty() { "0 s".into() } else { parts.join(" ") })
    }
}

impl Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * 1e9).round() / 1e7)
    }
}

/// Writes `value` in the largest of `units`, each a thousand of the last, that it fills.
fn write_scaled(f: &mut fmt::Formatter<'_>, value: u64, units: &[&str]) -> fmt::Result {
    let step = (value.checked_ilog10().unwrap_or(0) as usize / 3).min(units.len() - 1);
    let size = 1000u64.pow(step as u32);
    write!(f, "{}", value / size)?;
    if !value.is_multiple_of(size) {
        let decimals = format!("{:0width$}", value % size, width = 3 * step);
        write!(f, ".{}", decimals.trim_end_matches('0'))?;
    }
    write!(f, " {}", units[step])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bandwidths_read_in_their_usual_spellings() {
        for text in ["2.5G", "2.5g", "2.5 Gbps", "2.5Gb/s", "2500 Mbit/s", "2.5GBit", "2500000000"]
        {
            assert_eq!(parse_bandwidth(text), Ok(2_500_000_000), "{text}");
        }
        assert_eq!(parse_bandwidth("0.8T"), Ok(800_000_000_000));
    }

    #[test]
    fn doubtful_bandwidths_are_refused() {
        for text in
            ["", "G", "-1G", "1GB", "1 GB/s", "1GBps", "1.5", "400", "1,5G", "99999999T", "nan"]
        {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }

    #[test]
    fn delays_need_a_unit() {
        for text in ["1.5ms", "1500us", "1500 µs", "1500μs", "0.0015 s", "1.5MS"] {
            assert_eq!(parse_delay(text), Ok(1500), "{text}");
        }
        assert_eq!(parse_delay("0"), Ok(0));
        for text in ["20", "1.5us", "ms", "-1ms", "1h"] {
            assert!(parse_delay(text).is_err(), "{text}");
        }
    }

    #[test]
    fn lengths_of_time_need_a_unit_and_are_not_zero() {
        for text in ["5400s", "90m", "90 min", "1.5h"] {
            assert_eq!(
                parse_duration_ms(text).map(|ms| Span(ms).to_string()),
                Ok("1 h 30 min".into())
            );
        }
        for text in ["90", "0s", "1w", "-1s"] {
            assert!(parse_duration_ms(text).is_err(), "{text}");
        }
    }

    #[test]
    fn losses_read_as_fractions_or_percentages() {
        assert_eq!(parse_loss("1%"), Ok(0.01));
        assert_eq!(parse_loss("1e-3"), Ok(0.001));
        for text in ["2", "101%", "-0.1", "nan", ""] {
            assert!(parse_loss(text).is_err(), "{text}");
        }
    }

    #[test]
    fn what_is_shown_reads_back_unchanged() {
        for value in [0, 7, 999, 1000, 1001, 20_050, 7_166_666_000, 800_000_000_001] {
            assert_eq!(parse_bandwidth(&Bandwidth(value).to_string()), Ok(value));
            assert_eq!(parse_delay(&Delay(value).to_string()), Ok(value));
        }
        assert_eq!(Bandwidth(2_500_000_000).to_string(), "2.5 Gbit/s");
        assert_eq!(Loss(0.0115).to_string(), "1.15%");
    }
}
