//! The native format: the API's `Topology` message as protobuf JSON.

use anyhow::Result;

use super::{Options, Reading};
use crate::wire::topology::decode_topology;

pub fn parse(text: &str, options: Options) -> Result<Reading> {
    let topology = decode_topology(serde_json::from_str(text)?);
    let unused =
        options.delay_unit.map(|_| "--delay-unit does not apply: delay_us is microseconds");
    Ok(Reading { topology, notes: unused.into_iter().map(String::from).collect() })
}
