//! The web page's files. They hold no data, so they need no credentials, and the page can ask for those itself.

use std::sync::Arc;

use axum::Router;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use http::{HeaderMap, StatusCode};
use sha2::{Digest, Sha256};

use crate::context::Context;
use crate::params::Params;

macro_rules! files {
    ($($name:literal),*) => { [$((concat!("/web/", $name), include_str!(concat!("../web/", $name)))),*] };
}

pub(crate) fn routes() -> Router<Arc<Context>> {
    let files = files![
        "alert.js",
        "alerts.js",
        "api.js",
        "chart.js",
        "deliveries.js",
        "dom.js",
        "explain.css",
        "explain.js",
        "format.js",
        "icon.svg",
        "locate.js",
        "main.js",
        "matchers.js",
        "objects.js",
        "overview.js",
        "resolved.js",
        "rule.js",
        "rules.js",
        "search.js",
        "silence-form.js",
        "silences.js",
        "style.css",
        "timeline.js",
        "widgets.js"
    ];
    let files = files.into_iter().chain([("/", include_str!("../web/index.html"))]);
    files.fold(Router::new().route("/graph", get(graph)), |router, (path, text)| {
        router.route(path, get(async move |request| serve(path, text, request)))
    })
}

/// Where `generatorURL` leads. The page finds the rule, once it has credentials.
async fn graph(params: Params) -> Redirect {
    let expr = String::from_iter(form_urlencoded::byte_serialize(params.one("g0.expr").unwrap_or_default().as_bytes()));
    // A relative address keeps whatever prefix a proxy has taken off.
    Redirect::to(&if expr.is_empty() { "./#/rules".to_owned() } else { format!("./#/rule?expr={expr}") })
}

fn serve(path: &str, text: &'static str, request: HeaderMap) -> Response {
    let kind = match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    let tag = format!("W/\"{}\"", BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(text)[..12]));
    let headers = [(CONTENT_TYPE, kind), (CACHE_CONTROL, "no-cache"), (ETAG, tag.as_str())];
    if request.get(IF_NONE_MATCH).is_some_and(|known| *known == tag) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, text).into_response()
    }
}
