//! Binding a store to a document. The binding crates call these.

use std::any::Any;
use std::sync::Arc;

use crate::document::{Container, Engine, Inbox, Kind, Profile, Raw, Scope, Setup, Target, Writer};
use crate::model::{root_default, shape_of};
use crate::schema::{Form, Shape};
use crate::session::{Link, Session, Shared};
use crate::tree::{NodeTree, Receiver, ensure_copyable, kind_for, transcribe, write_whole};
use crate::value::data::Key;
use crate::{Error, ErrorKind, Model, Result, Store};

/// Makes a store that has nothing in it yet show `target`.
pub(crate) fn bind_empty<T: Model + Default, C>(
    shared: &Arc<Shared>,
    target: Target<C>,
    profile: Profile,
    connect: impl FnOnce(Setup<C>) -> Result<Box<dyn Engine>>,
) -> Result<()> {
    let shape = shape_of::<T>();
    let default = root_default::<T>()?;
    let must_fit = matches!(target, Target::Root(_) | Target::Container(_));
    Session::run(shared, |session| {
        let kind = kind_for(shape, profile);
        let scope = scope_for(shape, target, profile, kind)?;
        let link = open_link(session, scope, kind, connect)?;
        let root = session.call_engine(&link, |engine| engine.read())?;
        session.load_document(root, default, profile);
        if must_fit {
            ensure_root_fits(&session.tree())?;
        }
        session.start_following(link);
        Ok(())
    })
}

/// Writes an unbound store into an empty container or document, and binds it there.
pub fn attach<T: Model + Default, C>(
    store: &Store<T>,
    target: Target<C>,
    profile: Profile,
    connect: impl FnOnce(Setup<C>) -> Result<Box<dyn Engine>>,
) -> Result<()> {
    let default = root_default::<T>()?;
    let is_document = matches!(target, Target::Document);
    Session::run(&store.shared, |session| {
        session.ensure_idle("binding")?;
        if session.link().is_some() {
            return Err(Error::new(
                ErrorKind::Misuse,
                "the store is bound already; call `unbind` first",
            ));
        }
        let place = session.tree().root();
        let content = transcribe(&mut session.tree_mut(), &place, profile);
        let kind = content.as_ref().and_then(Raw::as_container).map(|content| content.kind);
        let scope = scope_for(shape_of::<T>(), target, profile, kind)?;
        let Some(Raw::Container(content)) = content else {
            return Err(not_a_container("the root"));
        };
        if matches!(scope, Scope::AllRoots) {
            ensure_roots_are_containers(&content)?;
        }
        ensure_copyable(&content, 0)?;

        let link = open_link(session, scope, kind, connect)?;
        let root = session.call_engine(&link, |engine| {
            engine.write(&mut |writer| write_into_empty(session, writer, &content, is_document))?;
            engine.read()
        })?;
        session.load_document(root, default, profile);
        ensure_root_fits(&session.tree())?;
        session.change(|tree| Receiver::new(tree).lay_out_removed_nodes());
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
            let Some(engine) = (engine as &dyn Any).downcast_ref() else {
                let cause = format!("the store is bound to a {} document", engine.kind());
                return Err(Error::new(ErrorKind::Misuse, cause));
            };
            run(engine)
        })
    })
}

fn open_link<C>(
    session: &Session<'_>,
    scope: Scope<C>,
    kind: Option<Kind>,
    connect: impl FnOnce(Setup<C>) -> Result<Box<dyn Engine>>,
) -> Result<Arc<Link>> {
    let inbox = Inbox::default();
    inbox.set_wants_updates(session.updates().has_listeners());
    let marks = session.tree().mark_rules();
    let engine = connect(Setup { inbox: inbox.clone(), scope, kind, marks })?;
    Ok(Link::new(engine, inbox))
}

/// `root_kind` is the kind of container that a single root is to be.
fn scope_for<C>(
    shape: &'static Shape,
    target: Target<C>,
    profile: Profile,
    root_kind: Option<Kind>,
) -> Result<Scope<C>> {
    let takes_anything = matches!(shape.form, Form::Any);
    match target {
        Target::Document if takes_anything => Ok(Scope::AllRoots),
        Target::Document => declared_roots(shape, profile).map(Scope::Declared),
        _ if !takes_anything && kind_for(shape, profile).is_none() => {
            Err(not_a_container(shape.type_name))
        }
        Target::Root(name) | Target::RootOfAnyType(name) => Ok(Scope::Root(name.into(), root_kind)),
        Target::Container(id) => Ok(Scope::Nested(id)),
    }
}

fn declared_roots(shape: &'static Shape, profile: Profile) -> Result<Vec<(Key, Kind)>> {
    let Form::Record(record) = &shape.form else {
        return Err(Error::new(
            ErrorKind::WrongType,
            "a whole document binds to a struct or to `Json`",
        ));
    };
    let mut roots = Vec::new();
    for field in &record.fields {
        let Some(kind) = kind_for(field.shape.get(), profile) else {
            return Err(not_a_container(&format!("the field `{}`", field.key)).within(field.key));
        };
        if !field.aliases.is_empty() {
            return Err(
                Error::new(ErrorKind::Unsupported, "a root cannot have an alias").within(field.key)
            );
        }
        roots.push((Key::new_static(field.key), kind));
    }
    Ok(roots)
}

fn write_into_empty(
    session: &Session<'_>,
    writer: &mut dyn Writer,
    content: &Container,
    is_document: bool,
) -> Result<()> {
    let present = writer.read()?;
    let is_empty = if is_document {
        present
            .entries()
            .iter()
            .all(|(_, root)| root.as_container().is_some_and(Container::is_empty))
    } else {
        present.is_empty()
    };
    let target = match &present.id {
        Some(target) if is_empty => target,
        _ => {
            let cause = "the document has content there already; bind to it instead";
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
    };
    if std::mem::discriminant(&present.content) != std::mem::discriminant(&content.content) {
        let cause = "the container is of another type than the store's root";
        return Err(Error::new(ErrorKind::WrongType, cause));
    }
    let mut new_roots = Vec::new();
    if is_document {
        let roots = content.entries().iter().filter(|(_, raw)| raw.as_container().is_some());
        new_roots.extend(roots.map(|(key, _)| key.as_str()));
    }
    writer.begin(&new_roots)?;
    // The tree is borrowed only now, since reading may call observers that read the store.
    let tree = session.tree();
    write_whole(&tree, writer, target, &tree.root(), content)
}

fn ensure_root_fits(tree: &NodeTree) -> Result<()> {
    if tree.entry(&tree.root()).is_exact() {
        return Ok(());
    }
    Err(match tree.problems(&mut |_, _| {}).first() {
        Some(problem) => Error::new(ErrorKind::WrongType, problem.message()).under(problem.path()),
        None => not_a_container("the root"),
    })
}

fn ensure_roots_are_containers(document: &Container) -> Result<()> {
    match document.entries().iter().find(|(_, raw)| raw.as_container().is_none()) {
        Some((key, _)) => Err(not_a_container("a root of a document").within(key)),
        None => Ok(()),
    }
}

fn not_a_container(what: &str) -> Error {
    let cause = format!("{what} must be a struct, list, map, set, text or counter to be bound");
    Error::new(ErrorKind::WrongType, cause)
}
