use axum::body::Body;
use http::Request;
use nightbell_api::router;
use tower::ServiceExt;

use crate::world::World;

const FRIEND: &str = "https://status.example.com";

/// The status, and whether the browser lets the page read the answer.
async fn from_page(config: &str, origin: &str, method: &str, path: &str) -> (u16, bool) {
    let request = Request::builder().method(method).uri(path).header("origin", origin).body(Body::empty());
    let response = router(World::new(config).options).unwrap().oneshot(request.unwrap()).await.unwrap();
    assert!(!response.headers().contains_key("access-control-allow-credentials"));
    let allowed = response.headers().get("access-control-allow-origin");
    (response.status().as_u16(), allowed.is_some_and(|allowed| allowed == origin))
}

#[tokio::test]
async fn only_pages_of_listed_origins_can_read() {
    let listed = format!("api: {{cors_origins: ['{FRIEND}']}}");
    assert_eq!(from_page("", FRIEND, "GET", "/api/v1/alerts").await, (200, false));
    assert_eq!(from_page(&listed, FRIEND, "GET", "/api/v1/alerts").await, (200, true));
    assert_eq!(from_page(&listed, FRIEND, "GET", "/prometheus/api/v1/rules").await, (200, true));
    assert_eq!(from_page(&listed, &format!("{FRIEND}.example.org"), "GET", "/api/v1/alerts").await, (200, false));
}

#[tokio::test]
async fn a_page_still_needs_credentials_and_can_never_manage_rules() {
    let open = "api: {cors_origins: ['*'], bearer_token: made-up}";
    assert_eq!(from_page(open, FRIEND, "OPTIONS", "/api/v1/rules").await, (204, true));
    assert_eq!(from_page(open, FRIEND, "GET", "/api/v1/rules").await, (401, true));
    for path in ["/config/v1/rules/a", "/rules", "/api/v1/rules/a", "/api/prom/api/v1/rules/a/b", "/metrics"] {
        for method in ["OPTIONS", "GET", "POST", "DELETE"] {
            assert_eq!(from_page(open, FRIEND, method, path).await, (401, false), "{method} {path}");
        }
    }
}
