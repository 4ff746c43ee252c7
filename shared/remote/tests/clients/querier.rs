//! Queries, and the answers that must not pass for results.

use http::Method;
use nightbell_remote::{EndpointConfig, Flavor, Querier};
use nightbell_series::{Additions, Duration, Labels, RangeSeries, Sample, Timestamp};

use crate::fake::{Fake, NO_SERIES, reply};
use crate::fixtures::{ask, assert_mentions, endpoint, labels, now, querier, write, writer, yaml};
use crate::remote_write::{Histogram, Label, TimeSeries, post_raw};
use crate::servers::Server;

async fn answer(body: &str, fields: &str) -> Result<Vec<Sample>, String> {
    ask(&querier(&Fake::always(200, body).await.url, fields)).await
}

fn with_extra(fields: &str) -> String {
    format!("{},{fields}}}", NO_SERIES.strip_suffix('}').unwrap())
}

#[tokio::test]
async fn every_result_type_of_a_real_prometheus_is_read_or_explained() {
    let prometheus = Server::prometheus().await;
    let (querier, writer, at) = (querier(&prometheus.url, ""), writer(&prometheus.write_url()), now());
    let series = [Labels::from_pairs([("__name__", "m"), ("text", "é \"q\" \\ <&>\n\u{1f514}")])];
    let earlier = at - Duration::from_millis(1500);
    write(&writer, earlier, &series, 1.0).await;
    write(&writer, at, &series, 0.1).await;

    assert_eq!(querier.instant("m", at).await.unwrap(), [Sample::new(series[0].clone(), 0.1)]);
    assert_eq!(querier.instant("m", at - Duration::from_millis(1)).await.unwrap()[0].value, 1.0);
    assert_eq!(querier.instant("m > 1 + 1", at).await.unwrap(), []);
    for (expr, value) in [("1 + 1", 2.0), ("1 / 0", f64::INFINITY), ("vector(-1 / 0)", f64::NEG_INFINITY)] {
        assert_eq!(querier.instant(expr, at).await.unwrap(), [Sample::new(Labels::default(), value)]);
    }
    assert!(querier.instant("0 / 0", at).await.unwrap()[0].value.is_nan());
    // Prometheus 3 annotates both of these.
    querier.instant("quantile(2, m) or rate(m[1m])", at).await.unwrap();

    let range = querier.range("m", earlier, at, at - earlier).await.unwrap();
    let points = vec![(earlier, 1.0), (at, 0.1)];
    assert_eq!(range, [RangeSeries { labels: series[0].clone(), points, histogram: false }]);

    for (expr, cause) in [("m[1m]", "gives a range vector"), ("'a'", "gives a string"), ("m +", "parse error")] {
        let error = querier.instant(expr, at).await.unwrap_err().0;
        assert_mentions(&error, cause);
        assert!(error.starts_with(&format!("{}/api/v1/query", prometheus.url)), "{error}");
    }
}

#[tokio::test]
async fn a_native_histogram_is_flagged() {
    let prometheus = Server::prometheus().await;
    let (querier, at) = (querier(&prometheus.url, ""), now());
    let series = TimeSeries {
        labels: vec![Label { name: "__name__".into(), value: "h".into() }],
        histograms: vec![Histogram { count: Some(2), zero_count: Some(2), timestamp: at.millis() }],
    };
    post_raw(&prometheus.write_url(), series).await;

    let labels = labels("__name__=h");
    assert_eq!(
        querier.instant("h", at).await.unwrap(),
        [Sample { labels: labels.clone(), value: 0.0, histogram: true }]
    );
    let range = querier.range("h", at, at, Duration::MINUTE).await.unwrap();
    assert_eq!(range, [RangeSeries { labels, points: vec![], histogram: true }]);
}

