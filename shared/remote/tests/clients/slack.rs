//! Slack's messages, against the limits that Slack publishes.

use std::time::{Duration, Instant};

use futures::future::join_all;
use nightbell_remote::{ChartLink, Links, Secret, Situation, linked_channel};
use nightbell_series::Labels;
use serde_json::{Value, json};

use crate::documentation::{NOTIFICATIONS, blocks};
use crate::fake::{Fake, Seen, silence};
use crate::fixtures::{assert_mentions, aws_at, yaml};
use crate::news::{Alert, awkward, end, links, outlet, page, report, situation};

const HOSTILE: &str = "<!channel> <@U1> *b* _i_ ~s~ `c` <http://x.example|y> & a_b";

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn all_blocks(message: &Value) -> Vec<&Value> {
    let attached = list(&message["attachments"]).iter().flat_map(|attachment| list(&attachment["blocks"]));
    list(&message["blocks"]).iter().chain(attached).collect()
}

fn text_objects(block: &Value) -> impl Iterator<Item = &Value> {
    block.get("text").into_iter().chain(list(&block["fields"])).chain(list(&block["elements"]))
}

/// The texts of one type, or of any, in the order in which they show.
fn texts<'a>(message: &'a Value, kind: &str) -> Vec<&'a str> {
    let objects = all_blocks(message).into_iter().flat_map(text_objects);
    objects.filter(|text| kind.is_empty() || text["type"] == kind).map(|text| text["text"].as_str().unwrap()).collect()
}

fn valid_message(seen: &Seen) -> Value {
    let message = seen.json();
    let has = |text: &Value, most| (1..=most).contains(&text.as_str().unwrap().trim().chars().count());
    assert!(all_blocks(&message).len() <= 50 && list(&message["attachments"]).len() <= 20);
    assert!(has(&message["text"], 4000) && message["mrkdwn"] == false);
    let pictures = list(&message["attachments"]).iter().filter(|attachment| attachment["image_url"].is_string());
    assert!(pictures.clone().all(|picture| picture["blocks"].is_null() && has(&picture["fallback"], 3000)));
    assert!(seen.body.len() <= 12_000 + pictures.map(|picture| picture.to_string().len() + 1).sum::<usize>());
    for block in all_blocks(&message) {
        match block["type"].as_str().unwrap() {
            "header" => assert!(has(&block["text"]["text"], 150) && block["text"]["type"] == "plain_text"),
            "context" => assert!((1..=10).contains(&list(&block["elements"]).len())),
            kind => assert!(kind == "section" && list(&block["fields"]).iter().all(|field| has(&field["text"], 2000))),
        }
        for text in text_objects(block) {
            assert!(has(&text["text"], 3000) && (text["type"] == "plain_text" || text["verbatim"] == true), "{text}");
        }
    }
    message
}

async fn posted_with(fields: &str, links: &Links, alerts: &[Alert], situation: Situation<'_>) -> Value {
    let fake = Fake::always(200, "ok").await;
    report(&*outlet("slack", &fake, fields, links), alerts, situation).await.unwrap();
    valid_message(&fake.only())
}

async fn posted(fields: &str, alerts: &[Alert], firing: usize) -> Value {
    posted_with(fields, &links(), alerts, situation(firing)).await
}

#[tokio::test]
async fn the_summary_comes_first_and_what_is_shared_is_said_once() {
    let shared = "description=Free some space.,runbook_url=https://wiki.example/disk";
    let alerts = [
        page("job=node,instance=db-1,severity=warning", &format!("summary=db-1 is filling,{shared}")),
        page("job=node,instance=db-2,severity=critical", &format!("summary=db-2 is full,{shared}")),
    ];
    let message = posted("", &alerts, 5).await;
    assert_eq!(message["text"], "db-2 is full · [FIRING:2] Disk · 5 series still fire");
    let expected = [
        "db-2 is full",
        "[FIRING:2] Disk · 5 series still fire",
        "Free some space.",
        "instance=db-2, severity=critical\ndb-2 is full",
        "instance=db-1, severity=warning\ndb-1 is filling",
        "Firing since <!date^1769851800^{date_short_pretty} {time}|2026-01-31 09:30 UTC>",
        "cluster=prod, job=node",
        "<https://wiki.example/disk|Runbook> · \
         <https://bell.example/#/rule?rule=Disk&amp;id=7|Rule> · \
         <https://bell.example/#/silences/new?filter=%7Balertname%3D%22Disk%22%2Cjob%3D%22node%22%7D|Silence> · \
         <http://metrics.example/graph?g0.expr=up&amp;g0.tab=1|Source>",
    ];
    assert_eq!(texts(&message, ""), expected);
}

