//! Experiments on the real engine and ledger, with no server.

pub mod simulation;
pub mod statistics;
pub mod traffic;
