//! Finds the test files in a folder.

use std::path::{Path, PathBuf};

use nightbell_ruler::{FolderSource, RuleSource};
use nightbell_rules::{OtherFile, yaml};

/// A file stands for itself, and a folder for the test files below it.
pub(super) async fn test_files(path: &Path) -> Result<Vec<PathBuf>, String> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let source = FolderSource::new(path).map_err(|error| error.to_string())?;
    let listing = source.list().await.map_err(|error| error.to_string())?;
    let files = listing.iter().map(|listed| path.join(listed.name[source.root().len()..].trim_start_matches('/')));
    let tests: Vec<_> = files.filter(|file| may_hold_tests(file)).collect();
    if tests.is_empty() {
        return Err("the folder holds no unit-test file: one has `rule_files` and `tests`".into());
    }
    Ok(tests)
}

/// A test file that is broken or cannot be read must fail the run, not drop out of it.
fn may_hold_tests(file: &Path) -> bool {
    let Ok(bytes) = std::fs::read(file) else { return true };
    if let Some(other) = OtherFile::of(&bytes) {
        return other == OtherFile::UnitTests;
    }
    match yaml::parse(&bytes) {
        Ok(documents) => documents.iter().any(|document| document.get("rule_files").is_some()),
        Err(_) => {
            let text = String::from_utf8_lossy(&bytes);
            ["input_series", "alert_rule_test", "_expr_test"].iter().any(|key| text.contains(key))
                || text.lines().any(|line| line.starts_with("tests:"))
        }
    }
}
