//! Accepts or refuses a client's update by what it would do to a typed model.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

use pleach::{Model, Patch, PatchSet, Problem, ProblemKind, Snapshot, Store, Subscription};
use pleach_protocol::document::Document;
use pleach_storage::DocumentId;
use pleach_sync::Part;

use crate::passive_store;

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

type Bind = dyn Fn(&DocumentId, &Document) -> pleach::Result<Box<dyn BoundRule>> + Send + Sync;

/// A rule as the server's options hold it, with its model's type erased.
pub(crate) struct Rule {
    prefix: String,
    bind: Box<Bind>,
}

/// A rule with a store that is bound to one loaded document.
pub(crate) trait BoundRule: Send {
    /// Asks the rule about what has changed in the document since the last call to either method.
    fn check(&mut self, subject: Option<&str>) -> Result<(), String>;
    /// Accepts those changes without asking.
    fn accept_unchecked(&mut self);
}

impl Rule {
    pub fn new<T, F>(prefix: String, part: Part, check: F) -> Self
    where
        T: Model + Default,
        F: Fn(&Proposal<'_, T>) -> Result<(), String> + Send + Sync + 'static,
    {
        let check = Arc::new(check);
        let bind = move |id: &DocumentId, document: &Document| {
            let store = passive_store::bind::<T>(document, &part)?;
            let (sender, patches) = mpsc::channel();
            let subscription = store.on_patches(move |set| {
                let _ = sender.send(set);
            });
            let rule = TypedRule {
                document: id.clone(),
                before: store.snapshot(),
                type_errors_before: type_errors(&store),
                store,
                patches,
                check: check.clone(),
                _subscription: subscription,
            };
            Ok(Box::new(rule) as Box<dyn BoundRule>)
        };
        Self { prefix, bind: Box::new(bind) }
    }

    pub fn applies_to(&self, id: &DocumentId) -> bool {
        id.name().starts_with(&self.prefix)
    }

    pub fn bind(&self, id: &DocumentId, document: &Document) -> pleach::Result<Box<dyn BoundRule>> {
        (self.bind)(id, document)
    }
}

struct TypedRule<T, F> {
    document: DocumentId,
    store: Store<T>,
    before: Snapshot<T>,
    type_errors_before: Vec<Problem>,
    patches: mpsc::Receiver<PatchSet>,
    check: Arc<F>,
    _subscription: Subscription,
}

impl<T, F> BoundRule for TypedRule<T, F>
where
    T: Model,
    F: Fn(&Proposal<'_, T>) -> Result<(), String> + Send + Sync,
{
    fn check(&mut self, subject: Option<&str>) -> Result<(), String> {
        passive_store::refresh(&self.store).map_err(|error| error.to_string())?;
        // The rule cannot see a value of the wrong type, but a JavaScript peer would.
        let type_errors = type_errors(&self.store);
        if let Some(problem) = find_forbidden(&type_errors, &self.type_errors_before) {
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
        match catch_unwind(AssertUnwindSafe(|| (self.check)(&proposal))) {
            Ok(verdict) => verdict?,
            Err(_) => return Err("the server's rule failed".into()),
        }
        self.before = self.store.snapshot();
        self.type_errors_before = type_errors;
        Ok(())
    }

    fn accept_unchecked(&mut self) {
        let _ = passive_store::refresh(&self.store);
        while self.patches.try_recv().is_ok() {}
        self.before = self.store.snapshot();
        self.type_errors_before = type_errors(&self.store);
    }
}

fn type_errors<T: Model>(store: &Store<T>) -> Vec<Problem> {
    let mut problems = store.problems();
    problems.retain(|problem| problem.kind() == ProblemKind::WrongType);
    problems
}

/// Finds a type error that is new, or that is at the root and so hides the whole document from the rule.
fn find_forbidden<'a>(now: &'a [Problem], before: &[Problem]) -> Option<&'a Problem> {
    // An old error's path can shift, so a different path alone does not make an error new.
    let has_more = now.len() > before.len();
    now.iter().find(|problem| problem.path().is_root() || (has_more && !before.contains(problem)))
}
