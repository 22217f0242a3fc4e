//! `#[derive(Model)]` on an enum.

use darling::ast::Style;
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Generics, Ident, LitStr, WherePredicate, parse_quote};

use crate::attributes::{
    Container, Field, Variant, ensure_distinct, error_at, forbid, stored_name,
};
use crate::behaviour;
use crate::model_impl::{ModelImpl, marker, read_as_value};
use crate::record::{NamedField, Record, model_check, optional};
use crate::views::{ViewAndEdit, Views};

const DEFAULT_TAG: &str = "$type";

pub fn expand(container: &Container, variants: &[Variant]) -> darling::Result<TokenStream> {
    forbid(
        [&container.name, &container.ref_name].map(|name| name.as_ref().map(LitStr::span)),
        "an enum",
    )?;
    if variants.is_empty() {
        return Err(error_at(
            container.ident.span(),
            "an enum with no variants has no value to store",
        ));
    }
    let names: Vec<_> = variants
        .iter()
        .map(|variant| {
            stored_name(&variant.ident, variant.rename.as_ref(), container.rename_all.as_ref())
        })
        .collect();
    ensure_distinct(
        names
            .iter()
            .zip(variants)
            .flat_map(|(name, variant)| std::iter::once(name).chain(&variant.alias)),
    )?;
    for variant in variants.iter().filter(|variant| variant.fields.style != Style::Struct) {
        let rename_all = variant.rename_all.as_ref().map(|case| case.span());
        forbid(
            variant.fields.iter().flat_map(Field::attribute_spans).chain([rename_all]),
            "fields without names",
        )?;
    }

    let generics = container.bounded_generics()?;
    if variants.iter().all(|variant| variant.fields.is_empty()) {
        expand_without_data(container, variants, &names, &generics)
    } else {
        expand_with_data(container, variants, &names, &generics)
    }
}

