//! The signals that the server heeds.

use std::io;

#[cfg(unix)]
pub use unix::Signals;

#[cfg(not(unix))]
pub use other::Signals;

pub enum Signal {
    Stop,
    #[cfg_attr(not(unix), allow(dead_code))]
    Reload,
}

#[cfg(unix)]
mod unix {
    use tokio::signal::unix::{self, SignalKind, signal};

    use super::{Signal, io};

    pub struct Signals {
        hang_up: unix::Signal,
        stops: Option<[unix::Signal; 2]>,
    }

    impl Signals {
        /// From now on SIGHUP waits to be heard. And a write past a limit on file size fails like one to
        /// a full disk, and does not end the process.
        pub fn new() -> io::Result<Self> {
            drop(signal(libc::SIGXFSZ.into())?);
            Ok(Self { hang_up: signal(SignalKind::hangup())?, stops: None })
        }

        /// Until this is called they end the process at once, even in the middle of a long load.
        pub fn catch_stops(&mut self) -> io::Result<()> {
            self.stops = Some([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]);
            Ok(())
        }

        pub async fn next(&mut self) -> Signal {
            let stop = async {
                let [terminate, interrupt] = self.stops.as_mut()?;
                tokio::select! { it = terminate.recv() => it, it = interrupt.recv() => it }
            };
            tokio::select! {
                Some(()) = stop => Signal::Stop,
                _ = self.hang_up.recv() => Signal::Reload,
            }
        }
    }
}

#[cfg(not(unix))]
mod other {
    use super::{Signal, io};

    pub struct Signals;

    impl Signals {
        pub fn new() -> io::Result<Self> {
            Ok(Self)
        }

        pub fn catch_stops(&mut self) -> io::Result<()> {
            Ok(())
        }

        pub async fn next(&mut self) -> Signal {
            let _ = tokio::signal::ctrl_c().await;
            Signal::Stop
        }
    }
}
