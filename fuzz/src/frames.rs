//! A frame is refused, or means the same when it is passed on.

use bytes::Bytes;
use pleach_protocol::wire::{loro, yjs};

pub fn yjs_frame(input: &[u8]) {
    if let Ok(message) = yjs::Message::decode(&Bytes::copy_from_slice(input)) {
        assert_eq!(yjs::Message::decode(&message.encode()).unwrap(), message);
    }
}

pub fn loro_frame(input: &[u8]) {
    let mut fragments = loro::Fragments::new(1 << 20);
    let presence = |update: &[u8]| {
        let Ok(entries) = loro::decode_presence(update) else { return };
        assert_eq!(
            loro::decode_presence(&loro::encode_presence(&entries)).unwrap().len(),
            entries.len()
        );
        for entry in entries {
            drop(loro::presence_from_json(&loro::presence_to_json(entry)));
        }
    };
    presence(input);
    for frame in input.split(|byte| *byte == b'\n') {
        match loro::decode(frame) {
            Ok(loro::Message::DocUpdate { crdt, room_id, updates, .. }) => {
                for update in &updates {
                    presence(update);
                }
                let updates: Vec<_> = updates.into_iter().map(Bytes::from).collect();
                for frame in &loro::encode_updates(crdt, &room_id, &updates).frames {
                    loro::decode(frame).unwrap();
                }
            }
            Ok(loro::Message::DocUpdateFragmentHeader {
                batch_id,
                fragment_count,
                total_size_bytes,
                ..
            }) => {
                fragments.open(batch_id, fragment_count, total_size_bytes);
            }
            Ok(loro::Message::DocUpdateFragment { batch_id, index, fragment, .. }) => {
                drop(fragments.add(batch_id, index, &fragment))
            }
            _ => {}
        }
    }
}
