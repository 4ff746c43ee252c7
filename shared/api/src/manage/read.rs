//! Lists and gets groups. They come from the files, not the store, so a write can be read back at once.

use std::fmt::Write;

use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use http::header::CONTENT_TYPE;
use nightbell_rules::OtherFile;
use nightbell_rules::namespace::groups;

use super::{NO_GROUP, Target, source};
use crate::context::Shared;
use crate::envelope::{Answer, ApiError};

const FILES_AT_ONCE: usize = 16;

/// A file that is not YAML is left out, so that it does not stop work on the others.
pub(super) async fn all(context: Shared) -> Answer {
    let source = source(&context)?;
    let reads =
        stream::iter(source.list().await?).map(|listed| async move { (source.read(&listed.name).await, listed.name) });
    let mut reads = reads.buffered(FILES_AT_ONCE);
    let mut listing = String::new();
    while let Some((file, name)) = reads.next().await {
        if let (Some(namespace), Some(file)) = (context.namespaces.of(&name), file?) {
            append(&mut listing, namespace, &groups(&file.bytes).unwrap_or_default());
        }
    }
    Ok(yaml(listing))
}

pub(super) async fn namespace(target: Target) -> Answer {
    let mut listing = String::new();
    append(&mut listing, &target.namespace, &groups_of(&target).await?);
    Ok(yaml(listing))
}

pub(super) async fn group(target: Target) -> Answer {
    let found = groups_of(&target).await?.into_iter().find(|(name, _)| *name == target.group);
    found.map(|(_, group)| yaml(group)).ok_or_else(|| ApiError::not_found(NO_GROUP))
}

async fn groups_of(target: &Target) -> Result<Vec<(String, String)>, ApiError> {
    let file = target.source.read(&target.file).await?.filter(|file| OtherFile::of(&file.bytes).is_none());
    file.map_or(Ok(Vec::new()), |file| groups(&file.bytes).map_err(|problems| target.unusable(&problems)))
}

/// Adds `namespace: [groups]` to a YAML mapping. A JSON string is a YAML string.
fn append(listing: &mut String, namespace: &str, groups: &[(String, String)]) {
    if !groups.is_empty() {
        _ = writeln!(listing, "{}:", serde_json::Value::from(namespace));
    }
    for (index, line) in groups.iter().flat_map(|(_, group)| group.lines().enumerate()) {
        let indent = match index {
            0 => "  - ",
            _ if line.is_empty() => "",
            _ => "    ",
        };
        _ = writeln!(listing, "{indent}{line}");
    }
}

fn yaml(text: String) -> Response {
    ([(CONTENT_TYPE, "application/yaml")], if text.is_empty() { "{}\n".to_owned() } else { text }).into_response()
}
