use std::process::ExitCode;

/// Answers are made of many short strings, which the system's allocator is slow to free.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    qosroute::run()
}
