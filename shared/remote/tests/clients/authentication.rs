//! Each kind of credential: how it is sent, rotated and kept out of errors.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nightbell_remote::{Endpoint, EndpointConfig, HttpQuerier, Secret};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::fake::{Fake, NO_SERIES, Seen, reply};
use crate::fixtures::{
    ACCESS_KEY, SECRET_KEY, SESSION_TOKEN, ask, assert_mentions, aws_at, endpoint, no_aws, querier, yaml,
};
use crate::servers::python;

fn file_with(text: &str) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let path = file.path().display().to_string();
    (file, path)
}

#[tokio::test]
async fn each_spelling_of_a_credential_gives_its_header() {
    let (fake, (_file, path)) = (Fake::always(200, NO_SERIES).await, file_with("\u{feff}pw\r\n"));
    for (fields, header) in [
        ("basic_auth: {username: me, password: pw}", "Basic bWU6cHc="),
        ("basic_auth: {username: me, password_file: PATH}", "Basic bWU6cHc="),
        ("basic_auth: {username_file: PATH}", "Basic cHc6"),
        ("bearer_token: {file: PATH}", "Bearer pw"),
        ("bearer_token_file: PATH", "Bearer pw"),
        ("bearer_token: {env: CARGO_PKG_NAME}", "Bearer nightbell-remote"),
        ("authorization: {credentials: '007'}", "Bearer 007"),
        ("authorization: {type: Api-Key, credentials_file: PATH}", "Api-Key pw"),
        ("flavor: amp, bearer_token: pw", "Bearer pw"),
    ] {
        ask(&querier(&fake.url, &fields.replace("PATH", &path))).await.unwrap();
        assert_eq!(fake.only().header("authorization"), header, "{fields}");
    }
    ask(&querier(&fake.url.replace("//", "//me:p%40ss+@"), "")).await.unwrap();
    assert_eq!(fake.only().header("authorization"), "Basic bWU6cEBzcys=");

    let fields = format!("headers: {{X-A: 1}}, http_headers: {{X-A: {{values: [b], secrets: [c], files: [{path}]}}}}");
    ask(&querier(&fake.url, &fields)).await.unwrap();
    assert_eq!(fake.only().headers.get_all("x-a").iter().collect::<Vec<_>>(), ["1", "b", "c", "pw"]);
}

#[tokio::test]
async fn a_file_is_read_again_and_its_last_good_value_kept() {
    let (file, path) = file_with("old");
    let (secret, aws) = (Secret::file(&path), no_aws());
    assert_eq!(secret.get(&aws).await.unwrap(), "old");
    std::fs::write(&file, "new").unwrap();
    assert_eq!(secret.get(&aws).await.unwrap(), "new");
    std::fs::write(&file, "\n").unwrap();
    assert_eq!(secret.get(&aws).await.unwrap(), "new");
    assert_eq!(Secret::file(&path).get(&aws).await.unwrap_err().to_string(), format!("the file {path} is empty"));
}

#[tokio::test]
async fn an_unreadable_credential_is_named_and_nothing_is_sent_without_it() {
    let (fake, (_file, path)) = (Fake::always(200, NO_SERIES).await, file_with("two\nlines"));
    for (fields, cause) in [
        ("bearer_token: {env: NIGHTBELL_UNSET}".into(), "cannot read the variable NIGHTBELL_UNSET"),
        ("bearer_token: {ssm: /token}".into(), "cannot read the parameter /token: no AWS region"),
        ("sigv4: {region: eu-west-1}".into(), "no AWS credentials"),
        (format!("bearer_token_file: {path}.gone"), "cannot read the file"),
        (format!("bearer_token_file: {path}"), "holds a line break"),
    ] {
        assert_mentions(&ask(&querier(&fake.url, &fields)).await.unwrap_err(), cause);
    }
    assert!(fake.take().is_empty());
}

#[tokio::test]
async fn a_server_that_quotes_the_request_leaks_nothing() {
    let fake = Fake::start(|seen| {
        let values: Vec<_> = seen.headers.values().map(|value| value.to_str().unwrap()).collect();
        reply(403, format!("{} {}", seen.uri, values.join(" ")))
    })
    .await;
    let (_file, path) = file_with(&format!("{}/hunter2", fake.url));
    for config in [
        endpoint(&fake.url, "bearer_token: hunter2"),
        endpoint(&fake.url, "basic_auth: {username: hunter2}"),
        endpoint(&fake.url, "http_headers: {X-Key: {secrets: [hunter2]}}"),
        endpoint(&fake.url, "headers: {Authorization: Key hunter2}"),
        endpoint(&fake.url, "sigv4: {}"),
        endpoint(&fake.url, "params: {key: hunter2}"),
        endpoint(&format!("{}?key=hunter2", fake.url), ""),
        yaml(&format!("url: {{file: {path}}}")),
    ] {
        let error = ask(&HttpQuerier::new(&config, &aws_at(&fake.url)).unwrap()).await.unwrap_err();
        assert_mentions(&error, "<secret>");
        let shown = format!("{error} {config:?}");
        assert!(["hunter2", "aHVudGVyMj", SESSION_TOKEN].iter().all(|secret| !shown.contains(secret)), "{shown}");
    }
}

