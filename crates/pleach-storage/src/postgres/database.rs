//! A pool of connections, on which every query has a deadline.

use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, Pool, PoolError, RecycleError, RecycleResult};
use deadpool_postgres::ClientWrapper;
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::connect::{Connected, connect};
use super::settings::Settings;
use crate::{Error, ErrorKind, Result};

const CONNECTIONS: usize = 8;
/// For a free connection, and again for the answer to a query.
pub(crate) const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
/// For the database to stop a query once it has been asked to.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Read,
    ReadAndWrite,
}

#[derive(Clone)]
pub(super) struct Database {
    pool: Pool<Manager>,
    timeout: Duration,
}

impl Database {
    pub fn new(settings: Arc<Settings>, purpose: Purpose, timeout: Duration) -> Result<Self> {
        let manager = Manager { settings, setup: session_setup(purpose, timeout) };
        let pool = Pool::builder(manager).max_size(CONNECTIONS).build();
        Ok(Self {
            pool: pool.map_err(|error| Error::from_source(ErrorKind::Invalid, error))?,
            timeout,
        })
    }

    pub async fn query(
        &self,
        statement: &str,
        arguments: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        let mut lease = self.lease().await?;
        let deadline = lease.deadline;
        let client = lease.client()?;
        let query =
            async { client.query(&client.prepare_cached(statement).await?, arguments).await };
        let answer = timeout_at(deadline, query).await.map_err(|_| self.too_slow())?;
        lease.finish();
        Ok(answer?)
    }

    /// A connection for work of several statements, which must end by the lease's deadline.
    pub async fn lease(&self) -> Result<Lease> {
        let session = match timeout(self.timeout, self.pool.get()).await {
            Ok(Ok(session)) => session,
            Ok(Err(PoolError::Backend(error))) => return Err(error),
            Ok(Err(error)) => return Err(Error::from_source(ErrorKind::Unavailable, error)),
            Err(_) => return Err(self.too_slow()),
        };
        Ok(Lease { session: Some(session), deadline: Instant::now() + self.timeout })
    }

    pub fn too_slow(&self) -> Error {
        let cause = format_args!("the database did not answer in {:?}", self.timeout);
        Error::new(ErrorKind::Unavailable, cause)
    }
}

fn session_setup(purpose: Purpose, timeout: Duration) -> String {
    // This ends a query whose request to cancel never arrives. A shorter limit stays.
    let limit = (timeout + 2 * CANCEL_TIMEOUT).as_millis();
    // Whatever the database's default, a commit must be on disk. Stronger settings stay.
    let mut setup = format!(
        "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
         SELECT set_config('statement_timeout', '{limit}', false)
         WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '{limit} ms';
         SET default_transaction_isolation = 'read committed';"
    );
    if purpose == Purpose::Read {
        setup.push_str("SET default_transaction_read_only = on");
    }
    setup
}

/// A connection that is in use. Unless it is finished, a query may still be running when it is
/// dropped, because that timed out or its caller went away.
pub(super) struct Lease {
    session: Option<Object<Manager>>,
    pub deadline: Instant,
}

impl Lease {
    pub fn client(&mut self) -> Result<&mut ClientWrapper> {
        let session = self.session.as_mut();
        let client = session.map(|session| &mut session.client);
        client
            .ok_or_else(|| Error::new(ErrorKind::Unavailable, "the connection has been given back"))
    }

    /// Gives back a connection that has nothing running.
    pub fn finish(mut self) {
        self.session = None;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(mut session) = self.session.take() else { return };
        session.is_busy = true;
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(wait_or_cancel(session, self.deadline));
        }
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
    // The request to cancel could yet strike the next query, so the connection is closed.
    drop(Object::take(session));
}

struct Session {
    client: ClientWrapper,
    tls: MakeRustlsConnect,
    is_busy: bool,
}

/// deadpool-postgres's own manager can only connect as tokio-postgres does.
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
