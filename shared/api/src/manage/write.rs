//! Sets and deletes groups. Each edit replaces a file only if nobody has changed it since it was read.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::IntoResponse;
use http::StatusCode;
use nightbell_rules::{Diagnostic, MAX_FILE_BYTES, OtherFile, namespace, yaml};
use nightbell_store::Commit;

use super::{NO_GROUP, Target};
use crate::context::{Context, Shared};
use crate::envelope::{Answer, ApiError, aside};
use crate::params::read_body;

const ATTEMPTS: u32 = 20;
const LONGEST_PAUSE_MILLIS: u64 = 1_000;

pub(super) async fn set_group(context: Shared, target: Target, body: Body) -> Answer {
    let group = read_body(body, MAX_FILE_BYTES).await?;
    let options = context.options.config.load_options();
    edit(&context, target, move |target, file| {
        if let Some(other) = file.and_then(OtherFile::of) {
            let error = format!("the file of the namespace {:?} holds {other}: choose another", target.namespace);
            return Err(ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, error));
        }
        let edited = namespace::update_group(file, &group, &options);
        edited.map(Some).map_err(|problems| refusal(target, file, &group, &problems))
    })
    .await
}

pub(super) async fn delete_group(context: Shared, target: Target) -> Answer {
    edit(&context, target, |target, file| {
        let rest = namespace::delete_group(unless_skipped(file).unwrap_or_default(), &target.group);
        let rest = rest.map_err(|problems| target.unusable(&problems))?.ok_or_else(|| ApiError::not_found(NO_GROUP))?;
        // The file stays if it has anything else, such as templates or comments.
        Ok(Some(rest).filter(|rest| rest.trim_ascii() != b"groups:"))
    })
    .await
}

pub(super) async fn delete_namespace(context: Shared, target: Target) -> Answer {
    edit(&context, target, |_, file| {
        unless_skipped(file).map(|_| None).ok_or_else(|| ApiError::not_found("namespace does not exist"))
    })
    .await
}

/// A file that the ruler skips is no namespace.
fn unless_skipped(file: Option<&[u8]>) -> Option<&[u8]> {
    file.filter(|file| OtherFile::of(file).is_none())
}

/// `change` gives the file's new content from its present one; `None` is no file.
async fn edit(
    context: &Context,
    target: Target,
    change: impl Fn(&Target, Option<&[u8]>) -> Result<Option<Vec<u8>>, ApiError> + Clone + Send + 'static,
) -> Answer {
    let target = Arc::new(target);
    let Target { source, file, .. } = &*target;
    if source.list().await?.first().is_some_and(|listed| listed.name == source.root()) {
        let problem =
            format!("rules cannot be written under {}: give a folder or a prefix as the first path", source.root());
        return Err(ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, problem));
    }
    for attempt in 0..ATTEMPTS {
        let (stamp, present) = source.read(file).await?.map(|file| (file.stamp, file.bytes)).unzip();
        let (change, edited) = (change.clone(), target.clone());
        let next = aside(move || change(&edited, present.as_deref())).await?;
        if source.replace(file, stamp.as_deref(), next.as_deref()).await? == Commit::Written {
            tracing::info!(file, removed = next.is_none(), "rules changed through the API");
            context.options.on_rules_changed.iter().for_each(|changed| changed());
            return Ok((StatusCode::ACCEPTED, axum::Json(serde_json::json!({"status": "success"}))).into_response());
        }
        tokio::time::sleep(Duration::from_millis(fastrand::u64(..LONGEST_PAUSE_MILLIS.min(20 << attempt)))).await;
    }
    Err(nightbell_ruler::Error::Contended(file.clone()).into())
}

/// Blames the request for the faults of its own group, and the file for the rest.
fn refusal(target: &Target, file: Option<&[u8]>, group: &[u8], problems: &[Diagnostic]) -> ApiError {
    let Ok(documents) = yaml::parse(group) else { return invalid(problems) };
    let name = documents.iter().find_map(|document| document.get("name")?.text());
    let lines = String::from_utf8_lossy(group);
    let is_own = |problem: &&Diagnostic| match &problem.group {
        Some(group) => Some(group.as_str()) == name,
        None => lines.contains(problem.source.trim()),
    };
    let own: Vec<_> = problems.iter().filter(is_own).cloned().collect();
    let has_line = |text: &[u8], problem: &Diagnostic| {
        let shown = problem.source.trim_matches('…');
        String::from_utf8_lossy(text).lines().nth(problem.line - 1).is_some_and(|line| line.contains(shown))
    };
    // A field that the group kept has its position in the file.
    let is_kept = |problem: &Diagnostic| has_line(file.unwrap_or_default(), problem) && !has_line(group, problem);
    match file {
        Some(_) if name.is_some() && !own.is_empty() && own.iter().all(is_kept) => {
            let problems = Vec::from_iter(own.iter().map(|problem| problem.headline(&target.file))).join("\n");
            let error =
                format!("a field that the group keeps from its file does not fit; change it there:\n{problems}");
            ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, error)
        }
        Some(_) if own.is_empty() => target.unusable(problems),
        Some(_) => invalid(&own),
        None => invalid(problems),
    }
}

fn invalid(problems: &[Diagnostic]) -> ApiError {
    ApiError::bad_request(Vec::from_iter(problems.iter().map(|problem| problem.render("request"))).join("\n"))
}
