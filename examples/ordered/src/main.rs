//! A server puts actions in order, and clients apply them only once they are confirmed. There is no
//! CRDT here: this suits state with a rule that no merge may break, such as one guest for each seat.

use std::sync::mpsc::{Receiver, Sender, channel};

use pleach::prelude::*;
use pleach::{Error, Result, Subscription};

#[derive(Model, Default)]
struct Hall {
    bookings: Vec<Booking>,
}

#[derive(Model)]
struct Booking {
    #[model(id)]
    id: Id,
    seat: u8,
    by: String,
}

#[actions]
impl HallEdit<'_> {
    fn book(self, seat: u8, by: &str) -> Result<()> {
        if self.bookings().iter().any(|booking| booking.seat() == seat) {
            return Err(Error::custom(format!("seat {seat} is taken")));
        }
        self.bookings().push(Booking { id: Id::new(), seat, by: by.into() })
    }
}

/// The channels stand for a socket, and carry JSON text.
struct Client {
    store: Store<Hall>,
    confirmed: Receiver<String>,
    _subscriptions: Vec<Subscription>,
}

impl Client {
    fn join(server: &Store<Hall>, requests: Sender<String>) -> Result<Self> {
        let store = Store::from_snapshot(&server.snapshot())?;
        let (confirm, confirmed) = channel();
        let _subscriptions = vec![
            // The client's own action is sent to the server, and an error keeps it from running
            // here.
            store.before_action(move |action| {
                if action.is_replay() {
                    return Ok(());
                }
                requests.send(json!(action.to_call()).to_string()).map_err(Error::custom)?;
                Err(Error::custom("sent"))
            }),
            // That error is not a failure, so the caller is told that the action succeeded.
            store.after_action(|action, result| {
                if !action.is_replay()
                    && result.as_ref().is_err_and(|error| error.to_string() == "sent")
                {
                    *result = Ok(Json::Null);
                }
            }),
            // What the server has run goes to everyone, with the ids that it generated.
            server.on_actions(move |call| confirm.send(json!(call).to_string())),
        ];
        Ok(Self { store, confirmed, _subscriptions })
    }

    fn catch_up(&self) -> Result<()> {
        for text in self.confirmed.try_iter() {
            self.store.apply_action(&serde_json::from_str(&text)?)?;
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let server = Store::new(Hall::default())?;
    let (requests, requested) = channel();
    let kiosk = Client::join(&server, requests.clone())?;
    let phone = Client::join(&server, requests)?;

    kiosk.store.edit(|hall| hall.book(7, "kiosk"))?;
    phone.store.edit(|hall| hall.book(7, "phone"))?;
    phone.store.edit(|hall| hall.book(8, "phone"))?;
    println!(
        "Before the server answers, the phone has {} bookings.",
        phone.store.get().bookings.len()
    );

    for text in requested.try_iter() {
        if let Err(refusal) = server.apply_action(&serde_json::from_str(&text)?) {
            println!("The server refuses one: {refusal}.");
        }
    }
    for (name, client) in [("kiosk", kiosk), ("phone", phone)] {
        client.catch_up()?;
        let seats = client
            .store
            .get()
            .bookings
            .into_iter()
            .map(|booking| format!("{} for the {}", booking.seat, booking.by));
        let is_equal = client.store.snapshot() == server.snapshot();
        println!(
            "The {name} has {}. Equal to the server, ids and all: {is_equal}.",
            seats.collect::<Vec<_>>().join(" and ")
        );
    }
    Ok(())
}
