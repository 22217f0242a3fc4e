//! The `#[model(…)]` attributes.

use darling::ast::{Data, Fields};
use darling::util::{Flag, SpannedValue};
use darling::{FromDeriveInput, FromField, FromMeta, FromVariant};
use heck::{
    ToKebabCase, ToLowerCamelCase, ToShoutyKebabCase, ToShoutySnakeCase, ToSnakeCase,
    ToUpperCamelCase,
};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Attribute, Expr, Generics, Ident, LitStr, Meta, Path, Type, Visibility, WherePredicate,
    parse_quote,
};

#[derive(FromDeriveInput)]
#[darling(attributes(model), forward_attrs(non_exhaustive))]
pub struct Container {
    pub attrs: Vec<Attribute>,
    pub ident: Ident,
    pub vis: Visibility,
    pub generics: Generics,
    pub data: Data<Variant, Field>,
    pub name: Option<LitStr>,
    pub ref_name: Option<LitStr>,
    pub rename_all: Option<SpannedValue<Case>>,
    pub tag: Option<LitStr>,
    #[darling(default, with = function)]
    pub check: Option<Path>,
    pub bound: Option<Vec<WherePredicate>>,
    pub views: Option<Ident>,
    pub codec: Flag,
    pub untagged: Flag,
    #[darling(default, with = function)]
    pub pick: Option<Path>,
    #[darling(default, with = function)]
    pub created: Option<Path>,
    #[darling(default, with = function)]
    pub attached: Option<Path>,
    #[darling(default, with = function)]
    pub detached: Option<Path>,
    #[darling(default, with = function)]
    pub child_attached: Option<Path>,
    #[darling(default, with = function)]
    pub from_json: Option<Path>,
    #[darling(default, with = function)]
    pub to_json: Option<Path>,
}

#[derive(FromVariant)]
#[darling(attributes(model))]
pub struct Variant {
    pub ident: Ident,
    pub fields: Fields<Field>,
    pub rename: Option<LitStr>,
    #[darling(multiple)]
    pub alias: Vec<LitStr>,
    pub rename_all: Option<SpannedValue<Case>>,
    pub literal: Option<SpannedValue<Value>>,
}

#[derive(FromField)]
#[darling(attributes(model), forward_attrs(doc))]
pub struct Field {
    pub ident: Option<Ident>,
    pub vis: Visibility,
    pub ty: Type,
    pub attrs: Vec<Attribute>,
    pub id: Flag,
    pub default: Option<SpannedValue<Fallback>>,
    pub rename: Option<LitStr>,
    #[darling(multiple)]
    pub alias: Vec<LitStr>,
    #[darling(default, with = function)]
    pub check: Option<Path>,
    #[darling(default, with = function)]
    pub convert: Option<Path>,
    pub drop_dangling: Flag,
    pub marks: Option<SpannedValue<Marks>>,
    pub meta: Option<SpannedValue<Values>>,
    pub map: Option<SpannedValue<MapForm>>,
    pub local: Flag,
    pub flatten: Flag,
}

#[derive(FromMeta, Clone, Copy)]
#[darling(rename_all = "snake_case")]
pub enum MapForm {
    Object,
    Entries,
    ById,
}

/// An expression. A string literal is taken as a string, and not as the code inside it.
pub struct Value(pub Expr);

impl FromMeta for Value {
    fn from_expr(expr: &Expr) -> darling::Result<Self> {
        Ok(Self(expr.clone()))
    }
}

/// Names with values. A name alone is `true`.
pub struct Values(pub Vec<(String, Expr)>);

impl FromMeta for Values {
    fn from_list(items: &[darling::ast::NestedMeta]) -> darling::Result<Self> {
        let read = |item: &darling::ast::NestedMeta| {
            let (name, value) = match item {
                darling::ast::NestedMeta::Meta(Meta::NameValue(pair)) => {
                    (&pair.path, pair.value.clone())
                }
                darling::ast::NestedMeta::Meta(Meta::Path(name)) => (name, parse_quote!(true)),
                other => {
                    return Err(darling::Error::custom(
                        r#"expected a name and a value, as in `label = "Title"`"#,
                    )
                    .with_span(other));
                }
            };
            Ok((name.require_ident()?.unraw().to_string(), value))
        };
        items.iter().map(read).collect::<darling::Result<_>>().map(Self)
    }
}

pub enum Fallback {
    OfType,
    Explicit(Expr),
}

// This is not derived, because darling would read a string literal as the code inside it.
impl FromMeta for Fallback {
    fn from_word() -> darling::Result<Self> {
        Ok(Self::OfType)
    }

    fn from_expr(expr: &Expr) -> darling::Result<Self> {
        Ok(Self::Explicit(expr.clone()))
    }
}

pub struct Marks(pub Vec<(String, Expand)>);

#[derive(FromMeta, Debug, Clone, Copy)]
#[darling(rename_all = "snake_case")]
pub enum Expand {
    None,
    Before,
    After,
    Both,
}

impl FromMeta for Marks {
    fn from_list(items: &[darling::ast::NestedMeta]) -> darling::Result<Self> {
        let read = |item: &darling::ast::NestedMeta| match item {
            darling::ast::NestedMeta::Meta(meta @ Meta::NameValue(_)) => {
                Ok((meta.path().require_ident()?.unraw().to_string(), Expand::from_meta(meta)?))
            }
            other => Err(darling::Error::custom(
                r#"expected a mark and where it expands, as in `link = "none"`"#,
            )
            .with_span(other)),
        };
        items.iter().map(read).collect::<darling::Result<_>>().map(Self)
    }
}

