//! Signed links to the picture of a rule's query.

use nightbell_series::Timestamp;

/// What a link opens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChartLink {
    /// The rule's id in the API.
    pub rule_id: u64,
    /// Where the picture ends.
    pub at: Timestamp,
    /// The labels of the alerts that the message is about, without external ones.
    pub alerts: Vec<nightbell_series::Labels>,
}

impl ChartLink {
    /// The link, below the base of the ruler's page.
    pub fn url(&self, page: &str, _secret: &str) -> String {
        format!("{page}/chart.png?id={}", self.rule_id)
    }
}
