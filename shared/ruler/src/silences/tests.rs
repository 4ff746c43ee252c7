use nightbell_store::SqliteStore;

use super::edit::{MOST_KEPT, MOST_LIVE};
use super::*;

fn minute(count: i64) -> Timestamp {
    "2030-01-31T09:00:00Z".parse::<Timestamp>().unwrap() + Duration::from_mins(count)
}

fn draft(matchers: &str, start: i64, end: i64) -> Draft {
    Draft {
        id: None,
        matchers: Matcher::parse_all(matchers).unwrap(),
        starts_at: minute(start),
        ends_at: minute(end),
        created_by: "ada".into(),
        comment: "résumé".into(),
    }
}

async fn store_raw(store: &dyn Store, id: &str, body: Vec<u8>) {
    let record = Record { version: Version::fresh(), body: body.into() };
    let write = Write { key: key(id), expect: Expect::Absent, record, expires: None };
    assert_eq!(store.commit(vec![write]).await, Ok(Commit::Written));
}

#[tokio::test]
async fn the_first_format_is_read_and_a_damaged_record_silences_nothing() {
    let (id, body) = include_str!("../../tests/fixtures/silence-v1.txt").trim().split_once(' ').unwrap();
    let store = SqliteStore::in_memory().unwrap();
    store_raw(&store, id, hex::decode(body).unwrap()).await;
    store_raw(&store, "damaged", b"NBS\x01rubbish".to_vec()).await;
    let expected = Silence {
        id: id.into(),
        matchers: Matcher::parse_all(r#"alertname=DiskFull, host=~"db-\d+", env!=test, team!~a|b"#).unwrap(),
        starts_at: minute(0),
        ends_at: minute(120),
        updated_at: "2026-12-24T18:43:39.991Z".parse().unwrap(),
        created_by: "ada".into(),
        comment: "résumé".into(),
    };
    assert_eq!(list(&store, minute(10)).await, Ok(vec![expected]));
    assert_eq!(list(&store, minute(120) + RETENTION).await, Ok(vec![]));
    assert_eq!(find(&store, id, minute(120) + RETENTION).await, Ok(None));
}

#[tokio::test]
async fn a_change_keeps_the_id_unless_it_would_rewrite_the_past() {
    for (name, first, second, keeps) in [
        ("prolonged", draft("a=b", 0, 60), draft("a=b", 0, 90), true),
        ("postponed", draft("a=b", 30, 60), draft("a=b", 40, 60), true),
        ("other matchers", draft("a=b", 0, 60), draft("a=c", 0, 60), false),
        ("another start", draft("a=b", 0, 60), draft("a=b", 5, 60), false),
        ("begun early", draft("a=b", 30, 60), draft("a=b", 5, 60), false),
        ("revived", draft("a=b", 0, 5), draft("a=b", 0, 60), false),
    ] {
        let store = SqliteStore::in_memory().unwrap();
        let old = set(&store, first, minute(0)).await.unwrap();
        let new = set(&store, Draft { id: Some(old.id.clone()), ..second }, minute(10)).await.unwrap();
        assert_eq!(new.id == old.id, keeps, "{name}");
        assert!(keeps || new.starts_at == minute(10), "{name}");
        let mut live = list(&store, minute(10)).await.unwrap();
        live.retain(|one| one.state(minute(10)) != State::Expired);
        assert_eq!(live, [new], "{name}");
    }
}

#[tokio::test]
async fn live_silences_are_limited_and_ended_ones_make_room() {
    let store = SqliteStore::in_memory().unwrap();
    let first = set(&store, draft("a=b", 0, 1), minute(0)).await.unwrap();
    for index in 1..MOST_KEPT {
        let ends_at = minute(if index < MOST_LIVE { 60 } else { 2 });
        let one = Silence { id: index.to_string(), ends_at, ..first.clone() };
        assert_eq!(put(&store, &one, Expect::Absent).await, Ok(Commit::Written));
    }
    let last = set(&store, draft("a=b", 0, 60), minute(10)).await.unwrap();
    assert_eq!(find(&store, &first.id, minute(10)).await, Ok(None));
    let refusal = set(&store, draft("a=b", 0, 60), minute(10)).await.unwrap_err();
    assert_eq!(refusal.to_string(), "500 silences are active or pending: expire one first");
    set(&store, Draft { id: Some(last.id), ..draft("a=c", 0, 60) }, minute(10)).await.unwrap();
    assert_eq!(list(&store, minute(10)).await.unwrap().len(), MOST_KEPT);
}
