//! Finds where an item is defined, from a path as the source writes it.
//!
//! This is a small part of the compiler's name resolution. It follows imports, renames and globs,
//! but it ignores privacy, and it does not expand macros.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::Span;
use syn::{Item, ItemMacro, ItemUse, Type, UseTree};

use super::SourceFile;

/// The segments of a path. One that has been resolved starts at the crate's root.
pub type Segments = Vec<String>;

/// The names that each module and each enum of the crate holds.
#[derive(Default)]
pub struct Names {
    scopes: BTreeMap<Segments, Scope>,
}

#[derive(Default)]
struct Scope {
    is_enum: bool,
    defined: BTreeSet<String>,
    imports: Vec<Import>,
    /// The type that each alias stands for, as it is written.
    aliases: BTreeMap<String, Segments>,
}

/// One leaf of a `use` tree.
pub struct Import {
    /// The name that it brings in. A glob has none.
    pub name: Option<String>,
    pub path: Segments,
    pub span: Span,
}

/// The names that are being looked up, each with its scope. Imports can form a cycle.
type Lookups = Vec<(Segments, String)>;

impl Names {
    pub fn collect(files: &[SourceFile]) -> Self {
        let mut names = Self::default();
        for file in files {
            names.add_module(&file.module(), &file.syntax.items);
        }
        names
    }

    fn add_module(&mut self, module: &[String], items: &[Item]) {
        for length in 0..=module.len() {
            self.scope_mut(&module[..length]);
        }
        for item in items {
            self.add_item(module, item);
        }
    }

    fn add_item(&mut self, module: &[String], item: &Item) {
        if let Some(name) = defined_name(item) {
            self.scope_mut(module).defined.insert(name.to_string());
        }
        match item {
            Item::Use(item) => self.scope_mut(module).imports.extend(imports_of(item)),
            Item::Mod(item) => {
                if let Some((_, items)) = &item.content {
                    self.add_module(&child(module, &item.ident), items);
                }
            }
            Item::Enum(item) => {
                let scope = self.scope_mut(&child(module, &item.ident));
                scope.is_enum = true;
                scope.defined.extend(item.variants.iter().map(|variant| variant.ident.to_string()));
            }
            Item::Type(item) => {
                if let Type::Path(target) = &*item.ty {
                    let aliases = &mut self.scope_mut(module).aliases;
                    aliases.insert(item.ident.to_string(), segments(&target.path));
                }
            }
            Item::Macro(item @ ItemMacro { ident: Some(name), .. }) if is_exported(item) => {
                let path = child(module, name);
                let import = Import { name: Some(name.to_string()), path, span: name.span() };
                self.scope_mut(&[]).imports.push(import);
            }
            _ => {}
        }
    }

    fn scope_mut(&mut self, path: &[String]) -> &mut Scope {
        self.scopes.entry(path.to_vec()).or_default()
    }

    pub fn is_module(&self, path: &[String]) -> bool {
        self.scopes.get(path).is_some_and(|scope| !scope.is_enum)
    }

    pub fn has_enum(&self, layer: &str, name: &str) -> bool {
        self.scopes.iter().any(|(path, scope)| scope.is_enum && is_item(path, layer, name))
    }

    /// Finds the item that `path` names in `module`. It gives `None` for another crate's item.
    ///
    /// Segments that cannot be followed, such as a method's name, are kept as they are.
    pub fn resolve(&self, module: &[String], path: &[String]) -> Option<Segments> {
        self.resolve_within(module, path, &mut Lookups::new())
    }

    /// Does what [`Self::resolve`] does, and then follows type aliases.
    pub fn resolve_type(&self, module: &[String], path: &[String]) -> Option<Segments> {
        let mut item = self.resolve(module, path)?;
        let mut seen = BTreeSet::new();
        while seen.insert(item.clone()) {
            let (name, module) = item.split_last()?;
            match self.scopes.get(module).and_then(|scope| scope.aliases.get(name)) {
                Some(target) => item = self.resolve(module, target)?,
                None => break,
            }
        }
        Some(item)
    }

