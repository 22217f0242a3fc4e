//! A type stays small, and a later layer gives it no internal methods.

use std::collections::{BTreeMap, BTreeSet};

use syn::{ImplItem, ItemImpl, ItemStruct, Visibility};

use super::layers::position;
use super::names::Segments;
use super::walk::Site;
use super::{Findings, LAYERS, MAX_FIELDS, MAX_IMPL_FILES, Violation};

pub fn check_struct(site: &Site, item: &ItemStruct, findings: &mut Findings) {
    let count = item.fields.len();
    if count > MAX_FIELDS {
        let reason = format!("`{}` has {count} fields, and the limit is {MAX_FIELDS}", item.ident);
        findings.report(site.file, item.ident.span(), reason);
    }
}

/// An earlier layer could call a `pub(crate)` method that a later one adds to its type, with no
/// import to show the dependency. Public methods are allowed, as users expect them on the type.
pub fn check_inherent_impl(
    site: &Site,
    self_type: &[String],
    item: &ItemImpl,
    findings: &mut Findings,
) {
    findings.impl_files.add(self_type, site.file, item.impl_token.span.start().line);

    let Some(type_layer) = layer_of(self_type) else { return };
    let Some(impl_layer) = layer_of(&site.module) else { return };
    if type_layer >= impl_layer {
        return;
    }
    for member in &item.items {
        let (visibility, name) = match member {
            ImplItem::Const(member) => (&member.vis, &member.ident),
            ImplItem::Fn(member) => (&member.vis, &member.sig.ident),
            ImplItem::Type(member) => (&member.vis, &member.ident),
            _ => continue,
        };
        if matches!(visibility, Visibility::Restricted(within) if !within.path.is_ident("self")) {
            let reason = format!(
                "`{name}` must be `pub` or private, since `{}` is from an earlier layer",
                self_type.join("::")
            );
            findings.report(site.file, name.span(), reason);
        }
    }
}

fn layer_of(path: &[String]) -> Option<usize> {
    position(LAYERS, path.first()?)
}

/// For each type, the files with an inherent `impl` of it, and the line of the first in each.
#[derive(Default)]
pub struct ImplFiles(BTreeMap<Segments, BTreeMap<String, usize>>);

impl ImplFiles {
    fn add(&mut self, self_type: &[String], file: &str, line: usize) {
        let files = self.0.entry(self_type.to_vec()).or_default();
        files.entry(file.to_owned()).or_insert(line);
    }

    /// Reports each type that is in too many files, at the first file past the limit.
    pub fn check(&self, violations: &mut BTreeSet<Violation>) {
        for (self_type, files) in &self.0 {
            let Some((file, &line)) = files.iter().nth(MAX_IMPL_FILES) else { continue };
            let paths: Vec<&str> = files.keys().map(String::as_str).collect();
            let reason = format!(
                "`{}` has inherent impls in {} files, and the limit is {MAX_IMPL_FILES}: {}",
                self_type.join("::"),
                paths.len(),
                paths.join(", ")
            );
            violations.insert(Violation { file: file.clone(), line, reason });
        }
    }
}
