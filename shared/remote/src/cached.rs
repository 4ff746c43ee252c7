//! A value that is fetched now and then, and outlives an outage of its source.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use futures::future::BoxFuture;
use tokio::sync::Mutex;

/// How long a caller waits for a new value when it has a usable one.
const PATIENCE: Duration = Duration::from_secs(2);
/// The least time between fetches that failed or were forced, so that a wrong password does not flood its source.
const PAUSE: Duration = Duration::from_secs(10);
/// How long before its expiry a value is replaced, at most.
const MARGIN: Duration = Duration::from_secs(300);

/// A value and its lifetime. Times are by the wall clock, which also advances while a function is frozen.
pub(crate) struct Lease<T> {
    value: T,
    renew_at: SystemTime,
    expires_at: Option<SystemTime>,
}

impl<T> Lease<T> {
    /// A value to fetch again after `span`, which stays usable if that fails.
    pub(crate) fn fresh_for(value: T, span: Duration) -> Self {
        Self { value, renew_at: SystemTime::now() + span, expires_at: None }
    }

    /// A value that is useless after `expiry`.
    pub(crate) fn until(value: T, expiry: SystemTime) -> Self {
        let life = expiry.duration_since(SystemTime::now()).unwrap_or_default();
        Self { value, renew_at: expiry - MARGIN.min(life / 2), expires_at: Some(expiry) }
    }
}

struct Slot<T> {
    lease: Option<Lease<T>>,
    next_forced_fetch: SystemTime,
}

pub(crate) struct Cached<T> {
    slot: Mutex<Slot<T>>,
    doubted: AtomicBool,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        let slot = Slot { lease: None, next_forced_fetch: SystemTime::UNIX_EPOCH };
        Self { slot: Mutex::new(slot), doubted: AtomicBool::new(false) }
    }
}

impl<T: Clone> Cached<T> {
    /// The value, fetched if it is due. Concurrent callers share one fetch.
    pub(crate) async fn get<'a>(
        &self,
        fetch: impl FnOnce() -> BoxFuture<'a, Result<Lease<T>, String>>,
    ) -> Result<T, String> {
        let slot = &mut *self.slot.lock().await;
        let now = SystemTime::now();
        let forced = self.doubted.swap(false, Ordering::Relaxed) && now >= slot.next_forced_fetch;
        if forced {
            slot.next_forced_fetch = now + PAUSE;
        }
        let Some(held) = slot.lease.as_mut().filter(|lease| lease.expires_at.is_none_or(|expiry| now < expiry)) else {
            return Ok(slot.lease.insert(fetch().await?).value.clone());
        };
        if forced || now >= held.renew_at {
            // Set first, so that a source that hangs delays one caller and not each in turn.
            held.renew_at = now + PAUSE;
            match tokio::time::timeout(PATIENCE, fetch()).await {
                Ok(Ok(lease)) => *held = lease,
                Ok(Err(error)) => tracing::warn!(%error, "keeping the last good credential"),
                Err(_) => tracing::warn!("keeping the last good credential: its source is slow to answer"),
            }
        }
        Ok(held.value.clone())
    }

    /// Makes the next caller fetch again, because a server rejected the value.
    pub(crate) fn doubt(&self) {
        self.doubted.store(true, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use futures::future::ready;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    async fn get(cached: &Cached<u8>, source: Result<Lease<u8>, String>) -> Result<u8, String> {
        cached.get(|| ready(source).boxed()).await
    }

    #[tokio::test]
    async fn doubt_forces_one_fetch_and_not_a_flood() {
        let cached = Cached::default();
        assert_eq!(get(&cached, Ok(Lease::fresh_for(1, HOUR))).await, Ok(1));
        assert_eq!(get(&cached, Ok(Lease::fresh_for(2, HOUR))).await, Ok(1));
        cached.doubt();
        assert_eq!(get(&cached, Ok(Lease::fresh_for(3, HOUR))).await, Ok(3));
        cached.doubt();
        assert_eq!(get(&cached, Ok(Lease::fresh_for(4, HOUR))).await, Ok(3));
    }

    #[tokio::test]
    async fn the_last_good_value_is_kept_unless_it_has_expired() {
        let down = || Err("down".to_owned());
        let (stale, expired) = (Cached::default(), Cached::default());
        get(&stale, Ok(Lease::fresh_for(1, Duration::ZERO))).await.unwrap();
        get(&expired, Ok(Lease::until(1, SystemTime::now() - HOUR))).await.unwrap();
        assert_eq!(get(&stale, down()).await, Ok(1));
        assert_eq!(get(&expired, down()).await, Err("down".to_owned()));
    }
}
