//! Starting content that every peer may put in, and that is there once.

use super::{Session, Store};
use crate::schema::{Form, Template, with_placeholder_ids};
use crate::tree::{Input, NodeId, Place, Slot, Tree, with_seed};
use crate::value::data::{Data, Digest};
use crate::{Error, ErrorKind, Model, Origin, Result};

impl<T: Model + Default> Store<T> {
    /// Adds the items and text of `content` to the store, once, however many peers call this and
    /// however often. What has been removed since stays removed. It cannot be undone.
    ///
    /// Ids made inside `content` derive from `name`. All peers must give the same content for one
    /// name: other content is another seed, and is added as well. Bind first: what is seeded before
    /// `attach` reaches peers as an ordinary edit, and their own seeds would add it again.
    ///
    /// ```
    /// let store = pleach::Store::new(Vec::<String>::new())?;
    /// for _ in 0..2 {
    ///     store.seed("welcome", || vec!["Try dragging me".into()])?;
    /// }
    /// assert_eq!(store.get(), ["Try dragging me"]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `content` sets anything but a list or a text that is reached through struct fields. A
    /// starting number, string or map entry would overwrite a peer's, so it belongs in a default.
    pub fn seed(&self, name: &str, content: impl FnOnce() -> T) -> Result<()> {
        let template = Template::new(with_placeholder_ids(|| content().__encode())?);
        let content = template.derive_ids(|| Digest::default().tag(b'S').bytes(name).clone());
        if content.is_deeper_than(crate::MAX_DEPTH) {
            return Err(crate::value::data::too_deep());
        }
        let defaults = [
            with_placeholder_ids(|| T::default().__encode())?,
            crate::model::root_default::<T>()?.data.clone(),
        ];

        Session::run(&self.shared, |session| {
            session.ensure_idle("seeding")?;
            let _seeding = session.mark_updates_as_seeds();
            let mut plots = Vec::<Plot>::new();
            session.without_undo(|| {
                session.edit(|| {
                    session.write(|tree| {
                        find_plots(
                            tree,
                            &tree.root(),
                            &template.data,
                            &content,
                            defaults.each_ref(),
                            &mut plots,
                        )?;
                        plots.retain(|plot| !session.state().seeds.borrow().contains(&plot.print));
                        plots.iter().try_for_each(|plot| match tree.bound {
                            Some(_) => tree.prepare(plot.node),
                            None => prepend(tree, plot.node, &plot.content),
                        })
                    })
                })
            })?;
            plots.iter().try_for_each(|plot| {
                if session.link().is_some() {
                    session.plant(plot.node, &plot.content)?;
                }
                session.state().seeds.borrow_mut().insert(plot.print);
                Ok(())
            })
        })
    }
}

/// A list or text, and what a seed adds to it.
struct Plot {
    node: NodeId,
    content: Data,
    /// A hash of the place and the content.
    print: u64,
}

/// Gathers each list and text that the seed has content for.
fn find_plots(
    tree: &Tree,
    place: &Place,
    template: &Data,
    content: &Data,
    defaults: [&Data; 2],
    plots: &mut Vec<Plot>,
) -> Result<()> {
    if defaults.iter().any(|default| default.equals_but_for_new_ids(template)) {
        return Ok(());
    }
    match (&tree.shape_at(place).form, tree.entry(place).node()) {
        (Form::List { .. } | Form::Text, Some(node)) => plots.push(Plot {
            node,
            content: content.clone(),
            print: tree.stable_path(place).data(content).finish(),
        }),
        (Form::Record(record), Some(node)) => {
            for (index, field) in record.fields.iter().enumerate() {
                let [template, content, first, second] =
                    [template, content, defaults[0], defaults[1]]
                        .map(|data| data.get(field.key).unwrap_or(&Data::Null));
                find_plots(
                    tree,
                    &node.at(Slot::Field(index)),
                    template,
                    content,
                    [first, second],
                    plots,
                )?;
            }
        }
        _ => {
            let cause = "a seed only adds list items and text; make this starting value a default";
            return Err(Error::new(ErrorKind::Unsupported, cause).under(&tree.path(place)));
        }
    }
    Ok(())
}

fn prepend(tree: &mut Tree, node: NodeId, data: &Data) -> Result<()> {
    match data {
        Data::Text(text) => tree.splice(node, 0..0, text.clone(), None),
        items => items.children().enumerate().try_for_each(|(index, item)| {
            tree.insert(node, index, Input::Data(item.clone())).map(drop)
        }),
    }
}

impl Session<'_> {
    /// The document decides where the content goes, so it comes back in like a peer's.
    fn plant(&self, node: NodeId, data: &Data) -> Result<()> {
        let tree = self.tree();
        let (Some(container), Some(mut content)) =
            (tree[node].container.clone(), tree.lay_out_into(node, data))
        else {
            return Ok(());
        };
        let rules = tree.mark_rules;
        drop(tree);
        self.call_engine(&*self.bound_link()?, |engine| {
            let update = with_seed(&container, &mut content, rules, &mut |_, _| {}, |seed| {
                engine.seed_update(seed)
            })?;
            engine.import(&update, Origin::Local)
        })?;
        self.catch_up_as(Origin::Local);
        self.synchronize()
    }
}