    fn resolve_within(
        &self,
        module: &[String],
        path: &[String],
        lookups: &mut Lookups,
    ) -> Option<Segments> {
        let mut current = module.to_vec();
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                "crate" | "pleach" if index == 0 => current.clear(),
                "self" => {}
                "super" => {
                    current.pop()?;
                }
                _ => match self.look_up(&current, name, lookups) {
                    Some(found) => current = found,
                    None if index == 0 || self.is_imported(&current, name) => return None,
                    None => current.push(name.clone()),
                },
            }
        }
        Some(current)
    }

    fn is_imported(&self, module: &[String], name: &str) -> bool {
        let Some(scope) = self.scopes.get(module) else { return false };
        scope.imports.iter().any(|import| import.name.as_deref() == Some(name))
    }

    fn look_up(&self, module: &[String], name: &str, lookups: &mut Lookups) -> Option<Segments> {
        let scope = self.scopes.get(module)?;
        let own = child(module, name);
        if scope.defined.contains(name) || self.scopes.contains_key(&own) {
            return Some(own);
        }
        let lookup = (module.to_vec(), name.to_owned());
        if lookups.contains(&lookup) {
            return None;
        }
        // A name that is imported by itself hides those of globs.
        let wanted = if self.is_imported(module, name) { Some(name) } else { None };
        let mut imports = scope.imports.iter().filter(|import| import.name.as_deref() == wanted);
        lookups.push(lookup);
        let found = imports.find_map(|import| {
            let target = self.resolve_within(module, &import.path, lookups)?;
            match import.name {
                Some(_) => Some(target),
                None => self.look_up(&target, name, lookups),
            }
        });
        lookups.pop();
        found
    }

    /// Whether the module or enum at `scope` has this name, so that a glob of it brings it in.
    pub fn holds(&self, scope: &[String], name: &str) -> bool {
        self.look_up(scope, name, &mut Lookups::new()).is_some()
    }
}

fn defined_name(item: &Item) -> Option<&syn::Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        _ => None,
    }
}

/// Whether a resolved path is that of an item with this name, anywhere in this layer.
pub fn is_item(path: &[String], layer: &str, name: &str) -> bool {
    matches!(path, [first, .., last] if first == layer && last == name)
}

pub fn is_exported(item: &ItemMacro) -> bool {
    item.attrs.iter().any(|attribute| attribute.path().is_ident("macro_export"))
}

pub fn child(parent: &[String], name: &(impl ToString + ?Sized)) -> Segments {
    let mut path = parent.to_vec();
    path.push(name.to_string());
    path
}

pub fn segments(path: &syn::Path) -> Segments {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

pub fn imports_of(item: &ItemUse) -> Vec<Import> {
    let mut imports = Vec::new();
    flatten(&item.tree, &[], &mut imports);
    imports
}

fn flatten(tree: &UseTree, prefix: &[String], imports: &mut Vec<Import>) {
    match tree {
        UseTree::Path(tree) => flatten(&tree.tree, &child(prefix, &tree.ident), imports),
        UseTree::Group(group) => {
            for tree in &group.items {
                flatten(tree, prefix, imports);
            }
        }
        UseTree::Name(leaf) => {
            let path =
                if leaf.ident == "self" { prefix.to_vec() } else { child(prefix, &leaf.ident) };
            imports.push(Import { name: path.last().cloned(), path, span: leaf.ident.span() });
        }
        UseTree::Rename(leaf) => {
            let name = Some(leaf.rename.to_string());
            imports.push(Import {
                name,
                path: child(prefix, &leaf.ident),
                span: leaf.ident.span(),
            });
        }
        UseTree::Glob(glob) => {
            imports.push(Import { name: None, path: prefix.to_vec(), span: glob.star_token.span });
        }
    }
}
