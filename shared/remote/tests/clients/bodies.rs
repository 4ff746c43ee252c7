//! A webhook's body from a template, and the manual's examples for Teams and Discord.

use serde_json::{Value, json};

use crate::documentation::{NOTIFICATIONS, blocks};
use crate::fake::{Fake, Seen};
use crate::fixtures::{assert_mentions, yaml};
use crate::news::{Alert, awkward, end, links, outlet, page, report, situation};

const AWKWARD: [(&str, usize); 5] =
    [("<", 5000), ("\u{1}", 5000), ("🔥", 5000), ("\"\\\n", 900), ("`@everyone [a](b)", 9)];

async fn posted(body: &str, alerts: &[Alert]) -> Seen {
    let fake = Fake::always(200, "").await;
    let webhook = outlet("webhook", &fake, &format!("body: {}", json!(body)), &links());
    report(&*webhook, alerts, situation(alerts.len())).await.unwrap();
    fake.only()
}

fn example(heading: &str, channel: &str) -> String {
    let (_, section) = NOTIFICATIONS.split_once(&format!("### {heading}\n")).unwrap();
    yaml::<Value>(blocks(section, "yaml")[0])["channels"][channel]["webhook"]["body"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_template_sees_what_the_default_payload_holds() {
    let alerts = [page("id=1", "summary=\"full\""), end("id=2", "summary=\"full\"")];
    let (own, usual) = (posted("{{ toJson . }}", &alerts).await, posted("", &alerts).await.json());
    assert_eq!((own.header("content-type"), own.header("idempotency-key")), ("application/json", "00"));
    let own = own.json();
    for field in ["receiver", "status", "groupLabels", "commonLabels", "commonAnnotations", "externalURL"] {
        assert_eq!(own[field], usual[field], "{field}");
    }
    for field in ["status", "labels", "annotations", "generatorURL", "fingerprint"] {
        assert_eq!(own["alerts"][1][field], usual["alerts"][1][field], "{field}");
    }
    assert_eq!(own["alerts"][1]["endsAt"], "2026-01-31T09:40:00Z");
}

#[tokio::test]
async fn a_body_that_is_not_json_goes_as_text() {
    let seen = posted("[{{ toUpper .Status }}] {{ .CommonLabels.cluster }}", &[page("", "")]).await;
    assert_eq!((seen.header("content-type"), &seen.body[..]), ("text/plain; charset=utf-8", &b"[FIRING] prod"[..]));
}

#[tokio::test]
async fn a_body_that_fails_gives_way_to_the_default_and_a_refusal_of_that_names_it() {
    let alerts = [page("", "summary=\"full\"")];
    for (body, cause) in [
        (r#"{{ index (dict "token" "hunter2") 3 }}"#, "line 1 of the template: error calling index"),
        (r#"{"text": "{{ .CommonAnnotations.summary }}"}"#, "quote text with toJson"),
        (r#"{{ printf "%1000000s" "a" }}b"#, "over 1000000 bytes"),
    ] {
        assert_eq!(posted(body, &alerts).await.json()["version"], "4");
        let fake = Fake::always(400, "").await;
        let webhook = outlet("webhook", &fake, &format!("body: {}", json!(body)), &links());
        let error = report(&*webhook, &alerts, situation(1)).await.unwrap_err().error;
        assert!(error.contains(cause) && error.contains("400") && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn the_teams_example_is_a_card_within_28_kb() {
    let body = &example("Microsoft Teams", "teams");
    let card = |seen: &Seen| seen.json()["attachments"][0]["content"]["body"].clone();
    let one = card(&posted(body, &[end("id=1", "summary=full")]).await);
    assert_eq!(
        one[0]["inlines"],
        json!([{"type": "TextRun", "text": "[RESOLVED] Disk", "weight": "Bolder", "color": "Good"}])
    );
    assert_eq!(one[1]["inlines"][0]["text"], "resolved: full (cluster=prod, id=1)");
    for (text, times) in AWKWARD {
        let seen = posted(body, &awkward(200, text, times)).await;
        assert!(seen.body.len() <= 28_000, "{text}: {}", seen.body.len());
        assert_eq!((&card(&seen)[11]["text"], &card(&seen)[12]), (&json!("and 190 more"), &Value::Null));
    }
}

#[tokio::test]
async fn the_discord_example_keeps_within_its_limits_and_mentions_nobody() {
    let body = &example("Discord", "discord");
    let one = posted(body, &[page("id=1", "summary=full")]).await.json();
    assert_eq!(one["content"], "FIRING `Disk`");
    assert_eq!(one["embeds"][0]["description"], "`firing: full (cluster=prod, id=1)`\n");
    for (text, times) in AWKWARD {
        let message = posted(body, &awkward(200, text, times)).await.json();
        let [content, listed] =
            [&message["content"], &message["embeds"][0]["description"]].map(|t| t.as_str().unwrap());
        assert!(content.encode_utf16().count() <= 2000 && listed.encode_utf16().count() <= 4096, "{text}");
        assert_eq!((content.matches('`').count(), listed.matches('`').count()), (2, 16));
        assert_mentions(listed, "`\nand 192 more");
        assert_eq!(message["allowed_mentions"], json!({"parse": []}));
    }
}
