use std::process::ExitCode;

fn main() -> ExitCode {
    qosroute::run()
}
