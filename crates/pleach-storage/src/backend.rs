//! The choice between SQLite and PostgreSQL.

#[cfg(feature = "postgres")]
use crate::postgres::Postgres;
use crate::sqlite::Sqlite;

pub(crate) enum Backend {
    Sqlite(Sqlite),
    #[cfg(feature = "postgres")]
    Postgres(Postgres),
}

/// Calls and awaits a method that both backends have.
macro_rules! on_backend {
    ($backend:expr, $($call:tt)*) => {
        match &*$backend {
            $crate::backend::Backend::Sqlite(backend) => backend.$($call)*.await,
            #[cfg(feature = "postgres")]
            $crate::backend::Backend::Postgres(backend) => backend.$($call)*.await,
        }
    };
}
pub(crate) use on_backend;
