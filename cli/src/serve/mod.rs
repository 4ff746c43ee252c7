//! `nightbell serve`: the scheduler, the file watcher and the API in one process.

mod metrics;
mod rounds;
mod schedule;
mod steady_clock;
mod unheard;
mod watcher;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tower::ServiceExt;
use watcher::Watcher;

use crate::args::ServeArgs;
use crate::failure::Failure;
use crate::session::Session;

/// How long running ticks get to finish. Cutting one off is safe: what it owes is in the store.
const DRAIN: Duration = Duration::from_secs(8);

pub(crate) async fn run(args: ServeArgs) -> Result<(), Failure> {
    let listen = |kind| signal(kind).map_err(|error| Failure::Failed(format!("cannot listen for signals: {error}")));
    let (mut terminate, mut interrupt, mut hangup) =
        (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?, listen(SignalKind::hangup())?);
    let session = Session::open(&args.ruler).await?;
    let unbound = |error| Failure::Failed(format!("cannot listen on {}: {error}", args.listen));
    let listener = TcpListener::bind(args.listen).await.map_err(unbound)?;
    let address = listener.local_addr().map_err(unbound)?;
    let config = &session.config;
    if !address.ip().is_loopback() && config.api.bearer_token.is_none() && config.api.basic_auth.is_none() {
        tracing::warn!("listening on {address} with no authentication: set api.bearer_token or api.basic_auth");
    }
    if config.alertmanagers.is_empty() && config.channels.is_empty() {
        tracing::warn!("alerts will page nobody: give --alertmanager URL, or configure channels");
    }

    let mut watcher = Watcher::new(session)?;
    let (reload, routes) = (watcher.reload_requests(), watcher.routes());
    let work = async {
        watcher.start().await?;
        tracing::info!("serving http://{address}/");
        tokio::spawn(axum::serve(listener, following(routes)).into_future());
        watcher.follow().await;
        Ok(())
    };
    let signals = async {
        loop {
            tokio::select! {
                _ = terminate.recv() => return,
                _ = interrupt.recv() => return,
                _ = hangup.recv() => reload.notify_one(),
            }
        }
    };
    let result = tokio::select! {
        result = work => result,
        () = signals => Ok(()),
    };
    if tokio::time::timeout(DRAIN, watcher.stop()).await.is_err() {
        tracing::warn!("stopping with ticks still running; the next start delivers what they owe");
    }
    result
}

/// Answers each request with the routes of the latest configuration.
fn following(routes: watch::Receiver<Router>) -> Router {
    let routes = Arc::new(routes);
    Router::new().fallback(move |request: Request| {
        let current = routes.borrow().clone();
        current.oneshot(request)
    })
}
