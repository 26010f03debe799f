//! Runs long searches off the async threads, one for each core at a time.

use std::cell::RefCell;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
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

/// Tells a job that its caller has gone.
#[derive(Clone, Default)]
pub struct Abandoned(Arc<AtomicBool>);

impl Abandoned {
    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Held by the caller's future, which is dropped when its call is cancelled.
struct SetOnDrop(Abandoned);

impl Drop for SetOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Relaxed);
    }
}

impl Workers {
    pub fn for_this_machine() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self { running: Arc::new(Semaphore::new(cores)), waiting: Semaphore::new(MAX_WAITING) }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Scratch, &Abandoned) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let place = self.waiting.try_acquire().map_err(|_| {
            Status::resource_exhausted(format!("{MAX_WAITING} searches are waiting already"))
        })?;
        let turn = self.running.clone().acquire_owned().await;
        drop(place);

        let caller = SetOnDrop(Abandoned::default());
        let abandoned = caller.0.clone();
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            with_scratch(|scratch| job(scratch, &abandoned))
        });
        done.await.map_err(|error| Status::internal(format!("the search failed: {error}")))
    }
}