/// An enum without data is stored as the variant's name.
fn expand_without_data(
    container: &Container,
    variants: &[Variant],
    names: &[LitStr],
    generics: &Generics,
) -> darling::Result<TokenStream> {
    let literals =
        variants.iter().map(|variant| variant.literal.as_ref().map(|literal| literal.span()));
    forbid(
        container.node_spans().chain(container.union_spans()).chain(literals),
        "an enum without data",
    )?;
    let idents: Vec<_> = variants.iter().map(|variant| &variant.ident).collect();
    let aliases = variants.iter().map(|variant| &variant.alias);
    let model = ModelImpl {
        view_items: read_as_value(),
        form: quote!(::pleach::__private::Form::Leaf(::pleach::__private::Leaf::Choice(&[#(&[#names #(, #aliases)*]),*]))),
        encode: quote!(::pleach::__private::encode_choice(match self { #(Self::#idents {} => #names),* })),
        decode: quote! {
            match ::pleach::__private::decode_choice(__data)? {
                #(#names => ::std::option::Option::Some(Self::#idents {}),)*
                _ => ::std::option::Option::None,
            }
        },
    };
    Ok(model.expand(container, generics))
}

/// What one variant adds to each part of the output.
#[derive(Default)]
struct VariantCode {
    /// The run-time description of its fields.
    record: TokenStream,
    /// Whether it is a tuple variant with one member.
    wraps: bool,
    encode: TokenStream,
    decode: TokenStream,
    /// The types of its data in the enums that are matched on, such as `ShapeVariant`.
    payloads: ViewAndEdit,
    /// The expressions that make it in those enums, from `__node`.
    constructors: ViewAndEdit,
    /// Its own view and edit types, if it has named fields.
    declarations: TokenStream,
    /// What must hold for it to have an id, or `None` if it never has.
    id_bound: Option<Vec<WherePredicate>>,
}

fn expand_with_data(
    container: &Container,
    variants: &[Variant],
    names: &[LitStr],
    generics: &Generics,
) -> darling::Result<TokenStream> {
    let tag = container.tag.as_ref().map_or_else(|| DEFAULT_TAG.to_owned(), LitStr::value);
    let enums = ViewAndEdit {
        view: format_ident!("{}Variant", container.view_prefix()),
        edit: format_ident!("{}VariantEdit", container.view_prefix()),
    };
    let mut codes = Vec::new();
    for (index, variant) in variants.iter().enumerate() {
        if variant.fields.style == Style::Tuple && !variant.fields.is_empty() {
            codes.push(tuple_variant(variant, index, &enums));
        } else {
            codes.push(named_variant(container, generics, variant, index, &enums, &tag)?);
        }
    }

    let views = Views::new(container, None, generics);
    let variant_views = codes.iter().map(|code| &code.declarations);
    let own_views = declare_views(container, variants, &codes, &views, &enums);

    let descriptions = variants
        .iter()
        .zip(names)
        .zip(&codes)
        .map(|((variant, name), code)| describe_variant(variant, name, code));
    let check = model_check(container.check.as_ref());
    let behaviours = behaviour::describe(&views, Some(container));
    let untagged = container.untagged.is_present() || container.pick.is_some();
    let pick = optional(container.pick.as_ref());
    let indexes = 0..variants.len();
    let encodes = codes.iter().map(|code| &code.encode);
    let decodes = codes.iter().map(|code| &code.decode);
    let model = ModelImpl {
        view_items: views.model_items(),
        form: quote! {
            ::pleach::__private::Form::Union(::pleach::__private::Union {
                tag: #tag,
                variants: ::std::vec![#(#descriptions),*],
                check: #check,
                behaviours: #behaviours,
                untagged: #untagged,
                pick: #pick
            })
        },
        encode: quote!(match self { #(#encodes),* }),
        decode: quote! {
            match ::pleach::__private::decode_variant::<Self>(__data)? {
                #(#indexes => ::std::option::Option::Some(#decodes),)*
                _ => ::std::option::Option::None,
            }
        },
    };
    let model = model.expand(container, generics);
    let identified = identified_impl(container, generics, &codes);
    Ok(quote!(#(#variant_views)* #own_views #model #identified))
}

/// Declares the enum's view and edit types, and the two enums that their `variant` methods return.
fn declare_views(
    container: &Container,
    variants: &[Variant],
    codes: &[VariantCode],
    views: &Views<'_>,
    enums: &ViewAndEdit<Ident>,
) -> TokenStream {
    let Container { ident, vis, attrs, .. } = container;
    let generics = &views.generics;
    let (_, arguments, clause) = generics.split_for_impl();
    let doc = format!("The variant that a live [`{ident}`] is, with its data.");
    let declare_enum = |name: &Ident, payloads: Vec<&TokenStream>| {
        let idents = variants.iter().map(|variant| &variant.ident);
        quote! {
            #[doc = #doc]
            #[allow(missing_docs, unused, clippy::all)]
            #(#attrs)*
            #vis enum #name #generics #clause { #(#idents #payloads),* }
        }
    };
    let variant_method = |name: &Ident, node: TokenStream, constructors: Vec<&TokenStream>| {
        let indexes = 0..variants.len();
        quote! {
            /// Which variant it is, to `match` on.
            #vis fn variant(self) -> #name #arguments {
                let __node = #node;
                match ::pleach::__private::variant_of(__node) {
                    #(#indexes => #constructors,)*
                    _ => ::std::unreachable!("a node is one of its model's variants"),
                }
            }
        }
    };
    let view_constructors = codes.iter().map(|code| &code.constructors.view).collect();
    let edit_constructors = codes.iter().map(|code| &code.constructors.edit).collect();
    let types = views.declare(ViewAndEdit {
        view: variant_method(&enums.view, quote!(self.0), view_constructors),
        edit: variant_method(&enums.edit, quote!(self.0.0), edit_constructors),
    });
    let view_enum =
        declare_enum(&enums.view, codes.iter().map(|code| &code.payloads.view).collect());
    let edit_enum =
        declare_enum(&enums.edit, codes.iter().map(|code| &code.payloads.edit).collect());
    quote!(#types #view_enum #edit_enum)
}

/// The run-time description of a variant that is stored under `name`.
fn describe_variant(variant: &Variant, name: &LitStr, code: &VariantCode) -> TokenStream {
    let VariantCode { record, wraps, .. } = code;
    let renamed = variant.rename.is_some();
    let aliases = &variant.alias;
    let literal = optional(variant.literal.as_ref().map(|literal| {
        let value = &literal.0;
        quote!(|| ::pleach::json!(#value))
    }));
    quote! {
        ::pleach::__private::Variant {
            literal: #literal,
            name: #name,
            renamed: #renamed,
            aliases: &[#(#aliases),*],
            record: #record,
            wraps: #wraps
        }
    }
}

/// The `impl` of `Identified`, or `None` if some variant never has an id.
fn identified_impl(
    container: &Container,
    generics: &Generics,
    codes: &[VariantCode],
) -> Option<TokenStream> {
    let mut generics = generics.clone();
    for code in codes {
        generics.make_where_clause().predicates.extend(code.id_bound.clone()?);
    }
    Some(marker(container, &generics, &quote!(::pleach::Identified)))
}

/// A variant with named fields, or with none.
fn named_variant(
    container: &Container,
    generics: &Generics,
    variant: &Variant,
    index: usize,
    enums: &ViewAndEdit<Ident>,
    tag: &str,
) -> darling::Result<VariantCode> {
    let record = Record::new(&variant.fields.fields, variant.rename_all.as_ref())?;
    if let Some(key) =
        record.fields.iter().flat_map(NamedField::keys).find(|key| key.value() == tag)
    {
        return Err(error_at(
            key.span(),
            format!("`{tag}` is the enum's tag, so it cannot be a field too"),
        ));
    }
    let ident = &variant.ident;
    let ViewAndEdit { view: view_enum, edit: edit_enum } = enums;
    let mut code = VariantCode {
        record: record.describe(None, None, model_check(None), quote!(::std::vec::Vec::new())),
        encode: record.encode(&quote!(Self::#ident), index),
        decode: record.decode(&quote!(Self::#ident)),
        constructors: ViewAndEdit {
            view: quote!(#view_enum::#ident),
            edit: quote!(#edit_enum::#ident),
        },
        id_bound: record.id.map(|_| Vec::new()),
        ..VariantCode::default()
    };
    if record.is_empty() {
        return Ok(code);
    }
    let views = Views::new(container, Some(ident), generics);
    let ViewAndEdit { view, edit } = views.types();
    code.payloads = ViewAndEdit { view: quote!((#view)), edit: quote!((#edit)) };
    let ViewAndEdit { view, edit } = views.constructors(&quote!(__node));
    code.constructors.view.extend(quote!((#view)));
    code.constructors.edit.extend(quote!((#edit)));
    code.declarations = views.declare(views.accessors(&record, Some(&container.vis)));
    let behaviours = behaviour::describe(&views, None);
    code.record = record.describe(None, None, model_check(None), behaviours);
    Ok(code)
}

/// A tuple variant. One member is wrapped, and several are fields named by their positions.
fn tuple_variant(variant: &Variant, index: usize, enums: &ViewAndEdit<Ident>) -> VariantCode {
    let ident = &variant.ident;
    let types: Vec<_> = variant.fields.iter().map(|field| &field.ty).collect();
    let positions: Vec<_> = (0..types.len()).collect();
    let held: Vec<_> = match types[..] {
        [_] => vec![quote!(::pleach::__private::wrapped(__node))],
        _ => positions
            .iter()
            .map(|position| quote!(::pleach::__private::field::<()>(__node, #position)))
            .collect(),
    };
    let make = |name: &Ident, read: TokenStream| quote!(#name::#ident(#(<#types as ::pleach::Model>::#read(#held)),*));
    let views = VariantCode {
        payloads: ViewAndEdit {
            view: quote!((#(<#types as ::pleach::Model>::View<'__a>),*)),
            edit: quote!((#(<#types as ::pleach::Model>::Edit<'__a>),*)),
        },
        constructors: ViewAndEdit {
            view: make(&enums.view, quote!(__view)),
            edit: make(&enums.edit, quote!(__edit)),
        },
        ..VariantCode::default()
    };
    if let [inner] = types[..] {
        return VariantCode {
            record: quote!(::pleach::__private::unnamed([(::pleach::__private::WRAPPED, ::pleach::__private::Link::to::<#inner>())])),
            wraps: true,
            encode: quote!(Self::#ident(__inner) => ::pleach::__private::encode_wrapped::<Self>(#index, <#inner as ::pleach::Model>::__encode(__inner))),
            decode: quote!(Self::#ident(::pleach::__private::decode_wrapped::<Self, #inner>(__data, #index)?)),
            // The `for` keeps a bound that does not hold from being an error.
            id_bound: Some(vec![
                parse_quote!(for<'__a> #inner: ::pleach::__private::IdentifiedStruct),
            ]),
            ..views
        };
    }
    let keys: Vec<_> = positions.iter().map(usize::to_string).collect();
    let members: Vec<_> = keys.iter().map(|key| format_ident!("__member{key}")).collect();
    VariantCode {
        record: quote!(::pleach::__private::unnamed([#((#keys, ::pleach::__private::Link::to::<#types>())),*])),
        encode: quote!(Self::#ident(#(#members),*) => ::pleach::__private::encode_model::<Self>(#index, ::std::vec![#(<#types as ::pleach::Model>::__encode(#members)),*])),
        decode: quote!(Self::#ident(#(::pleach::__private::decode_field::<#types>(__data, #keys)?),*)),
        ..views
    }
}
