//! Drives the real binary from outside: over gRPC and HTTP on loopback, and as a command.

mod cli;
mod durability;
mod files;
mod harness;
mod operations;
mod paths;
mod public_data;
mod reservations;
mod speed;
mod topology;
