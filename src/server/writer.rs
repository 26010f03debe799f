//! The one thread that orders every change.
//!
//! It takes the commands that are waiting as a group, runs them, stores their changes in one commit,
//! publishes, and only then replies. If the commit fails it goes back to the state before the group.
//! Between groups it ends leases and retries unrouted reservations.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::thread::Thread;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::oneshot;
use tonic::Status;
use tracing::error;

use super::access::Caller;
use super::audit;
use super::metrics::Metrics;
use super::published::Published;
use super::waitlist::{Wait, Waitlist};
use super::watchers::{Watch, Watchers};
use super::weigher::Weigher;
use crate::algorithms::{Interrupt, Scratch};
use crate::api::ReservationEvent;
use crate::state::{Command, Outcome, State};
use crate::store::Store;
use crate::wire::{self, reservation::encode_event};

/// A group ends after this long, so that its first command is not kept waiting for its reply.
const GROUP_TIME: Duration = Duration::from_millis(20);
/// The longest sleep, in case the clock is set forward; and the pause in chores after a failed commit.
const CHORE_CHECK: Duration = Duration::from_secs(1);

type Reply<T> = oneshot::Sender<Result<T, Status>>;

enum Job {
    Execute(Box<Order>),
    Watch(Reply<Watch>),
}

struct Order {
    command: Command,
    /// Raised once its caller has gone.
    interrupt: Interrupt,
    debt: Debt,
    /// Whatever bounds the command's memory, which lasts even if its caller has gone.
    _held: Box<dyn Send>,
}

/// What a command is owed once its group is stored. A chore has nobody to reply to.
#[derive(Default)]
struct Debt {
    entry: audit::Entry,
    reply: Option<(Reply<Outcome>, Wait)>,
}

/// How the handlers reach the writer.
pub struct Queue {
    jobs: SyncSender<Job>,
    capacity: usize,
    /// The commands that have no reply yet.
    pub waiting: Waitlist,
}

pub struct Writer {
    pub state: State,
    pub store: Option<Box<dyn Store>>,
    pub published: Arc<Published>,
    pub metrics: Arc<Metrics>,
    pub watchers: Watchers,
    pub weigher: Weigher,
    pub rebuilder: Thread,
}

/// What is owed to others once the group is stored.
#[derive(Default)]
struct Group {
    results: Vec<(Debt, Result<Outcome, Status>)>,
    events: Vec<Arc<ReservationEvent>>,
    new_watchers: Vec<Reply<Watch>>,
}

pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

impl Queue {
    /// If the caller goes, a search for its reservation stops and books nothing. Other changes stand.
    pub async fn execute(
        &self,
        caller: Option<&Caller>,
        command: Command,
        held: impl Send + 'static,
    ) -> Result<Outcome, Status> {
        let (interrupt, _interest) = Interrupt::with_interest();
        let entry = audit::Entry::new(caller.cloned(), &command);
        self.submit(|reply| {
            let debt = Debt { entry, reply: Some((reply, self.waiting.join())) };
            Job::Execute(Box::new(Order { command, interrupt, debt, _held: Box::new(held) }))
        })
        .await
    }

    pub async fn watch(&self) -> Result<Watch, Status> {
        self.submit(Job::Watch).await
    }

    async fn submit<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Result<T, Status> {
        let stopped = || Status::unavailable("the writer has stopped");
        let (reply, result) = oneshot::channel();
        self.jobs.try_send(job(reply)).map_err(|error| match error {
            TrySendError::Full(_) => Status::resource_exhausted(format!(
                "the server is overloaded, with {} changes waiting (max_queued)",
                self.capacity
            )),
            TrySendError::Disconnected(_) => stopped(),
        })?;
        result.await.map_err(|_| stopped())?
    }
}

impl Writer {
    /// Returns its queue, and the work for its thread.
    pub fn start(self, capacity: usize) -> (Queue, impl FnOnce() + Send) {
        let (sender, jobs) = mpsc::sync_channel(capacity);
        (Queue { jobs: sender, capacity, waiting: Waitlist::default() }, move || self.run(&jobs))
    }

