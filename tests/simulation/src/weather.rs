//! What is going wrong at the moment, and the points at which it strikes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

tokio::task_local! {
    static KILL: Arc<Notify>;
}

/// Each number is the chance that one call meets that fault.
#[derive(Clone, Copy, Debug, Default)]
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
}

pub(crate) fn chance(probability: f64) -> bool {
    probability > 0.0 && fastrand::f64() < probability
}

pub(crate) async fn pause(up_to_millis: u64) {
    tokio::time::sleep(Duration::from_millis(fastrand::u64(..=up_to_millis))).await;
}

impl Weather {
    pub(crate) fn random() -> Self {
        let rate = |often: f64| if chance(often) { [0.05, 0.3, 1.0][fastrand::usize(..3)] } else { 0.0 };
        let outside = Self {
            slow_query: rate(0.2) / 2.0,
            querier: rate(0.3),
            receiver: rate(0.3),
            channel: rate(0.3),
            ..Self::default()
        };
        if chance(0.5) {
            return outside;
        }
        let (crash, stall, store) = (rate(0.6) / 8.0, rate(0.4) / 6.0, rate(0.4));
        Self { crash, stall, store, alertmanager: rate(0.5), no_ticks: chance(0.08), source: rate(0.2), ..outside }
    }

    /// Whether ticks or Alertmanager are not fully up.
    pub(crate) fn disturbs_paging(&self) -> bool {
        self.no_ticks || self.crash + self.stall + self.store + self.alertmanager + self.source > 0.0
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
