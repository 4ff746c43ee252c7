//! Signed links to the picture of a rule's query.
//!
//! A link is one token: the rule's id, the time, some alerts, and an HMAC-SHA256 of those. An alert is short digests
//! of its labels, so that no length of label makes a link long.

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nightbell_series::{Duration, Labels, Timestamp};

/// Keeps a signature from meaning anything elsewhere, or to another form of token.
const PURPOSE: &[u8] = b"nightbell chart 1\n";
const SIGNATURE_BYTES: usize = 32;
/// So that a link stays well within the 3,000 characters that Slack allows.
const MAX_CONTENT_BYTES: usize = 1200;

type Digest = [u8; 3];

/// What a link opens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChartLink {
    /// The rule's id in the API.
    pub rule_id: u64,
    /// Where the picture ends.
    pub at: Timestamp,
    /// The labels of the alerts that the message is about, without external ones.
    pub alerts: Vec<Labels>,
}

impl ChartLink {
    /// How long after `at` a link works.
    pub const LIFETIME: Duration = Duration::from_mins(7 * 24 * 60);
    /// A link names the first so many alerts, and counts the others.
    pub const MAX_ALERTS: usize = 6;

    /// The link, below the base of the ruler's page.
    pub fn url(&self, page: &str, secret: &str) -> String {
        let count = u32::try_from(self.alerts.len()).unwrap_or(u32::MAX);
        let mut token =
            [&self.rule_id.to_be_bytes()[..], &self.at.millis().to_be_bytes(), &count.to_be_bytes()].concat();
        for (place, labels) in self.alerts.iter().take(Self::MAX_ALERTS).enumerate() {
            let room = (MAX_CONTENT_BYTES.saturating_sub(token.len() + 1) / size_of::<[Digest; 2]>()).min(255);
            // The first is named by some of its labels if need be, since a link that names none shows any series.
            if labels.len() > room && place > 0 {
                break;
            }
            token.push(labels.len().min(room) as u8);
            token.extend(labels.iter().take(room).flat_map(|(name, value)| [digest(name), digest(value)]).flatten());
        }
        let signature = hmac::sign(&key(secret), &[PURPOSE, &token].concat());
        token.extend(signature.as_ref());
        format!("{page}/chart.png?token={}", BASE64_URL_SAFE_NO_PAD.encode(token))
    }
}

/// What a link with a good signature says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChartTicket {
    /// The rule's id in the API.
    pub rule_id: u64,
    /// Where the picture ends.
    pub at: Timestamp,
    /// The first few of the message's alerts.
    pub alerts: Vec<AlertDigest>,
    /// How many the message had.
    pub alert_count: usize,
}

/// Why a link opens nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChartLinkError {
    /// It was changed, cut short or signed with another secret.
    #[error("the link is not valid")]
    Invalid,
    /// It is older than [`ChartLink::LIFETIME`].
    #[error("the link has expired")]
    Expired,
}

impl ChartTicket {
    /// Reads a link's `token`, once its signature has been checked in constant time.
    pub fn open(token: &str, secret: &str, now: Timestamp) -> Result<Self, ChartLinkError> {
        let token = BASE64_URL_SAFE_NO_PAD.decode(token).map_err(|_| ChartLinkError::Invalid)?;
        let (content, signature) = token.split_last_chunk::<SIGNATURE_BYTES>().ok_or(ChartLinkError::Invalid)?;
        hmac::verify(&key(secret), &[PURPOSE, content].concat(), signature).map_err(|_| ChartLinkError::Invalid)?;
        let ticket = Self::read(content).ok_or(ChartLinkError::Invalid)?;
        if ticket.at < now - ChartLink::LIFETIME { Err(ChartLinkError::Expired) } else { Ok(ticket) }
    }

