//! A file names only items of its own layer and of earlier ones.

use proc_macro2::Span;

use super::names::{Import, Segments, child};
use super::walk::Site;
use super::{EXCEPTIONS, FACADES, FORBIDDEN, Findings, LAYERED_MODULES, Order};

/// Reports the site's module if it needs a layer and has none.
pub fn check_module(site: &Site, span: Span, findings: &mut Findings) {
    if is_facade(&site.module) {
        return;
    }
    for (parent, order) in LAYERED_MODULES {
        if let Some([name, ..]) = below(parent, &site.module)
            && position(order, name).is_none()
        {
            let module = site.module[..=parent.len()].join("::");
            findings.report(site.file, span, format!("the module `{module}` is in no layer"));
        }
    }
}

pub fn check_import(site: &Site, import: &Import, findings: &mut Findings) {
    if import.name.is_none()
        && let Some(module) = site.resolve(&import.path)
        && glob_spans_layers(&site.module, &module)
    {
        let reason = format!("`{}::*` imports from every layer", import.path.join("::"));
        findings.report(site.file, import.span, reason);
        return;
    }
    check_path(site, &import.path, import.span, findings);
}

/// Whether a glob of `target` would give `module` the items of layers other than its own.
fn glob_spans_layers(module: &[String], target: &[String]) -> bool {
    if module.is_empty() || is_facade(module) {
        return false;
    }
    let is_layered_parent = |parent: &[&str]| {
        target == parent && below(parent, module).is_some_and(|rest| !rest.is_empty())
    };
    is_facade(target) || LAYERED_MODULES.iter().any(|(parent, _)| is_layered_parent(parent))
}

pub fn check_path(site: &Site, path: &[String], span: Span, findings: &mut Findings) {
    // Both count: the module that defines the item, and each one that the path goes through.
    for length in (1..=path.len()).rev() {
        let Some(target) = site.resolve(&path[..length]) else { continue };
        if is_exception(site, &target) {
            return;
        }
        if let Some(objection) = objection(site, &target) {
            findings.report(site.file, span, format!("`{}` {objection}", path.join("::")));
            return;
        }
    }
}

fn is_exception(site: &Site, target: &[String]) -> bool {
    EXCEPTIONS
        .iter()
        .any(|(file, item)| site.file == *file && target.iter().any(|name| name == item))
}

/// Says why the site must not name `target`, if it must not.
fn objection(site: &Site, target: &[String]) -> Option<String> {
    for (parent, order) in LAYERED_MODULES {
        let Some([from, ..]) = below(parent, &site.module) else { continue };
        let Some([to, ..]) = below(parent, target) else { continue };
        let Some(from_position) = position(order, from) else { continue };
        let parent: Segments = target[..parent.len()].to_vec();
        let to_module = child(&parent, to);
        let from_name = child(&parent, from).join("::");
        let to_name = to_module.join("::");
        if !site.names.is_module(&to_module) {
            let file = if parent.is_empty() { "lib.rs" } else { "mod.rs" };
            return Some(format!("is defined in the {file} above `{from_name}`, in no layer"));
        }
        if position(order, to).is_some_and(|to_position| to_position > from_position) {
            return Some(format!("is in `{to_name}`, a later layer than `{from_name}`"));
        }
        if FORBIDDEN.contains(&(from, to)) {
            return Some(format!("is in `{to_name}`, which `{from_name}` must not name"));
        }
    }
    None
}

/// The index of the layer that has this module.
pub fn position(order: &Order, module: &str) -> Option<usize> {
    order.iter().position(|layer| layer.contains(&module))
}

/// The rest of `path`, if it starts with `parent`.
fn below<'a>(parent: &[&str], path: &'a [String]) -> Option<&'a [String]> {
    let (start, rest) = path.split_at_checked(parent.len())?;
    if start == parent { Some(rest) } else { None }
}

fn is_facade(module: &[String]) -> bool {
    module.first().is_some_and(|name| FACADES.contains(&name.as_str()))
}
