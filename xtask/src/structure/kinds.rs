//! A `match` on a field kind has no catch-all arm, so the compiler lists what a new kind needs.

use syn::visit::{self, Visit};
use syn::{ExprMatch, Pat};

use super::names::{is_item, segments};
use super::walk::Site;
use super::{Findings, KIND_ENUMS};

pub fn check_match(site: &Site, expression: &ExprMatch, findings: &mut Findings) {
    let mut finder = KindFinder { site, found: None };
    for arm in &expression.arms {
        finder.visit_pat(&arm.pat);
    }
    let Some(kind_enum) = finder.found else { return };
    for arm in &expression.arms {
        if is_catch_all(&arm.pat) {
            let reason = format!("a match on `{kind_enum}` has a catch-all arm: list the variants");
            findings.report(site.file, arm.fat_arrow_token.spans[0], reason);
        }
    }
}

fn is_catch_all(pattern: &Pat) -> bool {
    match pattern {
        Pat::Wild(_) | Pat::Rest(_) => true,
        Pat::Ident(binding) => match &binding.subpat {
            Some((_, inner)) => is_catch_all(inner),
            // The parser cannot tell a binding from a name such as `None`, but its case can.
            None => !binding.ident.to_string().starts_with(char::is_uppercase),
        },
        Pat::Tuple(tuple) => tuple.elems.iter().all(is_catch_all),
        Pat::Or(alternatives) => alternatives.cases.iter().any(is_catch_all),
        Pat::Paren(inner) => is_catch_all(&inner.pat),
        Pat::Reference(inner) => is_catch_all(&inner.pat),
        _ => false,
    }
}

/// Looks through patterns for a variant of a kind enum.
struct KindFinder<'a> {
    site: &'a Site<'a>,
    found: Option<&'static str>,
}

impl KindFinder<'_> {
    fn note_variant(&mut self, path: &[String]) {
        let owner = match path {
            [] => None,
            [_] => self.site.resolve(path).map(|mut variant| {
                variant.pop();
                variant
            }),
            [owner @ .., _] => self.site.resolve_type(owner),
        };
        let Some(owner) = owner else { return };
        for (layer, name) in KIND_ENUMS {
            if is_item(&owner, layer, name) {
                self.found.get_or_insert(name);
            }
        }
    }
}

impl Visit<'_> for KindFinder<'_> {
    fn visit_path(&mut self, path: &syn::Path) {
        self.note_variant(&segments(path));
    }

    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        self.note_variant(&[pattern.ident.to_string()]);
        visit::visit_pat_ident(self, pattern);
    }

    // A variant in the guard's condition is not what the match is on.
    fn visit_pat_guard(&mut self, pattern: &syn::PatGuard) {
        self.visit_pat(&pattern.pat);
    }
}