#[tokio::test]
async fn a_resolve_says_so_first_and_counts_what_still_fires() {
    let alerts = [end("instance=db-1", "summary=db-1 is full")];
    let message = posted("", &alerts, 1).await;
    assert_eq!(message["text"], "Resolved: db-1 is full · [RESOLVED:1] Disk · 1 series still fires");
    assert_mentions(texts(&message, "mrkdwn")[0], "Resolved <!date^1769852400^");
    assert_mentions(texts(&posted("", &alerts, 0).await, "")[1], "no series still fires");
}

#[tokio::test]
async fn the_colour_is_that_of_the_most_urgent_alert_that_fires() {
    for (alerts, colour) in [
        (vec![page("severity=info", ""), page("severity=critical", "")], "#d92d20"),
        (vec![page("severity=warning", ""), end("severity=critical", "")], "#ecb22e"),
        (vec![page("severity=info", "")], "#3b82f6"),
        (vec![end("severity=critical", "")], "#2eb67d"),
    ] {
        assert_eq!(posted("", &alerts, 1).await["attachments"][0]["color"], colour);
    }
}

#[tokio::test]
async fn a_link_is_there_only_if_it_leads_somewhere() {
    let names = async |links: Links, alert: Alert, situation| {
        let markup = texts(&posted_with("", &links, &[alert], situation).await, "mrkdwn").concat();
        Vec::from_iter(["Runbook", "Rule", "Silence", "Source"].into_iter().filter(|name| markup.contains(name)))
    };
    let script = || page("", "runbook_url=javascript:alert(1)");
    assert_eq!(names(Links { silences: false, ..links() }, script(), situation(1)).await, ["Rule", "Source"]);
    assert_eq!(names(Links { page: None, ..links() }, script(), situation(1)).await, ["Source"]);
    assert_eq!(names(links(), end("", ""), situation(0)).await, ["Rule", "Source"]);
    let long = page(&format!("text={}", "x".repeat(3000)), "");
    assert_eq!(names(links(), long, situation(1)).await, ["Rule", "Source"]);
    let of_no_rule = Alert { source: "", ..script() };
    assert!(names(links(), of_no_rule, Situation { rule_id: None, ..situation(1) }).await.is_empty());
}

#[tokio::test]
async fn no_text_of_an_alert_can_become_markup() {
    let mut alerts = awkward(1, HOSTILE, 1);
    alerts[0].annotations = alerts[0].annotations.with([("runbook_url", "https://wiki.example/?a=|> <!here>")]);
    let message = posted_with("", &Links::default(), &alerts, situation(1)).await;
    assert!(!message["text"].as_str().unwrap().contains(['<', '>']));
    assert_mentions(&texts(&message, "plain_text").concat(), &format!("job={HOSTILE}"));
    let markup = texts(&message, "mrkdwn");
    assert_eq!((markup.len(), markup.concat().matches('<').count()), (2, 3));
    assert_mentions(markup[1], "<https://wiki.example/?a=%7C%3E%20%3C!here%3E|Runbook>");
}

