//! A pool of connections, on which every query has a deadline.

use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, Pool, PoolError, RecycleError, RecycleResult};
use deadpool_postgres::ClientWrapper;
use scopeguard::ScopeGuard;
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::connect::{Connected, connect};
use super::settings::Settings;
use crate::{Error, ErrorKind, Result};

const MAX_CONNECTIONS: usize = 8;
/// How long to wait for a free connection, and again for the answer to a query.
pub(crate) const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
/// How long to wait for the database to stop a query once it has been asked to.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    ReadOnly,
    ReadWrite,
}

#[derive(Clone)]
pub(super) struct ConnectionPool {
    pool: Pool<Manager>,
    timeout: Duration,
}

impl ConnectionPool {
    pub fn new(settings: Arc<Settings>, access: Access, timeout: Duration) -> Result<Self> {
        let manager = Manager { settings, setup: session_setup(access, timeout) };
        let pool = Pool::builder(manager)
            .max_size(MAX_CONNECTIONS)
            .build()
            .map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
        Ok(Self { pool, timeout })
    }

    pub async fn query(
        &self,
        statement: &str,
        arguments: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        self.with_client(async |client| {
            let statement = client.prepare_cached(statement).await?;
            Ok(client.query(&statement, arguments).await?)
        })
        .await
    }

    /// Runs `work` on a free connection, within the timeout.
    pub async fn with_client<R>(
        &self,
        work: impl AsyncFnOnce(&mut ClientWrapper) -> Result<R>,
    ) -> Result<R> {
        let session = self.free_session().await?;
        let deadline = Instant::now() + self.timeout;
        // If the work times out or its caller goes away, a query may still be running.
        let mut session = scopeguard::guard(session, move |session| abandon(session, deadline));
        let Ok(result) = timeout_at(deadline, work(&mut session.client)).await else {
            return Err(self.timeout_error());
        };
        // Nothing is running, so the connection goes straight back to the pool.
        drop(ScopeGuard::into_inner(session));
        result
    }

    async fn free_session(&self) -> Result<Object<Manager>> {
        let result =
            timeout(self.timeout, self.pool.get()).await.map_err(|_| self.timeout_error())?;
        result.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => Error::from_source(ErrorKind::Unavailable, other),
        })
    }

    fn timeout_error(&self) -> Error {
        let cause = format_args!("the database did not answer in {:?}", self.timeout);
        Error::new(ErrorKind::Unavailable, cause)
    }
}

fn session_setup(access: Access, timeout: Duration) -> String {
    // The statement timeout ends a query whose cancellation is lost. A shorter setting is kept.
    let limit = (timeout + 2 * CANCEL_TIMEOUT).as_millis();
    // Whatever the database's default, a commit must be on disk. A stronger setting is kept.
    let mut setup = format!(
        "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
         SELECT set_config('statement_timeout', '{limit}', false)
         WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '{limit} ms';
         SET default_transaction_isolation = 'read committed';"
    );
    if access == Access::ReadOnly {
        setup.push_str("SET default_transaction_read_only = on");
    }
    setup
}

/// Gives up a connection on which a query may still be running.
fn abandon(mut session: Object<Manager>, deadline: Instant) {
    session.is_busy = true;
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(wait_or_cancel(session, deadline));
    }
}

/// Closing a connection does not stop a query that waits for a lock. So the connection keeps its
/// place in the pool until the query has ended, or else each timeout would add a backend.
async fn wait_or_cancel(mut session: Object<Manager>, deadline: Instant) {
    // An empty query is answered once the one before it has been.
    if let Ok(Ok(())) = timeout_at(deadline, session.client.batch_execute("")).await {
        session.is_busy = false;
        return;
    }
    let cancel = async {
        session.client.cancel_token().cancel_query(session.tls.clone()).await?;
        session.client.batch_execute("").await
    };
    if !matches!(timeout(CANCEL_TIMEOUT, cancel).await, Ok(Ok(()))) {
        tracing::debug!("a query that was given up may still be running");
    }
    // The cancellation could arrive late and stop the next query, so the connection is closed.
    drop(Object::take(session));
}

struct Session {
    client: ClientWrapper,
    tls: MakeRustlsConnect,
    is_busy: bool,
}

/// Connects as libpq does. The manager in deadpool-postgres can only connect as tokio-postgres does.
struct Manager {
    settings: Arc<Settings>,
    setup: String,
}

impl managed::Manager for Manager {
    type Type = Session;
    type Error = Error;

    async fn create(&self) -> Result<Session> {
        let Connected { client, connection, tls } = connect(&self.settings).await?;
        let task = tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!(%error, "a connection to PostgreSQL ended");
            }
        });
        let client = ClientWrapper::new(client, task);
        client.batch_execute(&self.setup).await?;
        Ok(Session { client, tls, is_busy: false })
    }

    async fn recycle(&self, session: &mut Session, _: &Metrics) -> RecycleResult<Error> {
        if session.is_busy || session.client.is_closed() {
            return Err(RecycleError::message("the connection is closed or stuck"));
        }
        Ok(())
    }
}
