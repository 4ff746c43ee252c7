//! Pages a list that changes between requests, so that whatever stays in it is listed exactly once.

use sha2::{Digest, Sha256};

use crate::envelope::ApiError;
use crate::params::Params;

/// `limit` and `next_token`. Pages follow a digest of each item's identity, so a token is short and never goes stale.
#[derive(Default)]
pub(crate) struct Paging {
    limit: Option<usize>,
    from: Option<u128>,
}

impl Paging {
    pub(crate) fn new(params: &Params) -> Result<Self, ApiError> {
        Ok(Self { limit: params.count("limit")?, from: params.token(|text| u128::from_str_radix(text, 16).ok())? })
    }

    /// This page's items, in the order given, and the next page's token.
    pub(crate) fn cut<T>(&self, items: Vec<T>, identity: impl Fn(&T) -> (u64, &str)) -> (Vec<T>, Option<String>) {
        let limit = self.limit.unwrap_or(usize::MAX);
        if self.from.is_none() && items.len() <= limit {
            return (items, None);
        }
        let from = self.from.unwrap_or(0);
        let places: Vec<u128> = items.iter().map(|item| place(identity(item))).collect();
        let mut ahead: Vec<u128> = places.iter().copied().filter(|place| *place >= from).collect();
        let next = (ahead.len() > limit).then(|| *ahead.select_nth_unstable(limit).1);
        let page =
            items.into_iter().zip(places).filter(|(_, place)| *place >= from && next.is_none_or(|next| *place < next));
        (page.map(|(item, _)| item).collect(), next.map(|next| format!("{next:032x}")))
    }
}

fn place((number, text): (u64, &str)) -> u128 {
    let digest = Sha256::new().chain_update(number.to_le_bytes()).chain_update(text).finalize();
    u128::from_le_bytes(std::array::from_fn(|index| digest[index]))
}
