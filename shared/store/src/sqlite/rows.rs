//! The SQL behind each call.

use nightbell_series::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, Row, TransactionBehavior, params};

use crate::{Expect, Key, Record, Span, Version, Write};

pub(super) enum Change {
    Commit(Vec<Write>),
    Delete(Key),
    Expire { now: Timestamp, most: usize },
}

pub(super) fn get(connection: &Connection, key: &Key) -> Result<Option<Record>> {
    connection
        .prepare_cached("SELECT version, body FROM records WHERE part = ? AND name = ?")?
        .query_row([&key.partition, &key.name], record)
        .optional()
}

pub(super) fn list(connection: &Connection, partition: &str, span: &Span) -> Result<Vec<(String, Record)>> {
    let order = if span.descending { "DESC" } else { "ASC" };
    let sql = format!(
        "SELECT version, body, name FROM records WHERE part = ? AND name BETWEEN ? AND ? ORDER BY name {order} LIMIT ?"
    );
    let (from, to) = (span.from.as_deref().unwrap_or(""), span.to.as_deref().unwrap_or("\u{10ffff}"));
    let limit = span.limit.and_then(|limit| i64::try_from(limit).ok()).unwrap_or(-1);
    connection
        .prepare_cached(&sql)?
        .query_map(params![partition, from, to, limit], |row| Ok((row.get(2)?, record(row)?)))?
        .collect()
}

/// Makes the changes in order, in one transaction, and returns the number of records that each one changed.
pub(super) fn apply_together<'a>(
    connection: &mut Connection,
    changes: impl IntoIterator<Item = &'a Change>,
) -> Result<Vec<usize>> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let counts = changes.into_iter().map(|change| apply(&transaction, change)).collect::<Result<_>>()?;
    transaction.commit()?;
    Ok(counts)
}

fn apply(connection: &Connection, change: &Change) -> Result<usize> {
    match change {
        Change::Commit(writes) => {
            for write in writes {
                if !condition_holds(connection, write)? {
                    return Ok(0);
                }
            }
            writes.iter().map(|write| put(connection, write)).sum()
        }
        Change::Delete(key) => connection
            .prepare_cached("DELETE FROM records WHERE part = ? AND name = ?")?
            .execute([&key.partition, &key.name]),
        Change::Expire { now, most } => connection
            .prepare_cached("DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE expires < ? LIMIT ?)")?
            .execute([now.millis(), *most as i64]),
    }
}

fn condition_holds(connection: &Connection, write: &Write) -> Result<bool> {
    let stored = connection
        .prepare_cached("SELECT version FROM records WHERE part = ? AND name = ?")?
        .query_row([&write.key.partition, &write.key.name], version)
        .optional()?;
    Ok(stored == Some(write.record.version) || write.expect == stored.map_or(Expect::Absent, Expect::Version))
}

fn put(connection: &Connection, Write { key, record, expires, .. }: &Write) -> Result<usize> {
    connection
        .prepare_cached(
            "INSERT INTO records (part, name, version, expires, body) VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT (part, name) DO UPDATE SET version = ?3, expires = ?4, body = ?5",
        )?
        .execute(params![
            key.partition,
            key.name,
            record.version.0.cast_signed(),
            expires.map(Timestamp::millis),
            &record.body[..]
        ])
}

fn version(row: &Row<'_>) -> Result<Version> {
    Ok(Version(row.get::<_, i64>(0)?.cast_unsigned()))
}

fn record(row: &Row<'_>) -> Result<Record> {
    Ok(Record { version: version(row)?, body: row.get::<_, Vec<u8>>(1)?.into() })
}
