//! Runs long searches off the async threads, one for each core at a time.

use std::cell::RefCell;
use std::num::NonZero;
use std::sync::Arc;
use std::thread;

use tokio::sync::Semaphore;
use tonic::Status;

use crate::algorithms::Scratch;

const MAX_WAITING: usize = 4096;

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// Lends this thread's scratch.
pub fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    SCRATCH.with_borrow_mut(work)
}

pub struct Workers {
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

impl Workers {
    pub fn for_this_machine() -> Self {
        Self::new(thread::available_parallelism().map_or(1, NonZero::get), MAX_WAITING)
    }

    fn new(running: usize, waiting: usize) -> Self {
        Self { running: Arc::new(Semaphore::new(running)), waiting: Semaphore::new(waiting) }
    }

    /// Jobs run in the order they came. One whose caller has gone before its turn never runs.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Scratch) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let place = self.waiting.try_acquire().map_err(|_| {
            Status::resource_exhausted(format!("{MAX_WAITING} searches are waiting already"))
        })?;
        let turn = self.running.clone().acquire_owned().await;
        drop(place);
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            with_scratch(job)
        });
        done.await.map_err(|error| Status::internal(format!("the search failed: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tonic::Code;

    use super::*;

    #[tokio::test]
    async fn a_job_past_the_queue_is_refused_while_the_others_wait() {
        let (workers, (release, released)) = (Workers::new(1, 1), mpsc::channel());
        let (running, waiting, refused) = tokio::join!(
            biased;
            workers.run(move |_| released.recv().unwrap()),
            workers.run(|_| 2),
            async {
                let refused = workers.run(|_| 3).await;
                release.send(1).unwrap();
                refused
            }
        );
        assert_eq!((running.unwrap(), waiting.unwrap()), (1, 2));
        assert_eq!(refused.unwrap_err().code(), Code::ResourceExhausted);
    }
}
