//! What a rule group adds to its queries, and how much of that a configuration allows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What a group adds to each of its queries. Its JSON form is stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Additions {
    /// Names and values. Each replaces the configuration's header of that name.
    pub headers: Vec<(String, String)>,
    /// Each parameter's values.
    pub params: BTreeMap<String, Vec<String>>,
    /// Mimir's tenants, to be read together.
    pub source_tenants: Vec<String>,
}

/// The additions that one store takes from rule files. Any of them could reach another tenant's data.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Allowance {
    /// Names of headers, in any case.
    pub headers: Vec<String>,
    /// Names of parameters.
    pub params: Vec<String>,
    /// Tenants.
    pub source_tenants: Vec<String>,
}

impl Additions {
    /// Whether it adds nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The field and name of each addition that is not allowed.
    pub fn beyond<'a>(&'a self, allowance: &'a Allowance) -> impl Iterator<Item = (&'static str, &'a String)> {
        let headers = self.headers.iter().map(|(name, _)| name);
        let headers = headers.filter(|name| !allowance.headers.iter().any(|known| known.eq_ignore_ascii_case(name)));
        let params = self.params.keys().filter(|name| !allowance.params.contains(name));
        let tenants = self.source_tenants.iter().filter(|name| !allowance.source_tenants.contains(name));
        (headers.map(|name| ("headers", name)))
            .chain(params.map(|name| ("params", name)))
            .chain(tenants.map(|name| ("source_tenants", name)))
    }
}
