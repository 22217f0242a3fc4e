//! Refusing a client's update by what it would do to a typed model.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

use pleach::{Model, Patch, PatchSet, Problem, Runtime, Snapshot, Store, Subscription};
use pleach_protocol::document::Document;
use pleach_storage::DocumentId;
use pleach_sync::Part;

/// What a document would be if an update were accepted, for [a rule](crate::ServerBuilder::rule).
pub struct Proposal<'a, T> {
    document: &'a DocumentId,
    subject: Option<&'a str>,
    store: &'a Store<T>,
    before: &'a Snapshot<T>,
    patches: &'a [Patch],
}

impl<T: Model> Proposal<'_, T> {
    /// Which document it is for.
    pub fn document(&self) -> &DocumentId {
        self.document
    }

    /// Who sent it, if [their grant](crate::Grant::subject) says.
    pub fn subject(&self) -> Option<&str> {
        self.subject
    }

    /// Reads the tree as it would be.
    pub fn read<R>(&self, read: impl for<'a> FnOnce(T::View<'a>) -> R) -> R {
        self.store.read(read)
    }

    /// The tree as it is without the update.
    pub fn before(&self) -> &Snapshot<T> {
        self.before
    }

    /// What the update changes in the tree.
    pub fn patches(&self) -> &[Patch] {
        self.patches
    }

    /// What would be wrong with the document, whether or not this update is the cause: a failed check,
    /// say, or a repeated id.
    pub fn problems(&self) -> Vec<Problem> {
        self.store.problems()
    }
}

impl<T> fmt::Debug for Proposal<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proposal")
            .field("document", self.document)
            .field("patches", &self.patches)
            .finish_non_exhaustive()
    }
}

type Bind = dyn Fn(&DocumentId, &Document) -> pleach::Result<Box<dyn Trial>> + Send + Sync;

pub(crate) struct Rule {
    pub prefix: String,
    pub bind: Box<Bind>,
}

/// A rule's store, bound to the document that updates are tried on.
pub(crate) trait Trial: Send {
    /// Accepts what has happened to the document since the last call.
    fn pass(&mut self);
    /// Asks the rule about it.
    fn judge(&mut self, subject: Option<&str>) -> Result<(), String>;
}

struct TypedTrial<T, F> {
    document: DocumentId,
    store: Store<T>,
    before: Snapshot<T>,
    misfits_before: Vec<Problem>,
    patches: mpsc::Receiver<PatchSet>,
    check: Arc<F>,
    _listener: Subscription,
}

/// A store that only the document's room uses, so that no other thread touches the document.
pub(crate) fn bind_quietly<T: Model + Default>(
    document: &Document,
    part: &Part,
) -> pleach::Result<Store<T>> {
    let runtime = Runtime::new();
    runtime.set_scheduler(drop);
    pleach::__private::without_hooks(|| document.bind(&runtime, part))
}

/// Has a quiet store follow its document, and run its listeners.
pub(crate) fn follow<T: Model>(store: &Store<T>) -> pleach::Result<()> {
    store.edit(|_| Ok(()))
}

fn misfits<T: Model>(store: &Store<T>) -> Vec<Problem> {
    let mut problems = store.problems();
    problems.retain(|problem| problem.kind() == pleach::ProblemKind::WrongType);
    problems
}

impl Rule {
    pub fn new<T, F>(prefix: String, part: Part, check: F) -> Self
    where
        T: Model + Default,
        F: Fn(&Proposal<'_, T>) -> Result<(), String> + Send + Sync + 'static,
    {
        let check = Arc::new(check);
        let bind = move |id: &DocumentId, document: &Document| {
            let store = bind_quietly::<T>(document, &part)?;
            let (sender, patches) = mpsc::channel();
            let _listener = store.on_patches(move |set| drop(sender.send(set)));
            let trial = TypedTrial {
                document: id.clone(),
                before: store.snapshot(),
                misfits_before: misfits(&store),
                store,
                patches,
                check: check.clone(),
                _listener,
            };
            Ok(Box::new(trial) as Box<dyn Trial>)
        };
        Self { prefix, bind: Box::new(bind) }
    }
}

impl<T: Model, F: Fn(&Proposal<'_, T>) -> Result<(), String> + Send + Sync> Trial
    for TypedTrial<T, F>
{
    fn pass(&mut self) {
        let _ = follow(&self.store);
        self.patches.try_iter().for_each(drop);
        (self.before, self.misfits_before) = (self.store.snapshot(), misfits(&self.store));
    }

    fn judge(&mut self, subject: Option<&str>) -> Result<(), String> {
        follow(&self.store).map_err(|error| error.to_string())?;
        // The rule cannot see such a value, but a JavaScript peer would. They are counted, since an
        // old one's path can shift.
        let misfits = misfits(&self.store);
        let has_more = misfits.len() > self.misfits_before.len();
        // One at the root hides the whole document from the rule.
        let is_new = |problem: &&Problem| {
            problem.path().is_root() || (has_more && !self.misfits_before.contains(problem))
        };
        if let Some(problem) = misfits.iter().find(is_new) {
            return Err(problem.to_string());
        }
        let patches: Vec<_> =
            self.patches.try_iter().flat_map(|set| set.patches().to_vec()).collect();
        let proposal = Proposal {
            document: &self.document,
            subject,
            store: &self.store,
            before: &self.before,
            patches: &patches,
        };
        catch_unwind(AssertUnwindSafe(|| (self.check)(&proposal)))
            .unwrap_or_else(|_| Err("the server's rule failed".into()))?;
        (self.before, self.misfits_before) = (self.store.snapshot(), misfits);
        Ok(())
    }
}
