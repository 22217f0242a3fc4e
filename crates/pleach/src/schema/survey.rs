//! One walk over all the types of a store, before it is first used.

use rustc_hash::FxHashSet;

use super::{Behaviour, Form, MapForm, Record, Shape, Union};
use crate::value::text::MarkRules;
use crate::{Error, ErrorKind, Result};

/// What any of the types use, so that the rest pay nothing for it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Features {
    pub has_parts: bool,
    pub has_hooks: bool,
    pub reshapes_json: bool,
}

impl Shape {
    /// Gathers the rules for marks, and finds the mistakes that a macro cannot see. It also
    /// evaluates every default, so that none runs later under a document's lock.
    pub(crate) fn survey(&'static self) -> Result<&'static MarkRules> {
        self.surveyed().as_ref().map(|(rules, _)| rules).map_err(Clone::clone)
    }

    pub(crate) fn features(&'static self) -> Features {
        self.surveyed().as_ref().map_or(Features::default(), |(_, features)| *features)
    }

    fn surveyed(&'static self) -> &'static Result<(MarkRules, Features)> {
        self.surveyed.get_or_init(|| {
            let mut survey = Survey { pending: vec![self], ..Survey::default() };
            while let Some(shape) = survey.pending.pop() {
                if survey.seen.insert(std::ptr::from_ref(shape).addr()) {
                    survey.visit(shape).map_err(|fault| {
                        Error::new(ErrorKind::Misuse, format!("{}: {fault}", shape.type_name))
                    })?;
                }
            }
            Ok((survey.rules, survey.features))
        })
    }
}

#[derive(Default)]
struct Survey {
    pending: Vec<&'static Shape>,
    seen: FxHashSet<usize>,
    rules: MarkRules,
    features: Features,
}

impl Survey {
    fn visit(&mut self, shape: &'static Shape) -> Result<(), String> {
        shape.behaviours().iter().for_each(|behaviour| self.note(behaviour));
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

    fn note(&mut self, behaviour: &Behaviour) {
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
            variant.record.behaviours.iter().for_each(|behaviour| self.note(behaviour));
            self.visit_record(&variant.record)?;
        }
        Ok(())
    }

    fn visit_record(&mut self, record: &'static Record) -> Result<(), String> {
        self.features.has_parts |= !record.parts.is_empty();
        let mut keys = FxHashSet::default();
        if let Some(key) =
            record.fields.iter().flat_map(|field| field.keys()).find(|key| !keys.insert(*key))
        {
            return Err(format!("the name `{key}` is stored twice"));
        }
        if record.fields.iter().filter(|field| field.is_id).count() > 1 {
            return Err("a model has one id at most".into());
        }
        for field in &record.fields {
            if let Err(error) = field.try_default() {
                return Err(format!("the default of `{}` cannot be stored: {error}", field.key));
            }
            for &(mark, expand) in field.marks {
                if *self.rules.0.entry(mark).or_insert(expand) != expand {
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