#[tokio::test]
async fn a_200_that_is_not_a_whole_result_is_an_error() {
    let vector = |result: &str| NO_SERIES.replace("[]", result);
    for (body, cause) in [
        (String::new(), "not a JSON object"),
        ("<html>Sign in</html>".into(), "not a JSON object"),
        ("{}".into(), "missing field `status`"),
        (r#"{"status":"success"}"#.into(), "it has no data"),
        (r#"{"status":"success","data":{"resultType":"vector"}}"#.into(), "missing field `result`"),
        (r#"{"status":"success","data":{"result":[]}}"#.into(), "missing field `resultType`"),
        (r#"{"status":"error","error":"out of memory"}"#.into(), "the query failed: out of memory"),
        (NO_SERIES[..NO_SERIES.len() - 2].into(), "EOF"),
        (format!("{NO_SERIES}{{}}"), "trailing characters"),
        (vector(r#"[{"metric":{}}]"#), "a series has no value"),
        (vector(r#"[{"metric":{},"value":[1,"many"]}]"#), "is not a number"),
        (with_extra(r#""isPartial":true"#), "partial"),
        (with_extra(r#""warnings":["PromQL info: a","receive series from store-1: EOF"]"#), "partial: receive series"),
    ] {
        assert_mentions(&answer(&body, "").await.unwrap_err(), cause);
    }
}

#[tokio::test]
async fn harmless_variations_are_results() {
    let notes = r#""warnings":["PromQL warning: bad quantile"],"infos":["a"]"#;
    for body in [with_extra(notes), with_extra(r#""isPartial":false,"stats":{}"#), NO_SERIES.replace("[]", "null")] {
        assert_eq!(answer(&body, "").await, Ok(vec![]));
    }
    let warned = with_extra(r#""warnings":["served from a cache"]"#);
    assert_eq!(answer(&warned, "ignore_warnings: [a cache]").await, Ok(vec![]));

    let reordered = r#"{"data": {"result": [{"value": [1, "1e3"], "metric": {"b": "2", "c": "", "a": "\u0031"}}],
        "resultType": "vector"}, "status": "success"}"#;
    assert_eq!(answer(reordered, "").await, Ok(vec![Sample::new(labels("a=1,b=2"), 1000.0)]));
}

#[tokio::test]
async fn an_answer_over_the_limit_is_refused_with_or_without_a_length() {
    let padded = format!("{NO_SERIES}{}", " ".repeat(1024));
    assert_mentions(&answer(&padded, "max_response_size: 1KiB").await.unwrap_err(), "max_response_size (1024 bytes)");
    assert_eq!(answer(&padded, "max_response_size: 2KiB").await, Ok(vec![]));

    let endless = || futures::stream::repeat_with(|| Ok::<_, std::io::Error>(" ".repeat(512)));
    let fake = Fake::start(move |_| reply(200, axum::body::Body::from_stream(endless()))).await;
    assert_mentions(&ask(&querier(&fake.url, "max_response_size: 4096")).await.unwrap_err(), "max_response_size");
}

#[tokio::test]
async fn a_query_is_a_form_post_under_the_base_path() {
    let fake = Fake::always(200, NO_SERIES).await;
    let querier = querier(&format!("{}/prefix/?a=1", fake.url), "params: {b: [x y, '&'], c: 2}");
    querier.instant("a + b{c=\"&\"}", Timestamp::from_millis(1_700_000_000_010)).await.unwrap();
    let seen = fake.only();
    assert_eq!(
        (&seen.method, seen.uri.to_string()),
        (&Method::POST, "/prefix/api/v1/query?a=1&b=x%20y&b=%26&c=2".into())
    );
    assert_eq!((seen.form()["query"].as_str(), seen.form()["time"].as_str()), ("a + b{c=\"&\"}", "1700000000.01"));
}

#[tokio::test]
async fn a_forwarded_call_cannot_override_parameters_or_leave_the_api() {
    let fake = Fake::start(|_| reply(422, "no").header("content-type", "text/plain")).await;
    let querier = querier(&format!("{}?tenant=a", fake.url), "flavor: thanos, bearer_token: tok, params: {'f[]': x}");
    let (query, form) = ("partial%5Fresponse=true&f=y&limit=1;tenant=b", "query=up&tenant=b&partial_response=true");
    let answer = querier.forward(Method::POST, "/api/v1/query", Some(query), Some(form.into())).await.unwrap();
    assert_eq!((answer.status.as_u16(), answer.content_type.to_str().unwrap()), (422, "text/plain"));
    assert_eq!(answer.body, "no");
    let seen = fake.only();
    assert_eq!(seen.uri.query(), Some("tenant=a&f%5B%5D=x&partial_response=false&limit=1%3Btenant%3Db"));
    assert_eq!((&seen.body[..], seen.header("authorization")), (&b"query=up"[..], "Bearer tok"));

    for path in ["/-/quit", "/api/v1/label/../admin", "/api/v1/label/%2e%2E/x", "/api/v1/label/..%2Fx/values"] {
        assert_mentions(&querier.forward(Method::GET, path, None, None).await.unwrap_err().0, "not a path");
    }
    assert!(querier.forward(Method::DELETE, "/api/v1/series", None, None).await.is_err());
    assert!(fake.take().is_empty());
}

#[tokio::test]
async fn warnings_that_were_cut_short_make_an_answer_doubtful() {
    for (warning, fields, is_doubtful) in [
        ("3 more warning annotations omitted", "", true),
        ("3 more warning annotations omitted", "ignore_warnings: [annotations omitted]", false),
        ("3 more info annotations omitted", "", false),
        ("results truncated", "flavor: cloudwatch, bearer_token: t", true),
    ] {
        let fake = Fake::always(200, &with_extra(&format!(r#""warnings":["PromQL warning: a","{warning}"]"#))).await;
        let reply = querier(&fake.url, fields).instant_reply("up", now()).await.unwrap();
        assert_eq!(reply.doubt.is_some(), is_doubtful, "{warning} {fields}");
    }
}

#[tokio::test]
async fn a_group_adds_only_what_is_allowed_and_drops_no_parameter() {
    let fake = Fake::always(200, NO_SERIES).await;
    let allowed = "allow_from_rules: {params: [extra_label], source_tenants: [a, b]}";
    let querier =
        querier(&fake.url, &format!("headers: {{X-Scope-OrgID: own}}, params: {{extra_label: x=1}}, {allowed}"));
    let params = [("extra_label".into(), vec!["y=2".into()])].into();
    let mut additions = Additions { params, source_tenants: vec!["a".into(), "b".into()], ..Additions::default() };
    querier.adding(&additions).unwrap().instant("up", now()).await.unwrap();
    let seen = fake.only();
    assert_eq!(Vec::from_iter(seen.headers.get_all("x-scope-orgid")), ["a|b"]);
    assert_eq!((seen.uri.query(), &*seen.form()["extra_label"]), (Some("extra_label=x%3D1"), "y=2"));

    additions.headers.push(("X-Scope-OrgID".into(), "c".into()));
    assert_mentions(&querier.adding(&additions).err().unwrap().0, "allow_from_rules");
}

#[test]
fn the_host_of_an_aws_service_gives_its_flavor() {
    for (url, flavor) in [
        ("https://aps-workspaces.eu-west-1.amazonaws.com/workspaces/ws-1", Flavor::Amp),
        ("https://monitoring.eu-west-1.amazonaws.com", Flavor::CloudWatch),
        ("https://monitoring.example.com", Flavor::Prometheus),
    ] {
        assert_eq!(yaml::<EndpointConfig>(url).flavor(), flavor);
        assert_eq!(endpoint(url, "flavor: mimir").flavor(), Flavor::Mimir);
    }
}
