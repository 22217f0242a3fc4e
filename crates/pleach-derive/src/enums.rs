//! `#[derive(Model)]` on an enum.

use darling::ast::Style;
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Generics, LitStr, parse_quote};

use crate::attributes::{
    Container, Field, Variant, ensure_distinct, error_at, forbid, stored_name,
};
use crate::record::{Named, Record, model_check, optional};
use crate::structs::{implement, marker};
use crate::views::Views;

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
    match variants.iter().all(|variant| variant.fields.is_empty()) {
        true => choice(container, variants, &names, &generics),
        false => union(container, variants, &names, &generics),
    }
}

/// An enum without data is stored as the variant's name.
fn choice(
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
    let bodies = [
        quote!(::pleach::__private::Form::Leaf(::pleach::__private::Leaf::Choice(&[#(&[#names #(, #aliases)*]),*]))),
        quote!(::pleach::__private::encode_choice(match self { #(Self::#idents {} => #names),* })),
        quote! {
            match ::pleach::__private::decode_choice(__data)? {
                #(#names => ::std::option::Option::Some(Self::#idents {}),)*
                _ => ::std::option::Option::None,
            }
        },
    ];
    Ok(implement(container, generics, &quote!(::pleach::__read_as_value!();), bodies))
}

/// What one variant adds to each part of the output.
#[derive(Default)]
struct Parts {
    record: TokenStream,
    wraps: bool,
    encode: TokenStream,
    decode: TokenStream,
    /// For the view and for the edit type: the payload's types, and the expression that makes the
    /// variant given its path.
    payloads: [TokenStream; 2],
    makes: [TokenStream; 2],
    declarations: TokenStream,
    /// What must hold for it to have an id, or `None` if it never has.
    id_bound: Option<Vec<syn::WherePredicate>>,
}

fn union(
    container: &Container,
    variants: &[Variant],
    names: &[LitStr],
    generics: &Generics,
) -> darling::Result<TokenStream> {
    let Container { ident, vis, attrs, .. } = container;
    let tag = container.tag.as_ref().map_or_else(|| DEFAULT_TAG.to_owned(), LitStr::value);
    let enums =
        ["Variant", "VariantEdit"].map(|suffix| format_ident!("{}{suffix}", container.stem()));
    let parts = (variants.iter().enumerate())
        .map(|(index, variant)| match variant.fields.style {
            Style::Tuple if !variant.fields.is_empty() => Ok(unnamed(variant, index, &enums)),
            _ => with_fields(container, generics, variant, index, &enums, &tag),
        })
        .collect::<darling::Result<Vec<_>>>()?;

    let views = Views::new(container, None, generics);
    let view_generics = &views.generics;
    let (_, arguments, clause) = views.generics.split_for_impl();
    let (idents, indexes): (Vec<_>, Vec<_>) =
        variants.iter().enumerate().map(|(index, variant)| (&variant.ident, index)).unzip();
    let [variant_enums, methods] = [0, 1].map(|part| {
        [0, 1].map(|mode| {
            let name = &enums[mode];
            let node = if mode == 0 { quote!(self.0) } else { quote!(self.0.0) };
            let payloads = parts.iter().map(|parts| &parts.payloads[mode]);
            let makes = parts.iter().map(|parts| &parts.makes[mode]);
            let doc = format!("The variant that a live [`{ident}`] is, with its data.");
            match part {
                0 => quote! {
                    #[doc = #doc]
                    #[allow(missing_docs, unused, clippy::all)]
                    #(#attrs)*
                    #vis enum #name #view_generics #clause { #(#idents #payloads),* }
                },
                _ => quote! {
                    /// Which variant it is, to `match` on.
                    #vis fn variant(self) -> #name #arguments {
                        let __node = #node;
                        match ::pleach::__private::variant_of(__node) {
                            #(#indexes => #makes,)*
                            _ => ::std::unreachable!("a node is one of its model's variants"),
                        }
                    }
                },
            }
        })
    });

    let descriptions = parts.iter().zip(variants).zip(names).map(|((Parts { record, wraps, .. }, variant), name)| {
        let renamed = variant.rename.is_some();
        let aliases = &variant.alias;
        let literal = optional(variant.literal.as_ref().map(|literal| &literal.0).map(|value| quote!(|| ::pleach::json!(#value))));
        quote!(::pleach::__private::Variant { literal: #literal, name: #name, renamed: #renamed, aliases: &[#(#aliases),*], record: #record, wraps: #wraps })
    });
    let check = model_check(container.check.as_ref());
    let behaviours = crate::behaviour::describe(&views, Some(container));
    let untagged = container.untagged.is_present() || container.pick.is_some();
    let pick = optional(container.pick.as_ref());
    let encodes = parts.iter().map(|parts| &parts.encode);
    let decodes = parts.iter().map(|parts| &parts.decode);
    let bodies = [
        quote!(::pleach::__private::Form::Union(::pleach::__private::Union { tag: #tag, variants: ::std::vec![#(#descriptions),*], check: #check, behaviours: #behaviours, untagged: #untagged, pick: #pick })),
        quote!(match self { #(#encodes),* }),
        quote! {
            match ::pleach::__private::decode_variant::<Self>(__data)? {
                #(#indexes => ::std::option::Option::Some(#decodes),)*
                _ => ::std::option::Option::None,
            }
        },
    ];
    let model = implement(container, generics, &views.model_items(), bodies);
    let identified =
        parts.iter().map(|parts| parts.id_bound.clone()).collect::<Option<Vec<_>>>().map(
            |bounds| {
                let mut generics = generics.clone();
                generics.make_where_clause().predicates.extend(bounds.into_iter().flatten());
                marker(container, &generics, &quote!(::pleach::Identified))
            },
        );
    let declarations = parts
        .iter()
        .map(|parts| parts.declarations.clone())
        .chain([views.declare(methods)])
        .chain(variant_enums);
    Ok(quote!(#(#declarations)* #model #identified))
}

/// A variant with named fields, or with none.
fn with_fields(
    container: &Container,
    generics: &Generics,
    variant: &Variant,
    index: usize,
    enums: &[syn::Ident; 2],
    tag: &str,
) -> darling::Result<Parts> {
    let record = Record::new(&variant.fields.fields, variant.rename_all.as_ref())?;
    if let Some(key) = record.fields.iter().flat_map(Named::keys).find(|key| key.value() == tag) {
        return Err(error_at(
            key.span(),
            format!("`{tag}` is the enum's tag, so it cannot be a field too"),
        ));
    }
    let ident = &variant.ident;
    let mut parts = Parts {
        record: record.describe(None, None, model_check(None), quote!(::std::vec::Vec::new())),
        encode: record.encode(&quote!(Self::#ident), index),
        decode: record.decode(&quote!(Self::#ident)),
        makes: enums.each_ref().map(|name| quote!(#name::#ident)),
        id_bound: record.id.map(|_| Vec::new()),
        ..Parts::default()
    };
    if !record.is_empty() {
        let views = Views::new(container, Some(ident), generics);
        let constructors = views.constructors(&quote!(__node));
        parts.payloads = views.types().map(|ty| quote!((#ty)));
        parts
            .makes
            .iter_mut()
            .zip(constructors)
            .for_each(|(make, view)| make.extend(quote!((#view))));
        parts.declarations = views.declare(views.accessors(&record, Some(&container.vis)));
        parts.record = record.describe(
            None,
            None,
            model_check(None),
            crate::behaviour::describe(&views, None),
        );
    }
    Ok(parts)
}

/// A tuple variant. One member is wrapped, and several are fields named by their positions.
fn unnamed(variant: &Variant, index: usize, enums: &[syn::Ident; 2]) -> Parts {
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
    let make = |name: &syn::Ident, read: TokenStream| quote!(#name::#ident(#(<#types as ::pleach::Model>::#read(#held)),*));
    let views = Parts {
        payloads: [quote!(View), quote!(Edit)]
            .map(|mode| quote!((#(<#types as ::pleach::Model>::#mode<'__a>),*))),
        makes: [make(&enums[0], quote!(__view)), make(&enums[1], quote!(__edit))],
        ..Parts::default()
    };
    if let [inner] = types[..] {
        return Parts {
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
    Parts {
        record: quote!(::pleach::__private::unnamed([#((#keys, ::pleach::__private::Link::to::<#types>())),*])),
        encode: quote!(Self::#ident(#(#members),*) => ::pleach::__private::encode_model::<Self>(#index, ::std::vec![#(<#types as ::pleach::Model>::__encode(#members)),*])),
        decode: quote!(Self::#ident(#(::pleach::__private::decode_field::<#types>(__data, #keys)?),*)),
        ..views
    }
}
