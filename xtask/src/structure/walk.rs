//! Walks a file's syntax, and gives each rule the parts that it checks.

use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Block, Expr, Item, Stmt, Token, Type, TypeParamBound};

use super::names::{self, Import, Names, Segments};
use super::{Findings, SourceFile, kinds, layers, types};

pub fn check_file(file: &SourceFile, names: &Names, findings: &mut Findings) {
    let site = Site {
        file: &file.path,
        names,
        module: file.module(),
        block_imports: Vec::new(),
        self_type: None,
    };
    layers::check_module(&site, Span::call_site(), findings);
    Walker { site, findings, in_exported_macro: false }.visit_file(&file.syntax);
}

/// The place that the walk has reached, which decides what a path means.
pub struct Site<'a> {
    pub file: &'a str,
    pub names: &'a Names,
    pub module: Segments,
    /// The imports of the enclosing blocks, innermost last.
    block_imports: Vec<Import>,
    self_type: Option<Segments>,
}

impl Site<'_> {
    /// Finds where the item that `path` names is defined.
    pub fn resolve(&self, path: &[String]) -> Option<Segments> {
        self.names.resolve(&self.module, &self.expand(path))
    }

    /// Finds where the type that `path` names is defined, through `Self` and type aliases too.
    pub fn resolve_type(&self, path: &[String]) -> Option<Segments> {
        if path == ["Self"] {
            return self.self_type.clone();
        }
        self.names.resolve_type(&self.module, &self.expand(path))
    }

    /// Rewrites a path that starts with a block's import as the module would write it.
    fn expand(&self, path: &[String]) -> Segments {
        let mut path = path.to_vec();
        for import in self.block_imports.iter().rev() {
            let Some((first, rest)) = path.split_first() else { break };
            if import.name.as_ref() == Some(first) {
                path = [&import.path, rest].concat();
            } else if import.name.is_none()
                && let Some(scope) = self.names.resolve(&self.module, &import.path)
                && self.names.holds(&scope, first)
            {
                path = [import.path.clone(), path].concat();
            }
        }
        path
    }
}

struct Walker<'a> {
    site: Site<'a>,
    findings: &'a mut Findings,
    in_exported_macro: bool,
}

impl Visit<'_> for Walker<'_> {
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if item.content.is_none() {
            return;
        }
        self.site.module.push(item.ident.to_string());
        layers::check_module(&self.site, item.ident.span(), self.findings);
        visit::visit_item_mod(self, item);
        self.site.module.pop();
    }

    fn visit_block(&mut self, block: &Block) {
        let outer_imports = self.site.block_imports.len();
        for statement in &block.stmts {
            if let Stmt::Item(Item::Use(item)) = statement {
                self.site.block_imports.extend(names::imports_of(item));
            }
        }
        visit::visit_block(self, block);
        self.site.block_imports.truncate(outer_imports);
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        for import in names::imports_of(item) {
            layers::check_import(&self.site, &import, self.findings);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if let Some(last) = path.segments.last() {
            self.check_inline_path(&names::segments(path), last.ident.span());
        }
        visit::visit_path(self, path);
    }

    // The path in `pub(in path)` is not a dependency.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        types::check_struct(&self.site, item, self.findings);
        visit::visit_item_struct(self, item);
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        let self_type = type_path(&item.self_ty).and_then(|path| self.site.resolve_type(&path));
        if item.trait_.is_none()
            && let Some(self_type) = &self_type
        {
            types::check_inherent_impl(&self.site, self_type, item, self.findings);
        }
        let outer_type = std::mem::replace(&mut self.site.self_type, self_type);
        visit::visit_item_impl(self, item);
        self.site.self_type = outer_type;
    }

    fn visit_expr_match(&mut self, expression: &syn::ExprMatch) {
        kinds::check_match(&self.site, expression, self.findings);
        visit::visit_expr_match(self, expression);
    }

    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        self.in_exported_macro = names::is_exported(item);
        visit::visit_item_macro(self, item);
        self.in_exported_macro = false;
    }

    fn visit_macro(&mut self, invocation: &syn::Macro) {
        self.visit_path(&invocation.path);
        self.visit_tokens(&invocation.tokens);
    }

    fn visit_meta_list(&mut self, attribute: &syn::MetaList) {
        self.visit_path(&attribute.path);
        self.visit_tokens(&attribute.tokens);
    }
}

