//! Marks, deltas, diffs and cursors.

use pleach::prelude::*;
use pleach::{Delta, ErrorKind, Marks, Result, SharedCursor};

use crate::support::*;

#[derive(Model, Default)]
struct Page {
    #[model(marks(link = "none", quote = "both", lead = "before"))]
    body: Text,
}

/// Each span as `text` or `text:mark,mark`.
fn spans(text: &Text) -> Vec<String> {
    let show = |span: pleach::Span| {
        let names: Vec<_> = span.marks().iter().map(|(name, _)| name.to_owned()).collect();
        [span.text(), &names.join(",")].join(":").trim_end_matches(':').to_owned()
    };
    text.spans().map(show).collect()
}

on_both_engines! {
    fn marks_expand_as_the_model_says(world) {
        let (a, b) = world.pair_with(Page { body: "[ab]".into() });
        a.edit(|page| {
            for name in ["bold", "link:1", "quote", "lead"] {
                page.body().mark(Chars(1)..Chars(3), name, true)?;
            }
            Ok(())
        })?;
        sync(&a, &b);
        for (at, key) in [(3, ">"), (2, "-"), (1, "<")] {
            b.edit(|page| page.body().insert(Chars(at), key))?;
        }
        assert_eq!(spans(&merged(&a, &b).body), ["[", "<:lead,quote", "a-b:bold,lead,link:1,quote", ">:bold,quote", "]"]);
    }

    fn concurrent_marks_and_typing_merge(world) {
        let (a, b) = world.pair_with(Page { body: "one two".into() });
        a.edit(|page| page.body().mark(Chars(0)..Chars(5), "bold", true))?;
        b.edit(|page| page.body().mark(Chars(4)..Chars(7), "link", "/two").and_then(|()| page.body().insert(Chars(1), "+")))?;
        assert_eq!(spans(&merged(&a, &b).body), ["o+ne :bold", "t:bold,link", "wo:link"]);
    }

    fn deltas_go_in_and_come_out_as_quill_writes_them(world) {
        let (a, b) = world.pair::<Page>();
        let apply = |json: Json| a.edit(|page| page.body().apply_delta(&serde_json::from_value::<Delta>(json)?));
        apply(json!([{ "insert": "😀 hi", "attributes": { "bold": true } }]))?;
        apply(json!([{ "retain": 2, "attributes": { "bold": null, "size": 2 } }, { "delete": 1 }, { "retain": 1 }, { "insert": "e" }]))?;
        let expected = json!([
            { "insert": "😀", "attributes": { "size": 2 } },
            { "insert": "h", "attributes": { "bold": true } },
            { "insert": "e" },
            { "insert": "i", "attributes": { "bold": true } },
        ]);
        for bad in [json!([{ "insert": "x" }, { "retain": 1 }]), json!([{ "delete": 99 }]), json!([{ "retain": usize::MAX }])] {
            assert_eq!(apply(bad).unwrap_err().kind(), ErrorKind::OutOfRange);
        }
        assert_eq!(json!(merged(&a, &b).body.to_delta()), expected);
        assert_eq!(apply(json!([{ "insert": { "image": "cat.png" } }])).is_ok(), world.engine == Engine::Yjs);
    }

    fn replacing_by_diff_keeps_marks_and_a_peers_typing(world) {
        let (a, b) = world.pair_with(Page { body: "the quick fox".into() });
        a.edit(|page| page.body().mark(Chars(4)..Chars(9), "link", true))?;
        a.edit(|page| page.body().update("a quick fox!"))?;
        b.edit(|page| page.body().insert(Chars(10), "brown "))?;
        assert_eq!(spans(&merged(&a, &b).body), ["a ", "quick:link", " brown fox!"]);
    }

    fn cursors_keep_their_place_on_both_peers(world) {
        let (a, b) = world.pair::<Page>();
        let early = a.read(|page| page.body().cursor(Chars(0)))?.share()?;
        a.edit(|page| page.set_body("é😀 world"))?;
        let cursors = [Utf16(4), Utf16(9)].map(|at| a.read(|page| page.body().cursor(at)).unwrap());
        let sent = serde_json::to_string(&cursors.each_ref().map(|cursor| cursor.share().unwrap())).unwrap();
        let shared: [SharedCursor; 2] = serde_json::from_str(&sent).unwrap();
        assert_eq!((b.cursor(&shared[0])?, b.cursor(&early)?.unwrap().position()), (None, Some(Chars(0))));

        sync(&a, &b);
        b.edit(|page| page.body().insert(Chars(0), "🚀"))?;
        let received = shared.each_ref().map(|cursor| b.cursor(cursor).unwrap().unwrap());
        let seen = Log::new();
        let watched = cursors[0].clone();
        let _watch = a.watch(move |_| watched.position::<Chars>(), seen.writer());
        a.edit(|page| page.body().remove(Chars(2)..Chars(4)).and_then(|()| page.body().push_str("!")))?;
        assert_eq!(merged(&a, &b).body, "🚀é😀orld!");
        let decoded_late = shared.each_ref().map(|cursor| b.cursor(cursor).unwrap().unwrap());
        for pair in [cursors, received, decoded_late] {
            assert_eq!(pair.map(|cursor| cursor.position()), [Some(Utf16(5)), Some(Utf16(10))]);
        }
        assert_eq!(seen.take(), [3, 2, 3].map(|at| Some(Chars(at))));
    }

    fn a_default_with_marks_is_written_once(world) {
        fn heading() -> Text {
            let mut text = Text::new();
            text.push("Ti", Marks::new().with("bold", true).with("size", json!({ "em": 2, "a": [1] })));
            text.push("tle", Marks::new().with("bold", true));
            text
        }
        #[derive(Model, Default)]
        struct Titled {
            #[model(default = heading())]
            title: Text,
        }
        let (a, b) = world.pair::<Titled>();
        a.edit(|page| page.title().insert(Chars(1), "a"))?;
        b.edit(|page| page.title().push_str("b"))?;
        assert_eq!(spans(&merged(&a, &b).title), ["Tai:bold,size", "tleb:bold"]);
    }
}

#[test]
fn long_texts_convert_offsets_like_short_ones() -> Result<()> {
    for repeats in [1, 500] {
        let string = "aé😀".repeat(repeats);
        let store = Store::new(Text::from(&*string))?;
        store.read(|text| {
            for (index, (byte, _)) in string.char_indices().enumerate() {
                let utf16 = string[..byte].encode_utf16().count();
                assert_eq!(
                    (
                        text.convert(Chars(index))?,
                        text.convert(Utf8(byte))?,
                        text.convert(Utf16(utf16))?
                    ),
                    (Utf8(byte), Utf16(utf16), Chars(index))
                );
            }
            assert!(
                text.slice(Utf8(2)..Utf8(3)).is_err()
                    && text.slice(Utf16(0)..Utf16(3)).is_err()
                    && text.slice(Chars(1)..Chars(0)).is_err()
            );
            Result::<()>::Ok(())
        })?;
    }
    Ok(())
}
