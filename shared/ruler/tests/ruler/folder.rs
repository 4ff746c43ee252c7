use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use nightbell_ruler::{FolderSource, RuleSource};
use nightbell_store::Commit;

fn write(root: &Path, name: &str) {
    let path = root.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, name).unwrap();
}

async fn names(source: &FolderSource) -> Vec<String> {
    let listed = source.list().await.unwrap();
    listed.iter().map(|file| file.name[source.root().len() + 1..].to_owned()).collect()
}

#[tokio::test]
async fn a_listing_has_each_rule_file_once_and_nothing_hidden() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["b.YML", "c.alerts", "team é/a.json", "notes.txt", ".a.yml.swp", "..data/a.yaml"] {
        write(folder.path(), name);
    }
    symlink("..data/a.yaml", folder.path().join("a.yaml")).unwrap();
    symlink("..", folder.path().join("team é/loop")).unwrap();
    assert_eq!(
        names(&FolderSource::new(folder.path()).unwrap()).await,
        ["a.yaml", "b.YML", "c.alerts", "team é/a.json"]
    );
}

#[tokio::test]
async fn what_cannot_be_read_is_never_taken_for_deleted() {
    let folder = tempfile::tempdir().unwrap();
    symlink("nowhere", folder.path().join("a.yml")).unwrap();
    let source = FolderSource::new(folder.path()).unwrap();
    assert_eq!(names(&source).await, ["a.yml"]);
    assert!(source.read(&format!("{}/a.yml", source.root())).await.is_err());
    folder.close().unwrap();
    assert!(source.list().await.is_err());
}

#[tokio::test]
async fn a_file_is_replaced_only_as_it_was_read_and_only_under_the_root() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), "a.yml");
    let source = FolderSource::new(folder.path()).unwrap();
    let name = format!("{}/a.yml", source.root());
    let stamp = source.read(&name).await.unwrap().unwrap().stamp;
    assert_eq!(source.replace(&name, None, Some(b"blind")).await, Ok(Commit::Conflict));
    assert_eq!(source.replace(&name, Some(&stamp), Some(b"first")).await, Ok(Commit::Written));
    assert_eq!(source.replace(&name, Some(&stamp), Some(b"second")).await, Ok(Commit::Conflict));
    assert_eq!(fs::read(&name).unwrap(), b"first");
    assert!(source.replace(&format!("{}/../b.yml", source.root()), None, Some(b"")).await.is_err());
}
