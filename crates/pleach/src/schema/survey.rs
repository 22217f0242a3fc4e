//! One walk over all the types of a store, before it is first used.

use rustc_hash::FxHashSet;

use super::{Form, Record, Shape, Union};
use crate::text::MarkRules;
use crate::{Error, ErrorKind, Result};

impl Shape {
    /// Gathers the rules for marks, and finds the mistakes that a macro cannot see. It also
    /// evaluates every default, so that none runs later under a document's lock.
    pub(crate) fn survey(&'static self) -> Result<&'static MarkRules> {
        let rules = self.mark_rules.get_or_init(|| {
            let mut survey = Survey { pending: vec![self], ..Survey::default() };
            while let Some(shape) = survey.pending.pop() {
                if survey.seen.insert(std::ptr::from_ref(shape).addr()) {
                    survey.visit(shape).map_err(|fault| {
                        Error::new(ErrorKind::Misuse, format!("{}: {fault}", shape.type_name))
                    })?;
                }
            }
            Ok(survey.rules)
        });
        rules.as_ref().map_err(Clone::clone)
    }
}

#[derive(Default)]
struct Survey {
    pending: Vec<&'static Shape>,
    seen: FxHashSet<usize>,
    rules: MarkRules,
}

impl Survey {
    fn visit(&mut self, shape: &'static Shape) -> Result<(), String> {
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
            self.visit_record(&variant.record)?;
        }
        Ok(())
    }

    fn visit_record(&mut self, record: &'static Record) -> Result<(), String> {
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
            self.pending.push(field.shape.get());
        }
        Ok(())
    }
}
