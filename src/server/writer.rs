//! The one thread that orders every change. It publishes each before it replies.

use std::sync::Arc;
use std::thread::Thread;

use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use super::published::Published;
use crate::model::{Fault, Update};
use crate::state::{Applied, State};
use crate::wire;

const MAX_WAITING: usize = 4096;

type Job = (Update, oneshot::Sender<Result<Applied, Fault>>);

pub struct Writer {
    queue: mpsc::Sender<Job>,
}

impl Writer {
    /// Returns the handle, and the work for the writer's thread.
    pub fn new(
        mut state: State,
        published: Arc<Published>,
        rebuilder: Thread,
    ) -> (Self, impl FnOnce() + Send) {
        let (queue, mut jobs) = mpsc::channel::<Job>(MAX_WAITING);
        let write = move || {
            while let Some((update, reply)) = jobs.blocking_recv() {
                let result = state.apply(update);
                if let Ok(Applied { version, stale: false }) = result {
                    published.publish_graph(state.graph().clone(), version);
                    if published.peek().tables_lag() {
                        rebuilder.unpark();
                    }
                }
                // The update stands even if its sender has gone.
                let _ = reply.send(result);
            }
        };
        (Self { queue }, write)
    }

    pub async fn apply(&self, update: Update) -> Result<Applied, Status> {
        let stopped = || Status::unavailable("the writer has stopped");
        let (reply, result) = oneshot::channel();
        self.queue.try_send((update, reply)).map_err(|error| match error {
            TrySendError::Full(_) => {
                Status::resource_exhausted(format!("{MAX_WAITING} updates are waiting already"))
            }
            TrySendError::Closed(_) => stopped(),
        })?;
        result.await.map_err(|_| stopped())?.map_err(wire::status)
    }
}
