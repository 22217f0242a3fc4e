//! Reads a connection's frames, with a regular beat that says how long the other side has been silent.

use std::time::Duration;

use futures_util::StreamExt;
use pleach_protocol::Frame;
use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::{Incoming, SocketError, Traffic};

pub struct Heartbeat {
    interval: Interval,
    traffic: Traffic,
}

/// What happened next on a connection.
#[derive(Debug)]
pub enum Input {
    Frame(Frame),
    Failed(SocketError),
    /// The stream of frames has ended.
    Ended,
    /// A period has passed. The caller pings the other side, or gives up if it has been silent too long.
    Beat {
        /// How many whole periods in a row have passed with no sign of life.
        silent_beats: u32,
    },
}

impl Heartbeat {
    /// The first beat comes one `period` from now.
    pub fn start(period: Duration, traffic: Traffic) -> Self {
        let mut interval = tokio::time::interval_at(Instant::now() + period, period);
        // Time that this side spent busy must not count as several beats of the other side's silence.
        interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { interval, traffic }
    }

    /// Waits for a frame or a beat. It is cancel safe.
    pub async fn next_input(&mut self, incoming: &mut Incoming) -> Input {
        let received = tokio::select! {
            biased;
            _ = self.interval.tick() => return Input::Beat { silent_beats: self.traffic.count_beat() },
            received = incoming.next() => received,
        };
        self.traffic.note_sign_of_life();
        match received {
            Some(Ok(frame)) => Input::Frame(frame),
            Some(Err(error)) => Input::Failed(error),
            None => Input::Ended,
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::SinkExt;

    use super::*;
    use crate::transport::Socket;

    const PERIOD: Duration = Duration::from_secs(15);

    async fn silent_beats(heartbeat: &mut Heartbeat, incoming: &mut Incoming) -> u32 {
        match heartbeat.next_input(incoming).await {
            Input::Beat { silent_beats } => silent_beats,
            other => panic!("expected a beat, and got {other:?}"),
        }
    }

    #[tokio::test(start_paused = true)]
    async fn silence_is_counted_until_a_frame_arrives() {
        let (mut ours, mut theirs) = Socket::pair();
        let mut heartbeat = Heartbeat::start(PERIOD, ours.traffic);
        for expected in 0..3 {
            assert_eq!(silent_beats(&mut heartbeat, &mut ours.incoming).await, expected);
        }

        theirs.outgoing.send(Frame::Pong).await.unwrap();
        let input = heartbeat.next_input(&mut ours.incoming).await;
        assert!(matches!(input, Input::Frame(Frame::Pong)));
        assert_eq!(silent_beats(&mut heartbeat, &mut ours.incoming).await, 0);
    }

    #[tokio::test(start_paused = true)]
    async fn a_long_stall_on_this_side_is_one_beat() {
        let (mut ours, _theirs) = Socket::pair();
        let mut heartbeat = Heartbeat::start(PERIOD, ours.traffic);
        tokio::time::advance(10 * PERIOD).await;
        assert_eq!(silent_beats(&mut heartbeat, &mut ours.incoming).await, 0);

        let resumed = Instant::now();
        assert_eq!(silent_beats(&mut heartbeat, &mut ours.incoming).await, 1);
        assert_eq!(resumed.elapsed(), PERIOD);
    }
}
