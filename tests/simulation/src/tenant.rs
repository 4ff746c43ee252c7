//! A data source with a store of its own. It has the querier's scraped data, and never fails.

use async_trait::async_trait;
use nightbell_remote::{OutgoingSample, Querier, QueryError, Receipt, Receiver};
use nightbell_series::{Duration, RangeSeries, Sample, Timestamp};

use crate::world::World;

pub(crate) struct Tenant(pub(crate) World);

#[async_trait]
impl Querier for Tenant {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        let written = self.0.tenant_store.lock().unwrap().answer(expr, at, &|_| true);
        written.map_or_else(|| (self.0.state().scrapes)(expr, at).map_err(QueryError), Ok)
    }

    async fn range(&self, _: &str, _: Timestamp, _: Timestamp, _: Duration) -> Result<Vec<RangeSeries>, QueryError> {
        Err(QueryError("the tenant takes no range query".into()))
    }
}

#[async_trait]
impl Receiver for Tenant {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        let mut store = self.0.tenant_store.lock().unwrap();
        for sample in samples {
            store.append(sample.labels.with(sample.overrides.iter().copied()), at, sample.value).unwrap();
        }
        Receipt::default()
    }
}