#[tokio::test]
async fn a_template_writes_markup_and_what_it_prints_is_none() {
    let own = [("text", HOSTILE), ("who", "!channel"), ("user", "U1"), ("url", "https://a.example/x_|><!here>")];
    let alerts = [Alert { annotations: Labels::from_pairs(own), ..page("", "") }];
    for (source, expected) in [
        ("*{{ .text }}*", "*&lt;!channel&gt; &lt;@U1&gt; ∗b∗ ˍiˍ ∼s∼ ˋcˋ &lt;http://x.example|y&gt; &amp; a_b*"),
        ("<!here> <{{ .url }}|{{ .who }}>", "<!here> <https://a.example/x_%7C%3E%3C!here%3E|!channel>"),
        ("<https://a.example/{{ .who }}|b>", "<https://a.example/!channel|b>"),
        ("<{{ .none }}{{ .who }}|b> <@{{ .user }}>", "&lt;!channel|b> &lt;@U1>"),
        (r#"{{ printf "<%s>" .who }} {{ urlUnescape "%3C" }}"#, "&lt;!channel&gt; &lt;"),
        ("<!date^{{ now.Unix }}^{time}|then>", "<!date^1769852400^{time}|then>"),
    ] {
        let fields = format!("text: '{{{{ with .CommonAnnotations }}}}{source}{{{{ end }}}}'");
        assert_eq!(texts(&posted(&fields, &alerts, 1).await, "mrkdwn")[0], expected);
    }
    let message = posted("title: '<{{ .CommonAnnotations.who }}>'", &alerts, 1).await;
    assert_eq!((&message["text"], texts(&message, "plain_text")[0]), (&json!("&lt;!channel&gt;"), "<!channel>"));
}

#[tokio::test]
async fn the_manual_s_templates_render() {
    let (_, section) = NOTIFICATIONS.split_once("### Markup in Slack").unwrap();
    let slack = &yaml::<Value>(blocks(section, "yaml")[0])["channels"]["chat"]["slack"];
    let fields = format!("title: {}, text: {}", slack["title"], slack["text"]);
    let message = posted(&fields, &[page("instance=db-1,severity=critical", "summary=full")], 1).await;
    let text = "<!here>\n*db-1* full <http://metrics.example/graph?g0.expr=up&amp;g0.tab=1|graph>";
    assert_eq!(texts(&message, "")[..3], ["FIRING: Disk", "[FIRING:1] Disk · 1 series still fires", text]);
}

#[tokio::test]
async fn a_template_that_fails_or_says_nothing_gives_way_to_the_default() {
    let alerts = [page("instance=db-1", "summary=full")];
    let usual = posted("", &alerts, 1).await;
    for source in ["a{{ index .Alerts 9 }}", " {{ .CommonLabels.none }}"] {
        assert_eq!(posted(&format!("title: '{source}', text: '{source}'"), &alerts, 1).await, usual);
    }
}

#[tokio::test]
async fn a_message_keeps_within_the_limits_and_counts_what_it_leaves_out() {
    let templates =
        "title: '{{ .Alerts }}', text: '{{ range .Alerts }}<{{ .GeneratorURL }}|{{ .Labels.job }}>{{ end }}'";
    for (text, times) in [("x", 1), ("é", 5000), ("\"", 5000), ("<&", 300), ("\u{1}", 900)] {
        let alerts = awkward(210, text, times);
        let message = posted("chart: true", &alerts, 210).await;
        let all = texts(&message, "plain_text");
        let shown = all.iter().filter(|text| text.starts_with("instance=")).count();
        assert!(times > 1 || shown == 20);
        assert!(all.contains(&&*format!("{0} more not shown: {0} firing, 0 resolved.", 210 - shown)), "{text}");
        let markup = texts(&posted(templates, &alerts, 210).await, "mrkdwn").concat();
        assert!(times > 1 || markup.matches('<').count() == markup.matches('>').count());
    }
}

#[tokio::test]
async fn rules_that_share_a_message_keep_within_the_limits() {
    let fake = Fake::always(200, "ok").await;
    let slack = outlet("slack", &fake, "chart: true, text: a", &Links { silences: false, ..links() });
    let alerts = [Alert { source: "", ..page("", "") }];
    assert!(join_all((0..24).map(|_| report(&*slack, &alerts, situation(1)))).await.iter().all(Result::is_ok));
    assert_eq!(fake.take().iter().map(|seen| list(&valid_message(seen)["blocks"]).len()).sum::<usize>(), 24);
}

#[tokio::test]
async fn a_chart_is_an_attachment_of_its_own_that_counts_every_alert() {
    let alerts = Vec::from_iter((0..9).map(|id| page(&format!("id={id}"), "")));
    let charted = alerts.iter().map(|alert| alert.labels.clone()).collect();
    let link = ChartLink { rule_id: 7, at: situation(9).at, alerts: charted };
    let url = link.url("https://bell.example", "a-secret-for-signing-charts");
    assert_eq!(posted("chart: true", &alerts, 9).await["attachments"][1]["image_url"], url);
    assert_eq!(list(&posted("", &alerts, 9).await["attachments"]).len(), 1);
    let deleted = posted_with("chart: true", &links(), &alerts, Situation { rule_id: None, ..situation(9) }).await;
    assert_eq!(list(&deleted["attachments"]).len(), 1);
}

#[tokio::test]
async fn a_secret_that_is_slow_or_missing_costs_the_chart_and_not_the_page() {
    let (fake, store) = (Fake::always(200, "ok").await, Fake::start(|_| silence()).await);
    let config = yaml(&format!("slack: {{url: '{}', chart: true}}", fake.url));
    for secret in [Secret::ssm("chart"), Secret::file("no-such-file")] {
        let (links, began) = (Links { chart_secret: Some(secret), ..links() }, Instant::now());
        let slack = linked_channel("ops", &config, Labels::default(), &links, &aws_at(&store.url)).unwrap();
        report(&*slack, &[page("", "")], situation(1)).await.unwrap();
        assert!(began.elapsed() < Duration::from_secs(5));
        assert_eq!(list(&valid_message(&fake.only())["attachments"]).len(), 1);
    }
}
