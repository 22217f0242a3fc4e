//! Checking all the types of a store before it is first used, and summarising what they declare.

use rustc_hash::FxHashSet;

use super::{Behaviour, Form, MapForm, Record, Shape, Union};
use crate::value::text::MarkRules;
use crate::{Error, ErrorKind, Result};

/// The optional features that any of a store's types use, so that other stores can skip them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Features {
    pub has_parts: bool,
    pub has_hooks: bool,
    pub reshapes_json: bool,
}

/// What a type and all the types inside it declare.
#[derive(Default)]
pub(super) struct TypeSummary {
    mark_rules: MarkRules,
    features: Features,
}

impl Shape {
    /// Finds the mistakes that a macro cannot see, and gives the rules for marks. It also
    /// evaluates every default, so that none runs later under a document's lock.
    pub(crate) fn check_types(&'static self) -> Result<&'static MarkRules> {
        match self.summary() {
            Ok(summary) => Ok(&summary.mark_rules),
            Err(error) => Err(error.clone()),
        }
    }

    pub(crate) fn features(&'static self) -> Features {
        self.summary().as_ref().map_or(Features::default(), |summary| summary.features)
    }

    fn summary(&'static self) -> &'static Result<TypeSummary> {
        self.summary.get_or_init(|| summarize(self))
    }
}

fn summarize(root: &'static Shape) -> Result<TypeSummary> {
    let mut checker = TypeChecker { pending: vec![root], ..TypeChecker::default() };
    let mut seen = FxHashSet::default();
    while let Some(shape) = checker.pending.pop() {
        if !seen.insert(std::ptr::from_ref(shape)) {
            continue;
        }
        if let Err(mistake) = checker.visit(shape) {
            return Err(Error::new(ErrorKind::Misuse, format!("{}: {mistake}", shape.type_name)));
        }
    }
    Ok(TypeSummary { mark_rules: checker.mark_rules, features: checker.features })
}

#[derive(Default)]
struct TypeChecker {
    pending: Vec<&'static Shape>,
    mark_rules: MarkRules,
    features: Features,
}

impl TypeChecker {
    fn visit(&mut self, shape: &'static Shape) -> Result<(), String> {
        for behaviour in shape.behaviours() {
            self.add_features_of(behaviour);
        }
        match &shape.form {
            Form::Option(link)
            | Form::Alias(link)
            | Form::List { item: link, .. }
            | Form::Map { value: link, .. } => {
                self.pending.push(link.get());
            }
            Form::Record(record) => self.visit_record(record)?,
            Form::Union(union) => self.visit_union(union)?,
            Form::Leaf(_) | Form::Text | Form::Counter | Form::Any => {}
        }
        Ok(())
    }

    fn add_features_of(&mut self, behaviour: &Behaviour) {
        self.features.has_hooks |= behaviour.has_own_hooks() || behaviour.child_attached.is_some();
        self.features.reshapes_json |= behaviour.from_json.is_some() || behaviour.to_json.is_some();
    }

    fn visit_union(&mut self, union: &'static Union) -> Result<(), String> {
        let mut names = FxHashSet::default();
        for variant in &union.variants {
            if variant.fields().field_index(union.tag).is_some() {
                return Err(format!(
                    "{} has a field named like the tag, `{}`",
                    variant.name, union.tag
                ));
            }
            if !names.insert(union.name_of(variant)) {
                return Err(format!("two variants are stored as `{}`", union.name_of(variant)));
            }
            self.features.reshapes_json |= union.untagged || variant.literal.is_some();
            for behaviour in &variant.record.behaviours {
                self.add_features_of(behaviour);
            }
            self.visit_record(&variant.record)?;
        }
        Ok(())
    }

    fn visit_record(&mut self, record: &'static Record) -> Result<(), String> {
        self.features.has_parts |= !record.parts.is_empty();
        let mut keys = FxHashSet::default();
        for key in record.fields.iter().flat_map(|field| field.keys()) {
            if !keys.insert(key) {
                return Err(format!("the name `{key}` is stored twice"));
            }
        }
        if record.fields.iter().filter(|field| field.is_id).count() > 1 {
            return Err("a model has one id at most".into());
        }
        for field in &record.fields {
            if let Err(error) = field.try_default() {
                return Err(format!("the default of `{}` cannot be stored: {error}", field.key));
            }
            for &(mark, expand) in field.marks {
                let first_declared = *self.mark_rules.0.entry(mark).or_insert(expand);
                if first_declared != expand {
                    return Err(format!(
                        "the mark `{mark}` is declared to expand in two different ways"
                    ));
                }
            }
            self.features.reshapes_json |= field.map_form != MapForm::Object;
            self.pending.push(field.shape.get());
        }
        Ok(())
    }
}
