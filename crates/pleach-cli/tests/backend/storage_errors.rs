//! The sources of storage errors, and how the command prints them.

use std::error::Error as _;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{fs, io};

use pleach_storage::{DocumentId, Error, ErrorKind, Persisted};
use tokio_postgres::error::SqlState;

use crate::support::*;

const NOT_A_DATABASE: &str = "This file has text in it, and is no database.";

#[track_caller]
fn source_of<T: std::error::Error + 'static>(error: &Error) -> &T {
    let source = error.source().expect("the error has no source");
    assert!(error.to_string().contains(&source.to_string()), "{error} does not name {source}");
    source.downcast_ref().expect("the source is of another type")
}

#[test]
fn the_error_type_has_the_auto_traits_whatever_its_source() {
    fn check<T: Clone + Eq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    check::<Error>();
}

#[test]
fn an_error_from_sqlite_has_it_as_its_source() -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("db");
    fs::write(&file, NOT_A_DATABASE)?;

    let error = Storage::open(&file).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
    let code = source_of::<rusqlite::Error>(&error).sqlite_error_code();
    assert_eq!(code, Some(rusqlite::ErrorCode::NotADatabase));
    assert_eq!(error, Storage::open(&file).unwrap_err());
    Ok(())
}

#[test]
fn a_failed_write_keeps_its_source_across_the_database_thread() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("db");
        let storage = Storage::open(&file)?;
        sqlite(&file, BREAK_WRITES);

        let mut log = storage.log(&DocumentId::new(Engine::Yjs, "doc")?);
        let error = log.append(vec!["update".into()]).await.unwrap_err();
        assert_eq!(source_of::<rusqlite::Error>(&error).to_string(), "worn out");
        Ok(())
    });
}

#[test]
fn an_error_from_the_file_system_has_it_as_its_source() -> Outcome {
    let folder = tempfile::tempdir()?;
    let error = Storage::open_read_only(folder.path().join("missing")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert_eq!(source_of::<io::Error>(&error).kind(), io::ErrorKind::NotFound);
    Ok(())
}

#[test]
fn an_error_from_a_transform_has_it_as_its_source() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let store = Store::new(vec![1])?;
        let saved = Persisted::in_file(folder.path().join("saved.json"))
            .on_save(|_| Err(std::fmt::Error.into()))
            .start(&store)?;
        store.edit(|numbers| numbers.push(2))?;

        let error = saved.flush().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        source_of::<std::fmt::Error>(&error);
        Ok(())
    });
}

#[test]
fn an_error_from_postgres_has_it_as_its_source() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let error =
            Storage::connect(&format!("{}?dbname=missing", cluster.url())).await.unwrap_err();
        let code = source_of::<tokio_postgres::Error>(&error).code();
        assert_eq!(code, Some(&SqlState::INVALID_CATALOG_NAME));

        let missing = cluster.folder().join("missing.crt");
        let url = format!("{}?sslmode=verify-ca&sslrootcert={}", cluster.url(), missing.display());
        let error = Storage::connect(&url).await.unwrap_err();
        assert_eq!(source_of::<io::Error>(&error).kind(), io::ErrorKind::NotFound);

        let storage = Storage::connect(&cluster.url()).await?;
        cluster.sql("ALTER TABLE pleach_documents RENAME TO elsewhere");
        let error = storage.list(None, 1).await.unwrap_err();
        let code = source_of::<tokio_postgres::Error>(&error).code();
        assert_eq!(code, Some(&SqlState::UNDEFINED_TABLE));
        Ok(())
    });
}

#[test]
fn the_command_prints_a_cause_once() -> Outcome {
    let folder = tempfile::tempdir()?;
    fs::create_dir(folder.path().join("from"))?;
    fs::write(folder.path().join("from/pleach.db"), NOT_A_DATABASE)?;

    let output = pleach().current_dir(&folder).args(["copy", "from", "to"]).output()?;
    assert_eq!(
        String::from_utf8(output.stderr)?,
        "error: from/pleach.db: file is not a database\n"
    );
    Ok(())
}
