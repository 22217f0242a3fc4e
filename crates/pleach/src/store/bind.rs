//! Tying a store to a document. The binding crates call these.

use std::any::Any;

use pleach_reactive::Runtime;

use super::link::{Link, listener};
use super::{Session, Shared, Store};
use crate::document::{Container, Engine, Inbox, Profile, Raw, Setup};
use crate::model::shape_of;
use crate::schema::{Form, Shape, Template};
use crate::tree::{Tree, ensure_copyable, kind_for};
use crate::value::data::Key;
use crate::{Error, ErrorKind, Model, Origin, Result};

/// How much of a document a store shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// All of its roots.
    Document,
    /// One root or nested container, which must be of the model's type.
    Container,
    /// One root, whose type is only a problem if it is not the model's.
    RootOfAnyType,
}

/// A new store that shows a container of a document, or the whole of it.
pub fn bind<T: Model + Default>(
    runtime: &Runtime,
    extent: Extent,
    profile: Profile,
    connect: impl FnOnce(Setup) -> Result<Box<dyn Engine>>,
) -> Result<Store<T>> {
    let shape = shape_of::<T>();
    let whole_document = extent == Extent::Document;
    let shared = Shared::new(runtime.clone(), Tree::new(shape, shape.survey()?));
    let root_default = crate::model::root_default::<T>()?;
    let inbox = Inbox::default();
    Session::run(&shared, |session| {
        let link = Link::new(connect(setup(shape, whole_document, profile, &inbox)?)?, inbox);
        let root = session.call_engine(&link, |engine| engine.read())?;
        session.change(|tree| load(tree, root, root_default, profile));
        if extent == Extent::Container {
            ensure_root_fits(&session.tree())?;
        }
        session.start_following(link);
        Ok::<_, Error>(())
    })?;
    Ok(Store::wrap(shared))
}

/// Writes an unbound store into an empty container or document, and binds it there.
pub fn attach<T: Model + Default>(
    store: &Store<T>,
    whole_document: bool,
    profile: Profile,
    connect: impl FnOnce(Setup) -> Result<Box<dyn Engine>>,
) -> Result<()> {
    let shape = shape_of::<T>();
    let root_default = crate::model::root_default::<T>()?;
    let inbox = Inbox::default();
    Session::run(&store.shared, |session| {
        session.ensure_idle("binding")?;
        if session.link().is_some() {
            return Err(Error::new(
                ErrorKind::Misuse,
                "the store is bound already; call `unbind` first",
            ));
        }
        let mut setup = setup(shape, whole_document, profile, &inbox)?;
        let place = session.tree().root();
        let Some(Raw::Container(content)) = session.tree_mut().transcribe(&place, profile) else {
            return Err(not_a_container("the root"));
        };
        check_transcript(&content, whole_document && setup.roots.is_none())?;
        setup.kind = Some(content.kind);
        inbox.set_wants_updates(!session.state().updates.borrow().is_empty());

        let link = Link::new(connect(setup)?, inbox);
        let root = session.call_engine(&link, |engine| {
            engine.write(&mut |writer| {
                let present = writer.read()?;
                let is_empty =
                    |(_, root): &(Key, Raw)| root.as_container().is_some_and(Container::is_empty);
                let (Some(target), true) = (
                    &present.id,
                    if whole_document {
                        present.entries().iter().all(is_empty)
                    } else {
                        present.is_empty()
                    },
                ) else {
                    return Err(Error::new(
                        ErrorKind::Unsupported,
                        "the document has content there already; bind to it instead",
                    ));
                };
                if std::mem::discriminant(&present.content)
                    != std::mem::discriminant(&content.content)
                {
                    return Err(Error::new(
                        ErrorKind::WrongType,
                        "the container is of another type than the store's root",
                    ));
                }
                let roots = content
                    .entries()
                    .iter()
                    .filter(|(_, raw)| whole_document && raw.as_container().is_some());
                writer.begin(&roots.map(|(key, _)| key.as_str()).collect::<Vec<_>>())?;
                session.tree().write_whole(writer, target, &place, &content)
            })?;
            engine.read()
        })?;
        session.change(|tree| load(tree, root, root_default, profile));
        ensure_root_fits(&session.tree())?;
        session.change(Tree::lay_out_removed_nodes);
        session.start_following(link);
        Ok(())
    })
}

/// Gives `run` the engine of a bound store, with no edit under way on any thread, and then follows
/// what it did to the document.
pub fn with_engine<T: Model, E: Engine, R>(
    store: &Store<T>,
    run: impl FnOnce(&E) -> Result<R>,
) -> Result<R> {
    Session::run(&store.shared, |session| {
        session.change_document("using the document", |engine| {
            match (engine as &dyn Any).downcast_ref() {
                Some(engine) => run(engine),
                None => Err(Error::new(
                    ErrorKind::Misuse,
                    format!("the store is bound to a {} document", engine.kind()),
                )),
            }
        })
    })
}

impl Session<'_> {
    pub(super) fn start_following(&self, link: std::sync::Arc<Link>) {
        link.inbox.set_listener(listener(self.shared));
        *self.state().link.borrow_mut() = Some(link.clone());
        self.note_failed_checks();
        self.catch_up();
        if self.tree().out_of_step {
            link.inbox.wake();
        }
    }
}

pub(super) fn load(tree: &mut Tree, root: Container, default: &'static Template, profile: Profile) {
    (tree.root_default, tree.bound) = (Some(default), Some(profile));
    tree.load(&root.into());
    tree.publish(Origin::Remote);
}

fn ensure_root_fits(tree: &Tree) -> Result<()> {
    match tree.entry(&tree.root()).is_exact() {
        true => Ok(()),
        false => Err(tree.problems(&mut |_, _| {}).first().map_or_else(
            || not_a_container("the root"),
            |problem| Error::new(ErrorKind::WrongType, problem.message()).under(problem.path()),
        )),
    }
}

fn setup(
    shape: &'static Shape,
    whole_document: bool,
    profile: Profile,
    inbox: &Inbox,
) -> Result<Setup> {
    let kind = kind_for(shape, profile);
    let roots = match &shape.form {
        Form::Record(record) if whole_document => {
            let root = |field: &crate::schema::Field| match kind_for(field.shape.get(), profile) {
                Some(_) if !field.aliases.is_empty() => {
                    Err(Error::new(ErrorKind::Unsupported, "a root cannot have an alias")
                        .within(field.key))
                }
                Some(kind) => Ok((Key::new_static(field.key), kind)),
                None => {
                    Err(not_a_container(&format!("the field `{}`", field.key)).within(field.key))
                }
            };
            Some(record.fields.iter().map(root).collect::<Result<_>>()?)
        }
        Form::Any => None,
        _ if whole_document => {
            return Err(Error::new(
                ErrorKind::WrongType,
                "a whole document binds to a struct or to `Json`",
            ));
        }
        _ if kind.is_none() => return Err(not_a_container(shape.type_name)),
        _ => None,
    };
    Ok(Setup { inbox: inbox.clone(), kind, roots, marks: shape.survey()? })
}

fn check_transcript(content: &Container, roots_are_open: bool) -> Result<()> {
    if let Some((key, _)) =
        content.entries().iter().find(|(_, raw)| roots_are_open && raw.as_container().is_none())
    {
        return Err(not_a_container("a root of a document").within(key));
    }
    ensure_copyable(content, 0)
}

fn not_a_container(what: &str) -> Error {
    Error::new(
        ErrorKind::WrongType,
        format!("{what} must be a struct, list, map, set, text or counter to be bound"),
    )
}
