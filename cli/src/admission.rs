//! Bounds how many ticks start at once. One that hangs gives up its place, so that it holds up no other group.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::Semaphore;

const PLACE_KEPT: Duration = Duration::from_secs(2);

pub(crate) struct Admission(Semaphore);

impl Admission {
    pub(crate) fn new(places: usize) -> Self {
        Self(Semaphore::new(places))
    }

    /// Waits for a place, then does the work. `None` once it is closed.
    pub(crate) async fn run<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let place = self.0.acquire().await.ok()?;
        let mut work = pin!(work);
        if let Ok(result) = tokio::time::timeout(PLACE_KEPT, &mut work).await {
            return Some(result);
        }
        drop(place);
        Some(work.await)
    }

    pub(crate) fn close(&self) {
        self.0.close();
    }
}
