//! Timeouts, retries, redirects and proxies.

use nightbell_remote::Endpoint;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::fake::{Fake, NO_SERIES, closed_port, reply, silence};
use crate::fixtures::{ask, assert_mentions, endpoint, no_aws, querier};

#[tokio::test]
async fn passing_trouble_gets_three_tries_and_other_errors_one() {
    let mut statuses = [503, 429, 200].into_iter();
    let recovering = Fake::start(move |_| reply(statuses.next().unwrap(), NO_SERIES)).await;
    assert_eq!(ask(&querier(&recovering.url, "")).await, Ok(vec![]));

    for (status, retry_after, tries) in [(500, "0", 3), (429, "30", 1), (400, "0", 1), (401, "0", 1), (404, "0", 1)] {
        let fake = Fake::start(move |_| reply(status, "go\naway").header("retry-after", retry_after)).await;
        let error = ask(&querier(&fake.url, "bearer_token: fixed")).await.unwrap_err();
        assert!(error.contains(&format!("answered {status}")) && error.ends_with(": go away"), "{error}");
        assert_eq!(fake.take().len(), tries, "{status}");
    }
}

#[tokio::test]
async fn no_answer_is_an_error_with_the_url_and_the_reason() {
    let fake = Fake::start(|_| silence()).await;
    let error = ask(&querier(&fake.url, "timeout: 100ms")).await.unwrap_err();
    assert_eq!(error, format!("{}/api/v1/query: timed out after 100ms", fake.url));

    let (url, _socket) = closed_port();
    let error = ask(&querier(&format!("{}?key=hunter2", url.replace("//", "//me:hunter2@")), "")).await.unwrap_err();
    assert!(error.starts_with(&format!("{url}/api/v1/query: cannot connect: Connection refused")), "{error}");
    assert!(!error.contains("hunter2"));
}

/// Answers one request and drops the connection at the next, as a peer that has forgotten it does.
async fn answer_once(stream: TcpStream) {
    let mut lines = BufReader::new(stream).lines();
    while lines.next_line().await.unwrap().is_some_and(|line| !line.is_empty()) {}
    lines.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok").await.unwrap();
    let _ = lines.next_line().await;
}

#[tokio::test]
async fn a_pool_full_of_dead_connections_fails_no_call() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(answer_once(stream));
        }
    });
    let endpoint = Endpoint::new(&endpoint(&url, ""), &no_aws()).unwrap();
    futures::future::try_join_all((0..16).map(|_| endpoint.get("/"))).await.unwrap();
    for _ in 0..16 {
        assert_eq!(endpoint.get("/").await.unwrap(), "ok");
    }
}

async fn redirecting(status: u16, location: &str) -> Fake {
    let location = location.to_owned();
    Fake::start(move |seen| match seen.uri.path() {
        "/moved" => reply(200, NO_SERIES),
        _ => reply(status, "").header("location", &location),
    })
    .await
}

#[tokio::test]
async fn a_redirect_on_the_same_server_keeps_the_body_credentials_and_parameters() {
    let fake = redirecting(308, "/moved").await;
    assert_eq!(ask(&querier(&fake.url, "bearer_token: tok, flavor: thanos")).await, Ok(vec![]));
    let seen = fake.take();
    assert_eq!((&seen[1].method, &seen[1].body), (&seen[0].method, &seen[0].body));
    assert_eq!((seen[1].header("authorization"), seen[1].uri.query()), ("Bearer tok", Some("partial_response=false")));

    let fake = redirecting(302, "/moved").await;
    assert_eq!(Endpoint::new(&endpoint(&fake.url, ""), &no_aws()).unwrap().get("/").await.unwrap(), NO_SERIES);
}

#[tokio::test]
async fn other_redirects_are_errors() {
    let elsewhere = Fake::always(200, NO_SERIES).await;
    for (status, location, fields, cause) in [
        (302, "/moved", "", "turn the POST into a GET"),
        (303, "/moved", "", "turn the POST into a GET"),
        (307, "/moved", "follow_redirects: false", "follow_redirects is off"),
        (307, "/again", "", "more than 5 times"),
        (307, &elsewhere.url, "bearer_token: tok", "only to the configured server"),
    ] {
        let fake = redirecting(status, location).await;
        assert_mentions(&ask(&querier(&fake.url, fields)).await.unwrap_err(), cause);
        assert!(fake.take().iter().all(|seen| seen.uri.path() != "/moved"));
    }
    assert!(elsewhere.take().is_empty());
}

#[tokio::test]
async fn a_proxy_gets_the_request_unless_the_host_is_exempt() {
    let (proxy, direct) = (Fake::always(200, NO_SERIES).await, Fake::always(200, NO_SERIES).await);
    let fields = format!("proxy_url: '{}'", proxy.url.replace("//", "//me:pw@"));
    ask(&querier(&direct.url, &fields)).await.unwrap();
    let seen = proxy.only();
    assert_eq!(seen.uri.to_string(), format!("{}/api/v1/query", direct.url));
    assert_eq!(seen.header("proxy-authorization"), "Basic bWU6cHc=");

    ask(&querier(&direct.url, &format!("{fields}, no_proxy: 127.0.0.0/8"))).await.unwrap();
    assert_eq!((direct.take().len(), proxy.take().len()), (1, 0));
}
