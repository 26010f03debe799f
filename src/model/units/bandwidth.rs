//! Bandwidths: numbers with their units, and the names of lines.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{scale_exactly, split_unit, write_scaled};

const UNITS: [&str; 5] = ["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"];
/// The longer spelling of a prefix comes before the shorter.
const PREFIXES: [(&str, u32); 10] = [
    ("kilo", 1),
    ("k", 1),
    ("mega", 2),
    ("meg", 2),
    ("m", 2),
    ("giga", 3),
    ("gig", 3),
    ("g", 3),
    ("tera", 4),
    ("t", 4),
];
const BITS: [&str; 11] =
    ["", "b", "b/s", "b/sec", "bps", "bit", "bits", "bit/s", "bits/s", "bit/sec", "bits/sec"];

const OC_1: u64 = 51_840_000;
const SONET_LEVELS: [u64; 8] = [1, 3, 12, 24, 48, 96, 192, 768];
const LINES: [(&[&str], u64); 8] = [
    (&["ds0"], 64_000),
    (&["ds1", "t1"], 1_544_000),
    (&["e1"], 2_048_000),
    (&["ds2", "t2"], 6_312_000),
    (&["e3"], 34_368_000),
    (&["ds3", "t3"], 44_736_000),
    (&["fe", "fastethernet"], 100_000_000),
    (&["ge", "gbe", "gige", "gigabitethernet"], 1_000_000_000),
];

/// Bits a second, shown without rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Bandwidth(pub u64);

/// A bit a second, times this power of a thousand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct BandwidthUnit(u32);

impl BandwidthUnit {
    pub const KBPS: Self = Self(1);
    pub const MBPS: Self = Self(2);

    pub fn bps(self) -> u64 {
        1000u64.pow(self.0)
    }
}

impl FromStr for BandwidthUnit {
    type Err = String;

    fn from_str(unit: &str) -> Result<Self, String> {
        let lower = unit.to_lowercase();
        let (power, rest) = (PREFIXES.iter())
            .find_map(|&(prefix, power)| Some((power, lower.strip_prefix(prefix)?)))
            .unwrap_or((0, &lower));
        if power == 3 && ["e", "be"].contains(&rest) {
            return Ok(Self(power));
        }
        // A capital B is bytes by convention and bits by habit. In GBPS it is only a capital.
        let is_spelled_out = rest.starts_with("bit") || unit.ends_with("BPS");
        if rest.starts_with("byte") || (unit.contains('B') && !is_spelled_out) {
            return Err(format!("{unit:?} could be bytes or bits; write bits, as in Gbit/s"));
        }
        if unit.is_empty() || !BITS.contains(&rest) {
            return Err(format!("{unit:?} is not a unit such as G, Mbps or kbit/s"));
        }
        Ok(Self(power))
    }
}

/// Reads `2.5G`, `100 Mbit/s`, `10GE`, `OC-48` or `2x10G` as bits a second. A bare number is bits a
/// second, unless it is so small that megabits or gigabits were probably meant.
pub fn parse_bandwidth(text: &str) -> Result<u64, String> {
    if let Some(bps) = line_rate(text) {
        return Ok(bps);
    }
    let (number, unit) = split_unit(text);
    if number.is_empty() {
        return Err(format!("{text:?} is not a bandwidth such as 2.5G or 100Mbit/s"));
    }
    let factor = if unit.is_empty() { 1 } else { unit.parse::<BandwidthUnit>()?.bps() };
    let bps = scale_exactly(text, number, factor, "bits a second")?;
    if unit.is_empty() && (1..1_000_000).contains(&bps) {
        return Err(format!("{text:?} needs a unit, as in {bps}M, {bps}G or {bps}bit/s"));
    }
    Ok(bps)
}

/// The bits a second of a named line such as `OC-192c`, or of a bundle such as `2x10G`.
pub fn line_rate(text: &str) -> Option<u64> {
    let Some((count, member)) = text.split_once(['x', 'X', '×', '*']) else {
        return named_line(text);
    };
    let (number, unit) = split_unit(member);
    let plain = || scale_exactly(member, number, unit.parse::<BandwidthUnit>()?.bps(), "");
    let count = count.trim().parse().ok().filter(|&count: &u64| count > 0)?;
    named_line(member).or_else(|| plain().ok())?.checked_mul(count)
}

/// A line may be named twice over, as in `OC-48/STM-16`.
fn named_line(text: &str) -> Option<u64> {
    if !text.trim_start().starts_with(char::is_alphabetic) {
        return None;
    }
    let rate = |name: &str| {
        let name = name.replace(['-', ' '], "").to_lowercase();
        // The c is for a concatenated payload, and does not change the rate.
        let level = |family| name.strip_prefix(family)?.trim_end_matches('c').parse::<u16>().ok();
        let sonet = level("oc").map(u64::from).or(level("stm").map(|it| 3 * u64::from(it)));
        (sonet.filter(|level| SONET_LEVELS.contains(level)).map(|level| level * OC_1))
            .or_else(|| LINES.iter().find(|(names, _)| names.contains(&&*name)).map(|line| line.1))
    };
    let mut rates = text.split('/').map(rate);
    rates.next()?.filter(|&first| rates.all(|other| other == Some(first)))
}

impl FromStr for Bandwidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_bandwidth(text).map(Self)
    }
}

impl Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &UNITS)
    }
}

impl Display for BandwidthUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(UNITS[self.0 as usize])
    }
}