#[derive(FromMeta, Clone, Copy)]
pub enum Case {
    #[darling(rename = "lowercase")]
    Lower,
    #[darling(rename = "UPPERCASE")]
    Upper,
    #[darling(rename = "PascalCase")]
    Pascal,
    #[darling(rename = "camelCase")]
    Camel,
    #[darling(rename = "snake_case")]
    Snake,
    #[darling(rename = "SCREAMING_SNAKE_CASE")]
    ScreamingSnake,
    #[darling(rename = "kebab-case")]
    Kebab,
    #[darling(rename = "SCREAMING-KEBAB-CASE")]
    ScreamingKebab,
}

/// The name that a field or variant is stored under.
pub fn stored_name(
    ident: &Ident,
    rename: Option<&LitStr>,
    case: Option<&SpannedValue<Case>>,
) -> LitStr {
    let name = ident.unraw().to_string();
    let name = match case.map(|case| **case) {
        None => name,
        Some(Case::Lower) => name.to_lowercase(),
        Some(Case::Upper) => name.to_uppercase(),
        Some(Case::Pascal) => name.to_upper_camel_case(),
        Some(Case::Camel) => name.to_lower_camel_case(),
        Some(Case::Snake) => name.to_snake_case(),
        Some(Case::ScreamingSnake) => name.to_shouty_snake_case(),
        Some(Case::Kebab) => name.to_kebab_case(),
        Some(Case::ScreamingKebab) => name.to_shouty_kebab_case(),
    };
    rename.cloned().unwrap_or_else(|| LitStr::new(&name, ident.span()))
}

pub fn error_at(span: proc_macro2::Span, message: impl std::fmt::Display) -> darling::Error {
    syn::Error::new(span, message).into()
}

/// Fails at the first name that repeats an earlier one.
pub fn ensure_distinct<'a>(names: impl IntoIterator<Item = &'a LitStr>) -> darling::Result<()> {
    let mut seen = std::collections::HashSet::new();
    match names.into_iter().find(|name| !seen.insert(name.value())) {
        Some(name) => {
            Err(error_at(name.span(), format!("the name `{}` is stored twice", name.value())))
        }
        None => Ok(()),
    }
}

/// Fails at the first of `spans`, which are those of attributes that do nothing where they are.
pub fn forbid(
    spans: impl IntoIterator<Item = Option<proc_macro2::Span>>,
    place: &str,
) -> darling::Result<()> {
    match spans.into_iter().flatten().next() {
        Some(span) => Err(error_at(span, format!("this attribute cannot be used on {place}"))),
        None => Ok(()),
    }
}

impl Container {
    /// The spans of the attributes that only an enum with data can have.
    pub fn union_spans(&self) -> [Option<proc_macro2::Span>; 3] {
        [
            self.tag.as_ref().map(LitStr::span),
            span_of(&self.untagged),
            self.pick.as_ref().map(Spanned::span),
        ]
    }

    /// The spans of the attributes that only a type with views can have.
    pub fn node_spans(&self) -> impl Iterator<Item = Option<proc_macro2::Span>> {
        let functions = [
            &self.check,
            &self.created,
            &self.attached,
            &self.detached,
            &self.child_attached,
            &self.from_json,
            &self.to_json,
        ];
        functions
            .map(|function| function.as_ref().map(Spanned::span))
            .into_iter()
            .chain([self.views.as_ref().map(Spanned::span)])
    }

    /// What the names of the generated types begin with.
    pub fn view_prefix(&self) -> Ident {
        self.views.as_ref().unwrap_or(&self.ident).unraw()
    }

    /// The type's generics, with the bounds that a model needs.
    pub fn bounded_generics(&self) -> darling::Result<Generics> {
        if let Some(lifetime) = self.generics.lifetimes().next() {
            return Err(darling::Error::custom(
                "a model owns its data, so it cannot have a lifetime",
            )
            .with_span(lifetime));
        }
        let mut generics = self.generics.clone();
        let clause = &mut generics.make_where_clause().predicates;
        clause.extend(self.bound.iter().flatten().cloned());
        clause.extend(self.generics.type_params().map(|parameter| -> WherePredicate {
            let name = &parameter.ident;
            if self.bound.is_some() {
                parse_quote!(#name: 'static)
            } else {
                parse_quote!(#name: ::pleach::Model)
            }
        }));
        Ok(generics)
    }
}

pub fn span_of(flag: &Flag) -> Option<proc_macro2::Span> {
    flag.is_present().then(|| flag.span())
}

impl Field {
    /// The spans of all its attributes.
    pub fn attribute_spans(&self) -> impl Iterator<Item = Option<proc_macro2::Span>> {
        let any_field = [
            span_of(&self.id),
            self.default.as_ref().map(SpannedValue::span),
            span_of(&self.local),
            span_of(&self.flatten),
        ];
        any_field.into_iter().chain(self.stored_spans())
    }

    /// The spans of the attributes that only a field with a key of its own can have.
    pub fn stored_spans(&self) -> [Option<proc_macro2::Span>; 8] {
        [
            self.rename.as_ref().map(LitStr::span),
            self.alias.first().map(LitStr::span),
            self.check.as_ref().map(Spanned::span),
            self.convert.as_ref().map(Spanned::span),
            span_of(&self.drop_dangling),
            self.marks.as_ref().map(SpannedValue::span),
            self.meta.as_ref().map(SpannedValue::span),
            self.map.as_ref().map(SpannedValue::span),
        ]
    }
}

fn function(meta: &Meta) -> darling::Result<Option<Path>> {
    match meta {
        Meta::NameValue(syn::MetaNameValue { value: Expr::Closure(closure), .. }) => {
            Err(darling::Error::custom("name a function here, not a closure").with_span(closure))
        }
        _ => Path::from_meta(meta).map(Some),
    }
}
