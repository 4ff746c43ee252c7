//! A Slack incoming webhook. Text from rules and series goes only where Slack parses no markup.

use async_trait::async_trait;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Value, json};

use super::notice::{Entry, Notice, Sender, clip, printable};
use crate::endpoint::Request;
use crate::{Channel, ChannelError, Endpoint, Message};

/// Slack takes 50 blocks, 150 characters in a header and 3,000 in any other text.
const MAX_ALERTS: usize = 20;
const MAX_HEADER_BYTES: usize = 150;
const MAX_TEXT_BYTES: usize = 3000;
/// Slack states no limit for all the blocks together, but has one.
const MAX_BYTES: usize = 12_000;
/// What would end a link early.
const LINK_SYNTAX: &AsciiSet = &CONTROLS.add(b'<').add(b'>').add(b'|').add(b' ');

pub(super) struct Slack {
    pub(super) endpoint: Endpoint,
    pub(super) sender: Sender,
}

#[async_trait]
impl Channel for Slack {
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError> {
        let notice = Notice::new(&self.sender, message);
        let body = notice.fit(MAX_ALERTS, MAX_BYTES, |shown| payload(&notice, shown));
        super::post(&self.endpoint, Request::post("", "application/json", body)).await
    }
}

fn payload(notice: &Notice<'_>, shown: &[Entry<'_>]) -> String {
    let title = printable(&notice.title());
    let title = clip(&title, MAX_HEADER_BYTES);
    let mut blocks = vec![json!({"type": "header", "text": plain(&title)})];
    blocks.extend(shown.iter().map(|entry| json!({"type": "section", "text": plain(&entry.text())})));
    let link = shown.first().and_then(Entry::link).and_then(source_link);
    let footer: Vec<Value> = notice.remainder(shown).map(|text| plain(&text)).into_iter().chain(link).collect();
    if !footer.is_empty() {
        blocks.push(json!({"type": "context", "elements": footer}));
    }
    json!({"text": escape(&title), "mrkdwn": false, "unfurl_links": false, "blocks": blocks}).to_string()
}

fn plain(text: &str) -> Value {
    json!({"type": "plain_text", "text": clip(text, MAX_TEXT_BYTES), "emoji": false})
}

/// The only markup in a message. Its URL comes from the configuration and the rule's expression.
fn source_link(url: &str) -> Option<Value> {
    let text = format!("<{}|Source>", escape(&utf8_percent_encode(url, LINK_SYNTAX).to_string()));
    (text.len() <= MAX_TEXT_BYTES).then(|| json!({"type": "mrkdwn", "text": text, "verbatim": true}))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