fn oauth2(issuer: &Fake) -> String {
    let rest = "scopes: [read, write], endpoint_params: {audience: metrics}";
    format!("oauth2: {{client_id: id, client_secret: 's/cret', token_url: '{}/token', {rest}}}", issuer.url)
}

#[tokio::test]
async fn an_oauth2_token_is_shared_and_replaced_when_rejected() {
    let mut issued = 0;
    let issuer = Fake::start(move |_| {
        issued += 1;
        reply(200, json!({"access_token": format!("token-{issued}"), "expires_in": "3600"}).to_string())
    })
    .await;
    let valid = Arc::new(AtomicUsize::new(1));
    let accepts = {
        let valid = valid.clone();
        move |seen: &Seen| seen.header("authorization") == format!("Bearer token-{}", valid.load(Ordering::SeqCst))
    };
    let store = Fake::start(move |seen| reply(if accepts(seen) { 200 } else { 401 }, NO_SERIES)).await;
    let querier = querier(&store.url, &oauth2(&issuer));

    for generation in [1, 2] {
        valid.store(generation, Ordering::SeqCst);
        futures::future::try_join_all((0..8).map(|_| ask(&querier))).await.unwrap();
        let request = issuer.only();
        assert_eq!(request.header("authorization"), "Basic aWQ6cyUyRmNyZXQ=");
        assert_eq!(request.body, "audience=metrics&grant_type=client_credentials&scope=read+write");
    }
}

#[tokio::test]
async fn an_issuer_may_want_the_secret_in_the_form_or_reject_it() {
    let store = Fake::always(200, NO_SERIES).await;
    let in_form = |seen: &Seen| seen.form().get("client_secret").is_some_and(|secret| secret == "s/cret");
    let issuer = Fake::start(move |seen| reply(if in_form(seen) { 200 } else { 401 }, r#"{"access_token":"t"}"#)).await;
    ask(&querier(&store.url, &oauth2(&issuer))).await.unwrap();
    assert_eq!(store.only().header("authorization"), "Bearer t");

    let issuer = Fake::start(|seen| reply(400, seen.body.clone())).await;
    let error = ask(&querier(&store.url, &oauth2(&issuer))).await.unwrap_err();
    assert!(error.contains("cannot get an OAuth2 token") && error.contains("client_secret=<secret>"), "{error}");
}

/// Fails unless botocore computes the same signature for each request, as it arrived.
pub(crate) fn assert_botocore_agrees(requests: &[(Seen, &str, &str)]) {
    let given = requests.iter().map(|(seen, region, service)| {
        let authorization = seen.header("authorization");
        assert_mentions(authorization, &format!("/{region}/{service}/aws4_request"));
        let signed = authorization.split("SignedHeaders=").nth(1).unwrap().split(',').next().unwrap();
        let headers: serde_json::Map<_, _> = signed.split(';').map(|n| (n.into(), seen.header(n).into())).collect();
        let url = format!("http://{}{}", seen.header("host"), seen.uri);
        json!({"method": seen.method.as_str(), "url": url, "headers": headers, "body": seen.body[..],
            "region": region, "service": service})
    });
    let script = format!(
        "
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
result = []
for case in given:
    request = AWSRequest(case['method'], case['url'], case['headers'], bytes(case['body']))
    request.context['timestamp'] = case['headers']['x-amz-date']
    auth = SigV4Auth(Credentials({ACCESS_KEY:?}, {SECRET_KEY:?}), case['service'], case['region'])
    result.append(auth.signature(auth.string_to_sign(request, auth.canonical_request(request)), request))"
    );
    let ours: Value = requests.iter().map(|(seen, ..)| seen.header("authorization").rsplit('=').next()).collect();
    assert_eq!(ours, python(&script, &given.collect()));
}

#[tokio::test]
async fn botocore_computes_the_same_signatures() {
    let fake = Fake::always(200, NO_SERIES).await;
    let aws = aws_at(&fake.url);
    let signed = async |path: &str, fields: &str| {
        ask(&HttpQuerier::new(&endpoint(&format!("{}{path}", fake.url), fields), &aws).unwrap()).await.unwrap();
        fake.only()
    };
    let plain = signed("", "sigv4: {}").await;
    assert_eq!(plain.header("x-amz-security-token"), SESSION_TOKEN);
    let extras = "params: {z: ['a b*', é], 'a[]': '+/='}, headers: {X-Team: 'a  b'}";
    let keys = format!("access_key: {ACCESS_KEY}, secret_key: {SECRET_KEY}");
    let awkward = signed("/a b/ü", &format!("sigv4: {{region: eu-west-1, service: x, {keys}}}, {extras}")).await;
    assert_eq!(awkward.header("x-amz-security-token"), "");

    let mut config = EndpointConfig::from_url(&fake.url).unwrap();
    config.set_sigv4("lambda");
    Endpoint::new(&config, &aws).unwrap().get("/api/v1/rules?match[]={a%3D\"b+c\"}&type=alert").await.unwrap();
    let get = fake.only();
    assert_botocore_agrees(&[(plain, "us-east-1", "aps"), (awkward, "eu-west-1", "x"), (get, "us-east-1", "lambda")]);
}
