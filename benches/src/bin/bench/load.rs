//! y-websocket clients that put load on any server.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt, future::try_join_all};
use pleach_protocol::wire::yjs::Message;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config, tungstenite};
use yrs::updates::decoder::Decode;
use yrs::{Doc, Map, Transact, Update};

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// Starts each value, before its number, so that a receiver need not decode the update.
const VALUE_PREFIX: &str = "number:";

pub struct Client {
    writer: Writer,
    reader: Reader,
}

struct Writer {
    sink: SplitSink<Socket, tungstenite::Message>,
    doc: Doc,
}

struct Reader(SplitStream<Socket>);

impl Writer {
    async fn feed(&mut self, message: Message) -> Result<()> {
        Ok(self.sink.feed(tungstenite::Message::Binary(message.encode())).await?)
    }

    async fn edit(&mut self, key: String, number: usize) -> Result<()> {
        let map = self.doc.get_or_insert_map("root");
        let mut txn = self.doc.transact_mut();
        map.insert(&mut txn, key, format!("{VALUE_PREFIX}{number:08}"));
        let update = txn.encode_update_v1();
        drop(txn);
        self.feed(Message::Update(update.into())).await
    }
}

impl Reader {
    async fn next<T>(&mut self, mut wanted: impl FnMut(Message) -> Option<T>) -> Result<T> {
        let deadline = tokio::time::Instant::now() + pleach_harness::STUCK_TIMEOUT;
        loop {
            let frame = tokio::time::timeout_at(deadline, self.0.next()).await?;
            if let tungstenite::Message::Binary(bytes) = frame.context("the server hung up")??
                && let Some(found) = Message::decode(&bytes).ok().and_then(&mut wanted)
            {
                return Ok(found);
            }
        }
    }
}

impl Client {
    /// Joins a document, and also returns how many keys it has.
    pub async fn join(address: &str, name: &str) -> Result<(Self, usize)> {
        let config = WebSocketConfig::default().read_buffer_size(4096);
        let (socket, _) =
            connect_async_with_config(format!("ws://{address}/yjs/{name}"), Some(config), true)
                .await?;
        let (sink, stream) = socket.split();
        let mut client = Self { writer: Writer { sink, doc: Doc::new() }, reader: Reader(stream) };
        client.writer.feed(Message::Version(vec![0].into())).await?;
        client.writer.sink.flush().await?;
        let all = client
            .reader
            .next(|message| if let Message::CatchUp(all) = message { Some(all) } else { None });

        let copy = Doc::new();
        let map = copy.get_or_insert_map("root");
        let all = Update::decode_v1(&all.await?)?;
        copy.transact_mut().apply_update(all)?;
        Ok((client, map.len(&copy.transact()) as usize))
    }

    pub async fn send(&mut self, number: usize) -> Result<()> {
        self.writer.edit(number.to_string(), number).await?;
        Ok(self.writer.sink.flush().await?)
    }

    /// Sends `batch` updates and waits until they are on disk, over and over. Returns how many were.
    pub async fn write_until(mut self, end: Instant, batch: usize) -> Result<usize> {
        let mut saved = 0;
        while Instant::now() < end {
            for number in 0..batch {
                self.writer
                    .edit(format!("{}-{number}", self.writer.doc.client_id()), saved)
                    .await?;
            }
            self.writer.feed(Message::Receipt(vec![1].into())).await?;
            self.writer.sink.flush().await?;
            self.reader
                .next(|message| matches!(message, Message::Receipt(_)).then_some(()))
                .await?;
            saved += batch;
        }
        Ok(saved)
    }
}

/// The clients take turns to send `count` updates, one every `gap`. Gives the time from edit to
/// delivery, in order of length, for each update and each other client.
pub async fn take_turns(
    clients: &mut [Client],
    count: usize,
    gap: Duration,
) -> Result<Vec<Duration>> {
    let (mut writers, readers): (Vec<_>, Vec<_>) =
        clients.iter_mut().map(|client| (&mut client.writer, &mut client.reader)).unzip();
    let parties = readers.len();
    let send = async {
        let mut sent = Vec::new();
        let start = tokio::time::Instant::now();
        for number in 0..count {
            tokio::time::sleep_until(start + gap * number as u32).await;
            sent.push(Instant::now());
            let writer = &mut writers[number % parties];
            writer.edit(number.to_string(), number).await?;
            writer.sink.flush().await?;
        }
        anyhow::Ok(sent)
    };
    let receive = async |(own, reader): (usize, &mut Reader)| {
        let mut heard = BTreeMap::new();
        let is_theirs = |number: &usize| number % parties != own;
        let wanted = (0..count).filter(is_theirs).count();
        while heard.len() < wanted {
            for number in reader.next(numbers_in).await?.into_iter().filter(is_theirs) {
                heard.entry(number).or_insert_with(Instant::now);
            }
        }
        Ok(heard)
    };
    let (sent, heard) =
        tokio::try_join!(send, try_join_all(readers.into_iter().enumerate().map(receive)))?;
    let mut delays: Vec<_> =
        heard.into_iter().flatten().map(|(number, at)| at - sent[number]).collect();
    delays.sort_unstable();
    Ok(delays)
}

fn numbers_in(message: Message) -> Option<Vec<usize>> {
    let Message::Update(update) = message else { return None };
    let number = |bytes: &[u8]| {
        str::from_utf8(bytes.strip_prefix(VALUE_PREFIX.as_bytes())?).ok()?.parse().ok()
    };
    Some(update.windows(VALUE_PREFIX.len() + 8).filter_map(number).collect())
}
