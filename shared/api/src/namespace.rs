//! Maps the rules API's namespaces to files, one to one.
//!
//! A namespace is a file's path below the root, less `.yaml`. A file with another extension keeps it.

use crate::envelope::ApiError;

/// Leaves room within a file name's 255 bytes.
const MAX_BYTES: usize = 240;
const EXTENSION: &str = ".yaml";
const OTHER_EXTENSIONS: [&str; 4] = ["yml", "yaml", "json", "rules"];

/// The namespaces of the folder or prefix that the rules API manages. The default has none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Namespaces {
    root: Option<String>,
}

impl Namespaces {
    pub(crate) fn under(root: &str) -> Self {
        Self { root: Some(root.to_owned()) }
    }

    /// The namespace of a file, if it lies under the root.
    pub(crate) fn of<'a>(&self, file: &'a str) -> Option<&'a str> {
        let relative = file.strip_prefix(self.root.as_deref()?)?.strip_prefix('/')?;
        if names_its_file(relative) { Some(relative) } else { relative.strip_suffix(EXTENSION) }
    }

    /// The file of a namespace, which always lies under the root.
    pub(crate) fn file(&self, namespace: &str) -> Result<String, ApiError> {
        let root = self.root.as_ref().ok_or_else(|| ApiError::not_found("rule management is off"))?;
        let problem = if namespace.len() > MAX_BYTES {
            format!("it is longer than {MAX_BYTES} bytes")
        } else if namespace.contains(|c: char| c.is_control() || c == '\\') {
            "it has a control character or a backslash".to_owned()
        } else if namespace.split('/').any(|part| part.is_empty() || part.starts_with('.')) {
            "a part of it is empty or starts with a dot".to_owned()
        } else {
            return Ok(format!("{root}/{namespace}{}", if names_its_file(namespace) { "" } else { EXTENSION }));
        };
        Err(ApiError::bad_request(format!("invalid namespace {namespace:?}: {problem}")))
    }

    /// What answers call a file. Grafana pairs a group's `file` with its namespace, so they must be equal.
    pub(crate) fn shown<'a>(&self, file: &'a str) -> &'a str {
        self.of(file).unwrap_or(file)
    }
}

/// Whether the name is a file's as it stands. Looking past every `.yaml` keeps `a` and `a.yaml` apart.
fn names_its_file(name: &str) -> bool {
    let extension = name.trim_end_matches(EXTENSION).rsplit_once('.').map_or("", |(_, extension)| extension);
    OTHER_EXTENSIONS.iter().any(|other| extension.eq_ignore_ascii_case(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_namespace_has_its_own_file_and_comes_back_from_it() {
        let namespaces = Namespaces::under("s3://b/rules");
        for (namespace, file) in [
            ("team", "team.yaml"),
            ("team.yaml", "team.yaml.yaml"),
            ("team.yml", "team.yml"),
            ("team.YAML", "team.YAML"),
            ("team.yml.yaml", "team.yml.yaml"),
            ("node.rules", "node.rules"),
            ("v1.2/équipe a", "v1.2/équipe a.yaml"),
        ] {
            let file = format!("s3://b/rules/{file}");
            assert_eq!(namespaces.file(namespace).unwrap(), file);
            assert_eq!(namespaces.of(&file), Some(namespace));
        }
        assert_eq!(namespaces.shown("s3://b/rules2/a.yaml"), "s3://b/rules2/a.yaml");
    }

    #[test]
    fn no_namespace_leaves_the_root_or_hides() {
        let long = "a".repeat(MAX_BYTES + 1);
        for namespace in ["", "..", "../a", "a/../../b", "/a", "a/", "a//b", ".a", "..\\a", "a\\b", "a\0", &long] {
            assert!(Namespaces::under("/rules").file(namespace).is_err(), "{namespace:?}");
        }
    }
}
