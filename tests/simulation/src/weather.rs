//! What is going wrong at the moment, and the points at which it strikes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

tokio::task_local! {
    static KILL: Arc<Notify>;
}

/// Each number is the chance that one call meets that fault.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Weather {
    pub(crate) crash: f64,
    /// A store, Alertmanager or channel call takes up to half a minute.
    pub(crate) stall: f64,
    pub(crate) store: f64,
    pub(crate) alertmanager: f64,
    pub(crate) no_ticks: bool,
    pub(crate) slow_query: f64,
    pub(crate) querier: f64,
    pub(crate) receiver: f64,
    pub(crate) channel: f64,
    pub(crate) source: f64,
    /// Only the queries that templates make.
    pub(crate) lookup: f64,
    /// The querier is down, and will lack data until a while after it is back.
    pub(crate) restart: bool,
    /// Alertmanager and the channels refuse the alerts of one instance.
    pub(crate) refusing: bool,
    /// Alertmanager takes seconds for each alert.
    pub(crate) narrow_link: bool,
    /// How far the evaluators' clocks are ahead, in seconds.
    pub(crate) clock_error: i64,
}

/// What goes wrong once and never mends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Lasting {
    #[default]
    Nothing,
    /// `archive` answers no query.
    HungSource,
    /// `chat` takes no message.
    DeadChannel,
    /// The first file's state is garbage.
    DamagedGroup,
    /// Recording rules and their readers together outlast a tick.
    SlowChain,
}

pub(crate) fn chance(probability: f64) -> bool {
    probability > 0.0 && fastrand::f64() < probability
}

pub(crate) fn one_of<T: Copy>(choices: &[T]) -> T {
    choices[fastrand::usize(..choices.len())]
}

pub(crate) async fn pause(up_to_millis: u64) {
    tokio::time::sleep(Duration::from_millis(fastrand::u64(..=up_to_millis))).await;
}

impl Weather {
    /// One part is wholly down.
    pub(crate) fn outage() -> Self {
        let fair = Self::default();
        one_of(&[Self { receiver: 1.0, ..fair }, Self { querier: 1.0, ..fair }, Self { no_ticks: true, ..fair }])
    }

    pub(crate) fn random() -> Self {
        let rate = |often: f64| if chance(often) { [0.05, 0.3, 1.0][fastrand::usize(..3)] } else { 0.0 };
        let outside = Self {
            slow_query: rate(0.2) / 2.0,
            querier: rate(0.3),
            receiver: rate(0.3),
            channel: rate(0.3),
            lookup: rate(0.2),
            restart: chance(0.1),
            refusing: chance(0.08),
            ..Self::default()
        };
        if chance(0.5) {
            return outside;
        }
        let (crash, stall, store) = (rate(0.6) / 8.0, rate(0.4) / 6.0, rate(0.4));
        let (narrow_link, clock_error) = (chance(0.1), if chance(0.15) { one_of(&[3600, 3600, -3600, 60]) } else { 0 });
        Self {
            crash,
            stall,
            store,
            narrow_link,
            clock_error,
            alertmanager: rate(0.5),
            no_ticks: chance(0.08),
            source: rate(0.2),
            ..outside
        }
    }

    /// Whether ticks or Alertmanager are not fully up.
    pub(crate) fn disturbs_paging(&self) -> bool {
        self.no_ticks
            || self.refusing
            || self.narrow_link
            || self.clock_error != 0
            || self.crash + self.stall + self.store + self.alertmanager + self.source > 0.0
    }

    /// Time passes, and the calling process may die.
    pub(crate) async fn travel(&self) {
        pause(if chance(self.stall) { 30_000 } else { 20 }).await;
        if chance(self.crash) && KILL.try_with(|kill| kill.notify_one()).is_ok() {
            std::future::pending::<()>().await;
        }
    }
}

/// Runs a process, which a crash drops wherever it is.
pub(crate) async fn process<T>(work: impl Future<Output = T>) -> Option<T> {
    let kill = Arc::new(Notify::new());
    tokio::select! {
        biased;
        () = kill.notified() => None,
        result = KILL.scope(kill.clone(), work) => Some(result),
    }
}
