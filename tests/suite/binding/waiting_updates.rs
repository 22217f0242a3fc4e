//! A first write whose seed is what a peer's update has been waiting for.

use pleach::Result;
use pleach::prelude::*;

use crate::support::*;

#[derive(Model, Debug, Default, PartialEq)]
struct Page {
    #[model(default = "Untitled")]
    title: Text,
    #[model(default = "Empty")]
    body: Text,
    numbers: Vec<i32>,
}

#[test]
fn a_loro_edit_whose_seed_lets_an_update_in_commits_whole_and_in_place() -> Result<()> {
    for flipped in [false, true] {
        let world = World { engine: Engine::Loro, flipped };
        let (a, b) = world.pair::<Page>();
        a.edit(|page| page.numbers().extend([1, 2, 3]))?;
        sync(&a, &b);
        let author = world.peer::<Page>(2);
        sync(&a, &author);

        // The author's second update waits for its first, but the seed in it waits for nothing.
        author.edit(|page| page.numbers().push(4))?;
        let version = author.replica().version()?;
        author.edit(|page| page.title().push_str("?"))?;
        b.replica().import(&author.replica().export_since(&version)?)?;

        // So this update depends on the seed, and on nothing else that `a` lacks.
        let version = b.replica().version()?;
        b.edit(|page| page.numbers().remove(0))?;
        a.replica().import(&b.replica().export_since(&version)?)?;
        assert!(a.replica().is_missing_updates()?);

        let (sent, _listener) = log_updates(&a);
        let undo = a.undo_manager().start()?;
        a.edit(|page| {
            page.title().push_str("!")?;
            page.numbers().remove(1)?;
            page.body().push_str(".")
        })?;
        let expected = Page { title: "Untitled!".into(), body: "Empty.".into(), numbers: vec![3] };
        assert_eq!(a.check().get(), expected);
        assert!(!a.replica().is_missing_updates()?);

        for update in sent.take() {
            b.replica().import(update.bytes())?;
        }
        assert_eq!(b.check().get(), expected);
        undo.undo()?;
        assert_eq!(merged(&a, &b).numbers, [2, 3]);
        sync(&a, &author);
        assert_eq!((a.get().title, a.get().numbers), ("Untitled?".into(), vec![2, 3, 4]));
    }
    Ok(())
}
