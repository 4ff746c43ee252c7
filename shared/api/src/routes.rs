//! Which path leads where.

use std::sync::Arc;

use axum::response::Response;
use axum::routing::get;
use axum::{Router, middleware};
use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};
use nightbell_ruler::Error;
use serde_json::json;
use tower_http::compression::{CompressionLayer, CompressionLevel};

use crate::context::{ApiOptions, Context, Shared};
use crate::envelope::{self, ApiError};
use crate::{auth, chart, cors, explain, history, listing, manage, objects, page, picture, proxy, responses, silences};

/// Mimir's and Cortex's clients put these before every path.
pub(crate) const PREFIXES: [&str; 2] = ["/prometheus", "/api/prom"];
/// Alerts repeat themselves, so a cheap level already makes them about nine times smaller.
const GZIP_LEVEL: CompressionLevel = CompressionLevel::Precise(2);

/// Every route. It is an error to turn on `manage_rules` or `manage_silences` with no authentication.
pub fn router(options: ApiOptions) -> Result<Router, Error> {
    let context = Arc::new(Context::new(options)?);
    let mut closed = PREFIXES.into_iter().fold(api(), |router, prefix| router.nest(prefix, api()));
    if let Some(metrics) = context.options.metrics.clone() {
        let text = async move || ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics());
        closed = closed.route("/metrics", get(text));
    }
    let mut router = closed
        .fallback(async || ApiError::not_found("page not found"))
        .method_not_allowed_fallback(async |method: Method| {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("{method} is not allowed on this path"))
        })
        // Only what is added after this layer is open.
        .layer(middleware::from_fn_with_state(context.clone(), auth::require))
        .route("/-/healthy", get("Nightbell is Healthy.\n"))
        .route("/-/ready", get("Nightbell is Ready.\n"))
        .merge(page::routes())
        .merge(picture::routes())
        .layer(CompressionLayer::new().quality(GZIP_LEVEL));
    if let Some(limit) = context.options.max_response_bytes {
        router = router.layer(middleware::map_response_with_state(limit, responses::bound));
    }
    router = router.layer(middleware::from_fn_with_state(context.clone(), cors::share));
    Ok(router.layer(middleware::map_response(responses::protect)).with_state(context))
}

fn api() -> Router<Arc<Context>> {
    let router = manage::routes()
        .merge(silences::routes())
        .route("/api/v1/rules", get(listing::rules))
        .route("/api/v1/alerts", get(listing::alerts))
        .route("/api/v1/history", get(history::history))
        .route("/api/v1/objects", get(objects::objects))
        .route("/api/v1/chart", get(chart::chart))
        .route("/api/v1/explain", get(explain::explain))
        .route("/api/v1/status/buildinfo", get(build_info));
    proxy::PATHS.into_iter().fold(router, |router, path| router.route(path, get(proxy::forward).post(proxy::forward)))
}

/// Grafana takes a server with `features` for Mimir, and then offers to edit its rules.
async fn build_info(context: Shared) -> Response {
    let mut info = json!({
        "application": "Nightbell",
        "version": env!("CARGO_PKG_VERSION"),
        "revision": "", "branch": "", "buildUser": "", "buildDate": "", "goVersion": "",
        "externalLabels": context.options.config.external_labels,
    });
    if context.options.config.api.manage_rules {
        info["features"] = json!({"ruler_config_api": "true"});
    }
    if context.options.config.api.manage_silences {
        info["silences"] = json!({"externalLabels": context.options.config.external_labels});
    }
    info["alertmanager"] = json!(listing::AlertmanagerJson::new(&context.options.config));
    envelope::success(info)
}
