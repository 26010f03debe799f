//! Converts between the API's messages and the model.
//!
//! These are functions rather than `From`, which would make the model part of the public surface.

pub mod path;
pub mod topology;

use tonic::{Code, Status};

use crate::model::{Fault, FaultKind};

/// The one place where a fault becomes a gRPC status.
pub fn status(fault: Fault) -> Status {
    let code = match fault.kind {
        FaultKind::Invalid => Code::InvalidArgument,
        FaultKind::NotFound => Code::NotFound,
        FaultKind::Exhausted => Code::ResourceExhausted,
    };
    Status::new(code, fault.message)
}

/// Takes a message field that must be present.
pub fn required<T>(field: &str, message: Option<T>) -> Result<T, Fault> {
    message.ok_or_else(|| Fault::invalid(field, "must be set"))
}