impl Walker<'_> {
    /// Checks a macro's tokens as code if they parse as code, and otherwise only their paths.
    fn visit_tokens(&mut self, tokens: &TokenStream) {
        let arguments = Punctuated::<Expr, Token![,]>::parse_terminated;
        if let Ok(arguments) = arguments.parse2(tokens.clone()) {
            for argument in &arguments {
                self.visit_expr(argument);
            }
        } else if let Ok(stmts) = Block::parse_within.parse2(tokens.clone()) {
            self.visit_block(&Block { brace_token: Default::default(), stmts });
        } else {
            self.scan_paths(tokens.clone(), &[]);
        }
    }

    /// Checks each run of names that are joined by `::`. In the braces of a `use` tree, `prefix`
    /// is the path before them.
    fn scan_paths(&mut self, tokens: TokenStream, prefix: &[String]) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let mut path = Segments::new();
        for (index, token) in tokens.iter().enumerate() {
            let continues_path = index >= 2 && starts_with_separator(&tokens[index - 2..]);
            match token {
                TokenTree::Ident(name) => {
                    if !continues_path {
                        path = prefix.to_vec();
                    }
                    path.push(name.to_string());
                    self.check_inline_path_if_complete(&path, name.span(), &tokens[index + 1..]);
                }
                TokenTree::Group(group) => {
                    if continues_path && group.delimiter() == Delimiter::Brace {
                        self.scan_paths(group.stream(), &path);
                    } else {
                        self.visit_tokens(&group.stream());
                    }
                }
                TokenTree::Punct(star) if continues_path && star.as_char() == '*' => {
                    let glob = Import { name: None, path: path.clone(), span: star.span() };
                    layers::check_import(&self.site, &glob, self.findings);
                }
                TokenTree::Punct(_) | TokenTree::Literal(_) => {}
            }
        }
    }

    fn check_inline_path_if_complete(&mut self, path: &[String], span: Span, rest: &[TokenTree]) {
        let goes_on = starts_with_separator(rest)
            && matches!(rest.get(2), Some(TokenTree::Ident(_) | TokenTree::Group(_)));
        if !goes_on {
            self.check_inline_path(path, span);
        }
    }

    fn check_inline_path(&mut self, path: &[String], span: Span) {
        // An exported macro expands in the user's crate, which can reach only public paths.
        if self.in_exported_macro && path.get(1).is_some_and(|name| name == "__private") {
            return;
        }
        // A path that starts with an imported item has been checked at the import.
        let starts_at_module = path.len() > 1
            && self.site.resolve(&path[..1]).is_some_and(|start| self.site.names.is_module(&start));
        if starts_at_module {
            layers::check_path(&self.site, path, span, self.findings);
        }
    }
}

fn starts_with_separator(tokens: &[TokenTree]) -> bool {
    let is_colon = |token: &TokenTree| matches!(token, TokenTree::Punct(p) if p.as_char() == ':');
    matches!(tokens, [first, second, ..] if is_colon(first) && is_colon(second))
}

/// The path of the type, or of the trait of a `dyn` type.
fn type_path(ty: &Type) -> Option<Segments> {
    match ty {
        Type::Path(ty) => Some(names::segments(&ty.path)),
        Type::TraitObject(object) => match object.bounds.first()? {
            TypeParamBound::Trait(bound) => Some(names::segments(&bound.path)),
            _ => None,
        },
        _ => None,
    }
}
