//! Opening a database: its settings, its tables, and the check that it is ours.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

/// "NBel" in the file's header.
const APPLICATION_ID: i32 = 0x4e42_656c;
const FORMAT: i32 = 1;
const LOCK_WAIT: Duration = Duration::from_secs(20);

const TABLES: &str = "
    CREATE TABLE records (
        part TEXT NOT NULL,
        name TEXT NOT NULL,
        version INTEGER NOT NULL,
        expires INTEGER,
        body BLOB NOT NULL,
        PRIMARY KEY (part, name)
    );
    CREATE INDEX records_by_expiry ON records (expires) WHERE expires IS NOT NULL;";

#[derive(Debug, thiserror::Error)]
pub(super) enum OpenError {
    #[error("it is not a Nightbell state file; give --state another path")]
    Foreign,
    #[error("it has format {0}, and this Nightbell reads format {FORMAT}; upgrade Nightbell")]
    Newer(i32),
    #[error("it cannot be opened; check that its folder exists and that you may write there")]
    Unreachable,
    #[error("its file system does not support SQLite's write-ahead log; use a local disk")]
    NoWriteAheadLog,
    #[error(transparent)]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for OpenError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase) => Self::Foreign,
            Some(ErrorCode::CannotOpen) => Self::Unreachable,
            _ => Self::Sqlite(error),
        }
    }
}

pub(super) fn open_for_writing(path: &Path) -> Result<Connection, OpenError> {
    let mut connection = connect(path, OpenFlags::SQLITE_OPEN_CREATE)?;
    let started = Instant::now();
    loop {
        match prepare(&mut connection) {
            // Two processes that switch a new file to WAL at once get BUSY without the usual wait.
            Err(OpenError::Sqlite(error))
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && started.elapsed() < LOCK_WAIT =>
            {
                std::thread::sleep(Duration::from_millis(fastrand::u64(2..20)));
            }
            outcome => return outcome.map(|()| connection),
        }
    }
}

pub(super) fn open_for_reading(path: &Path) -> rusqlite::Result<Connection> {
    let connection = connect(path, OpenFlags::empty())?;
    connection.pragma_update(None, "query_only", true)?;
    Ok(connection)
}

pub(super) fn open_in_memory() -> rusqlite::Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(TABLES)?;
    Ok(connection)
}

fn connect(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(LOCK_WAIT)?;
    Ok(connection)
}

fn prepare(connection: &mut Connection) -> Result<(), OpenError> {
    // This comes first because switching to WAL would alter a file that we then refuse.
    let blank = is_blank(connection)?;
    let mode: String = connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0))?;
    if mode != "wal" {
        return Err(OpenError::NoWriteAheadLog);
    }
    // The size limit hands back the disk that one huge commit took.
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 67108864;")?;
    if blank {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if is_blank(&transaction)? {
            transaction.execute_batch(TABLES)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        transaction.commit()?;
    }
    Ok(())
}

/// Whether the database is still empty. One that is neither empty nor ours to use is an error.
fn is_blank(connection: &Connection) -> Result<bool, OpenError> {
    let header: (i32, i32, i64) = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    match header {
        (0, 0, 0) => Ok(true),
        (APPLICATION_ID, FORMAT, _) => Ok(false),
        (APPLICATION_ID, format, _) if format > FORMAT => Err(OpenError::Newer(format)),
        _ => Err(OpenError::Foreign),
    }
}