    fn run(mut self, jobs: &Receiver<Job>) {
        let (mut scratch, mut least_wait) = (Scratch::default(), Duration::ZERO);
        loop {
            let until_chore = self.state.next_chore_ms().map(|at| at.saturating_sub(unix_ms()));
            let wait = until_chore
                .map_or(CHORE_CHECK, Duration::from_millis)
                .clamp(least_wait, CHORE_CHECK);
            let first = match jobs.recv_timeout(wait) {
                Err(RecvTimeoutError::Disconnected) => return,
                first => first.ok(),
            };
            let before = self.state.clone();
            let group = self.work(first.into_iter().chain(jobs.try_iter()), &mut scratch);
            let stored = self.commit(before);
            least_wait = if stored.is_ok() { Duration::ZERO } else { CHORE_CHECK };
            self.settle(group, &stored);
        }
    }

    fn work(&mut self, jobs: impl Iterator<Item = Job>, scratch: &mut Scratch) -> Group {
        let (begun, mut group) = (Instant::now(), Group::default());
        self.state.planner_mut().use_tables_of(Some(&self.published.peek()));
        self.weigher.deliver(self.state.planner_mut());
        if self.state.next_chore_ms().is_some_and(|at| at <= unix_ms()) {
            let (interrupt, debt) = Default::default();
            let order = Order { command: Command::Tend, interrupt, debt, _held: Box::new(()) };
            self.execute(order, &mut group, scratch);
        }
        for job in jobs {
            match job {
                Job::Execute(order) => self.execute(*order, &mut group, scratch),
                Job::Watch(reply) => group.new_watchers.push(reply),
            }
            if begun.elapsed() >= GROUP_TIME {
                break;
            }
        }
        // An idle writer must not keep old tables alive.
        self.state.planner_mut().use_tables_of(None);
        group
    }

    fn execute(&mut self, order: Order, group: &mut Group, scratch: &mut Scratch) {
        let Order { command, interrupt, debt, _held } = order;
        scratch.interrupt = interrupt;
        let result = self.state.execute(command, unix_ms(), scratch).map_err(wire::status);
        // Described now, since the next command may change the links.
        if let Some(Outcome { events, version, .. }) =
            result.as_ref().ok().filter(|_| self.watchers.any())
        {
            let reports =
                events.iter().map(|event| (event.kind, self.state.report(&event.reservation)));
            group
                .events
                .extend(reports.map(|(kind, it)| Arc::new(encode_event(Some(kind), it, *version))));
        }
        group.results.push((debt, result));
    }

    /// Stores and publishes what has changed since `before`, or else goes back to it.
    fn commit(&mut self, before: State) -> Result<(), Status> {
        if self.state.version() == before.version() {
            self.published.refresh_state(self.state.clone());
            return Ok(());
        }
        if let Some(store) = &mut self.store {
            let begun = Instant::now();
            let stored = store.commit(&self.state, &self.state.changes_since(&before));
            self.metrics.observe_commit(stored.is_ok(), begun.elapsed());
            if let Err(cause) = stored {
                error!("cannot write the store, so changes are refused: {cause:#}");
                self.state = before;
                // In case the commit reached the disk after all. Failing that, the next undoes it.
                let _ = store.commit(&self.state, &[]);
                return Err(Status::unavailable(format!("cannot write the store: {cause:#}")));
            }
        }
        self.published.publish_state(self.state.clone());
        if self.published.peek().tables_lag() {
            self.rebuilder.unpark();
        }
        Ok(())
    }

    fn settle(&mut self, group: Group, stored: &Result<(), Status>) {
        if stored.is_ok() {
            self.watchers.send(&group.events, &self.metrics);
        }
        for (Debt { entry, reply }, result) in group.results {
            // Even a command that changed nothing may have seen what was then undone.
            let result = stored.clone().and(result);
            if let Ok(outcome) = &result {
                self.metrics.observe_outcome(outcome);
                entry.write(outcome);
            }
            // The change stands even if its sender has gone.
            if let Some((reply, _wait)) = reply {
                let _ = reply.send(result);
            }
        }
        for reply in group.new_watchers {
            let _ = reply.send(self.watchers.add(&self.state));
        }
        self.weigher.order(self.state.planner_mut());
    }
}