    fn read(content: &[u8]) -> Option<Self> {
        let (rule_id, rest) = content.split_first_chunk()?;
        let (at, rest) = rest.split_first_chunk()?;
        let (alert_count, mut rest) = rest.split_first_chunk()?;
        let mut alerts = Vec::new();
        while let Some((&labels, more)) = rest.split_first() {
            let digests;
            (digests, rest) = more.split_at_checked(usize::from(labels) * size_of::<[Digest; 2]>())?;
            alerts.push(AlertDigest(digests.as_chunks().0.as_chunks().0.to_vec()));
        }
        Some(Self {
            rule_id: u64::from_be_bytes(*rule_id),
            at: Timestamp::from_millis(i64::from_be_bytes(*at)),
            alerts,
            alert_count: u32::from_be_bytes(*alert_count) as usize,
        })
    }
}

/// Enough of an alert's labels to know them again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlertDigest(Vec<[Digest; 2]>);

impl AlertDigest {
    /// Whether the alert's label of this name has this value; `None` if it has no such label.
    pub fn agrees(&self, name: &str, value: &str) -> Option<bool> {
        let name = digest(name);
        self.0.iter().find(|[own, _]| *own == name).map(|[_, own]| *own == digest(value))
    }
}

fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

/// 64-bit FNV-1a, folded. A collision only adds a line to a picture.
fn digest(text: &str) -> Digest {
    let hash =
        text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3));
    let [a, b, c, ..] = (hash ^ (hash >> 24) ^ (hash >> 48)).to_le_bytes();
    [a, b, c]
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT: Timestamp = Timestamp::from_secs(1_800_000_000);

    fn token(alerts: Vec<Labels>) -> String {
        let url = ChartLink { rule_id: 7, at: AT, alerts }.url("https://ruler.example", "secret");
        url.strip_prefix("https://ruler.example/chart.png?token=").unwrap().to_owned()
    }

    #[test]
    fn a_link_gives_back_its_rule_time_and_alerts() {
        let ticket = ChartTicket::open(&token(vec![Labels::from_pairs([("host", "a")])]), "secret", AT).unwrap();
        assert_eq!((ticket.rule_id, ticket.at, ticket.alert_count), (7, AT, 1));
        let agrees =
            [("host", "a"), ("host", "b"), ("job", "a")].map(|(name, value)| ticket.alerts[0].agrees(name, value));
        assert_eq!(agrees, [Some(true), Some(false), None]);
    }

    #[test]
    fn no_bit_can_be_changed_and_no_byte_dropped() {
        let good = BASE64_URL_SAFE_NO_PAD.decode(token(vec![Labels::from_pairs([("host", "a")])])).unwrap();
        let open = |bytes: &[u8], secret| ChartTicket::open(&BASE64_URL_SAFE_NO_PAD.encode(bytes), secret, AT).err();
        assert_eq!([open(&good, "secret"), open(&good, "other")], [None, Some(ChartLinkError::Invalid)]);
        for bit in 0..good.len() * 8 {
            let mut changed = good.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(
                [open(&changed, "secret"), open(&good[..bit / 8], "secret")],
                [Some(ChartLinkError::Invalid); 2]
            );
        }
    }

    #[test]
    fn a_link_lasts_a_week() {
        let after = |age| ChartTicket::open(&token(Vec::new()), "secret", AT + age).err();
        assert_eq!(after(ChartLink::LIFETIME), None);
        assert_eq!(after(ChartLink::LIFETIME + Duration::from_secs(1)), Some(ChartLinkError::Expired));
    }

    #[test]
    fn no_labels_make_a_link_long() {
        for (labels, named) in [(3, 6), (60, 3), (1000, 1)] {
            let alert = Labels::from_pairs((0..labels).map(|n| (format!("label_{n}"), "x".repeat(5000))));
            let token = token(vec![alert; 500]);
            let ticket = ChartTicket::open(&token, "secret", AT).unwrap();
            assert!(token.len() < 1700, "{}", token.len());
            assert_eq!((ticket.alerts.len(), ticket.alert_count), (named, 500));
        }
    }
}
